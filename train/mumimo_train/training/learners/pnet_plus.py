"""`pnet-plus`."""

from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import EvolutionSettings

_DEFAULTS = {"scenario": "fixed", "horizon": 100, "episodes": 80_000, "batch": 4, "learning_rate": 0.01}
_DEFAULTS |= {"pairs": 14, "noise": 0.03}

LEARNER = Learner(
    "pnet-plus",
    "a small beam rule with both factors, by evolution strategies",
    {"default": Recipe("step_evolution:StepEvolution", EvolutionSettings, _DEFAULTS)},
)
