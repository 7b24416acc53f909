"""`ppo`."""

from dataclasses import dataclass

from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import Settings, setting

PPO_DEFAULTS = {"scenario": "joint", "horizon": 100, "episodes": 2400, "batch": 8, "learning_rate": 3e-4}
PPO_NEEDS = ("torch", "stable_baselines3")


@dataclass(frozen=True, kw_only=True)
class PpoSettings(Settings):
    gradient_steps: int = setting("epochs per update", default=4, least=1)
    rollout_steps: int = setting("steps of each env per update", default=32, least=2)


LEARNER = Learner(
    "ppo", "stock PPO on the flat env", {"default": Recipe("ppo:FlatPpo", PpoSettings, PPO_DEFAULTS)}, needs=PPO_NEEDS
)
