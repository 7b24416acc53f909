"""`ppo` on the paper's task: Stable-Baselines3's PPO with its own policy."""

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._ppo import WsrPpo, ppo_defaults
from mumimo_train.training.wsr._task import WsrAlgorithm


class FlatPpo(WsrAlgorithm):
    """Stock PPO on the flat env, whose action is a score for each slot.

    It is a control. Its MLP shares no weights among the slots, and one reward an episode is too little to teach them.
    """

    env_id = "MuMimoRBGFlat-v0"
    preset = PRESETS[env_id]["MultiInputPolicy"]
    defaults = ppo_defaults(preset, training_horizon=1, episodes=2000, validations=4)

    def setup(self) -> None:
        self.optimiser = WsrPpo(self, self.preset)
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.learn()


RECIPES = {"default": FlatPpo}
