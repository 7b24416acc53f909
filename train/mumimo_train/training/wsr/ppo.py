"""`ppo` on the paper's task: Stable-Baselines3's PPO with its own policy."""

from mumimo_agents.sb3.presets import PRESETS
from mumimo_train.training.wsr._ppo import PpoAlgorithm, ppo_defaults


class FlatPpo(PpoAlgorithm):
    """Stock PPO on the flat env, whose action is a score for each slot.

    It is a control. Its MLP shares no weights among the slots, and one reward an episode is too little to teach them.
    """

    env_id = "MuMimoRBGFlat-v0"
    preset = PRESETS[env_id]["MultiInputPolicy"]
    defaults = ppo_defaults(preset, training_horizon=1, episodes=2000, validations=4)


RECIPES = {"default": FlatPpo}
