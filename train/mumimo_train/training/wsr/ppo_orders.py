"""`ppo-orders`: Stable-Baselines3's PPO with `PlackettLucePolicy`, as `ppo_preset` sets it up."""

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._ppo import WsrPpo, ppo_defaults
from mumimo_train.training.wsr._task import WsrAlgorithm


class OrderPpo(WsrAlgorithm):
    """PPO on each user's order, with `ContestNet` as the actor."""

    preset = PRESETS["MuMimoRBG-v0"]["PlackettLucePolicy"]
    defaults = ppo_defaults(preset, episodes=2000, validations=4)

    def setup(self) -> None:
        self.optimiser = WsrPpo(self, self.preset, activations=8)
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.learn()


RECIPES = {"default": OrderPpo}
