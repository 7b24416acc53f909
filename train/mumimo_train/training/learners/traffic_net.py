"""`traffic-net`."""

from dataclasses import dataclass

from mumimo_gym.roles import TRAFFIC
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import ShortEpisodeSettings, StartSettings, TrafficSettings, setting

_DEFAULTS = {"scenario": "small", "horizon": 200, "episodes": 6400, "batch": 2, "learning_rate": 0.02}
_DEFAULTS |= {"training_horizon": 0}


@dataclass(frozen=True, kw_only=True)
class EvolutionSettings(TrafficSettings, ShortEpisodeSettings, StartSettings):
    pairs: int = setting("opposite changes of the weights for each item of the batch", default=32, least=1)
    noise: float = setting("the standard deviation of those changes", default=0.05, least=1e-12)


LEARNER = Learner(
    "traffic-net",
    "evolution strategies for the traffic task",
    {"default": Recipe("evolution:Evolution", EvolutionSettings, _DEFAULTS)},
    takes_policy=True,
    task=TRAFFIC,
)
