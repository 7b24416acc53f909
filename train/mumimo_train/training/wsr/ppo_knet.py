"""`ppo-knet`: Stable-Baselines3's PPO with `PlackettLucePolicy`, whose actor is K-Net or your own network."""

from dataclasses import replace

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._ppo import WsrPpo, ppo_defaults
from mumimo_train.training.wsr._task import WsrAlgorithm


class KNetPpo(WsrAlgorithm):
    """PPO on each user's order, with K-Net as the actor.

    The learning rate is low because K-Net's many weights would otherwise follow the noise.
    """

    takes_policy = True
    preset = replace(PRESETS["MuMimoRBG-v0"]["PlackettLucePolicy"], policy_kwargs={}, learning_rate=3e-4, n_steps=4)
    defaults = ppo_defaults(preset, episodes=3200, validations=4)

    def setup(self) -> None:
        self.optimiser = WsrPpo(self, self.preset, activations=128)
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.learn()


RECIPES = {"default": KNetPpo}
