"""`knet-plus`."""

from dataclasses import dataclass

from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import Settings, setting

CRITIC_DEFAULTS = {"scenario": "joint", "horizon": 100, "episodes": 2400, "batch": 2, "learning_rate": 3e-3}
_REFINE = CRITIC_DEFAULTS | {"start": "knet-plus-v0", "scenario": ("joint", "joint", "joint-large"), "episodes": 8000}
_REFINE |= {"group": 8, "replay": 1000, "gradient_steps": 3, "checkpoint_seconds": 300.0}


@dataclass(frozen=True, kw_only=True)
class CriticSettings(Settings):
    group: int = setting("orders tried at one decision of an instance", default=3, least=2)
    replay: int = setting("recent decisions kept for replay", default=128, least=1)
    gradient_steps: int = setting("steps per update", default=4, least=1)
    exact_rollouts: bool = setting("train on FastFP episodes, not shorter Nesterov ones", default=False)


LEARNER = Learner(
    "knet-plus",
    "a graph network that values each edge",
    {
        "default": Recipe("edge_critic:EdgeCritic", CriticSettings, CRITIC_DEFAULTS),
        "refine": Recipe("refinement:Refinement", CriticSettings, _REFINE),
    },
)
