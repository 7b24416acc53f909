"""`pnet`."""

from dataclasses import dataclass

from mumimo_gym import checks
from mumimo_gym.solver import FACTORS
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import Settings, setting

_DEFAULT = {"scenario": "fixed", "horizon": 100, "episodes": 400, "batch": 2, "learning_rate": 6e-3, "truncation": 6}
_PAPER = _DEFAULT | {"horizon": 50, "batch": 8, "learning_rate": 1e-3, "rbgs": 0, "truncation": 10}


@dataclass(frozen=True, kw_only=True)
class BeamSettings(Settings):
    rbgs: int = setting("RBGs of an instance that an episode uses; 0 is all", default=4, least=0)
    truncation: int = setting("iterations that gradients flow back through; 0 is all", default=0, least=0)


@dataclass(frozen=True, kw_only=True)
class PaperSettings(BeamSettings):
    factors: str = setting("with --recipe paper: paper for β = α, alpha for β = 1, or both", default="paper")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("factors", self.factors, FACTORS)


LEARNER = Learner(
    "pnet",
    "the paper's beam rule",
    {
        "default": Recipe("annealing:Annealing", BeamSettings, _DEFAULT),
        "paper": Recipe("unfolding:Unfolding", PaperSettings, _PAPER),
    },
    takes_policy=True,
)
