"""`ppo-knet`: Stable-Baselines3's PPO with `PlackettLucePolicy`."""

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._ppo import WsrPpo, ppo_defaults
from mumimo_train.training.wsr._task import WsrAlgorithm


class OrderPpo(WsrAlgorithm):
    """PPO with K-Net as its policy, on the first two decisions, which settle the task.

    The learning rate is low because at 3e-3 the orders freeze early.
    """

    takes_policy = True
    preset = PRESETS["MuMimoRBG-v0"]["PlackettLucePolicy"]
    defaults = ppo_defaults(preset, scenario="joint", episodes=4000)

    def setup(self) -> None:
        self.optimiser = WsrPpo(self, self.preset, activations=128)
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.learn()


RECIPES = {"default": OrderPpo}
