"""`ppo-knet`: Stable-Baselines3's PPO with `PlackettLucePolicy`, whose actor is K-Net or your own network."""

from dataclasses import replace

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.wsr._ppo import PpoAlgorithm, ppo_defaults


class KNetPpo(PpoAlgorithm):
    """PPO on each user's order, with K-Net as the actor.

    The learning rate is low because K-Net's many weights would otherwise follow the noise.
    """

    takes_policy = True
    preset = replace(PRESETS["MuMimoRBG-v0"]["PlackettLucePolicy"], policy_kwargs={}, learning_rate=3e-4, n_steps=4)
    defaults = ppo_defaults(preset, episodes=3200, validations=4)
    activations = 128


RECIPES = {"default": KNetPpo}
