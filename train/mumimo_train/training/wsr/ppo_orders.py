"""`ppo-orders`: Stable-Baselines3's PPO with `PlackettLucePolicy`, as `ppo_preset` sets it up."""

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.wsr._ppo import PpoAlgorithm, ppo_defaults


class OrderPpo(PpoAlgorithm):
    """PPO on each user's order, with `ContestNet` as the actor."""

    preset = PRESETS["MuMimoRBG-v0"]["PlackettLucePolicy"]
    defaults = ppo_defaults(preset, episodes=2000, validations=4)
    activations = 8


RECIPES = {"default": OrderPpo}
