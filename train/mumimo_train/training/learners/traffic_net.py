"""`traffic-net`."""

from dataclasses import dataclass

from mumimo_gym.roles import TRAFFIC
from mumimo_train.training.registry import Learner, Recipe
from mumimo_train.training.settings import EvolutionSettings, ShortEpisodeSettings, TrafficSettings

_DEFAULTS = {"scenario": "small", "horizon": 200, "episodes": 6400, "batch": 2, "learning_rate": 0.02}
_DEFAULTS |= {"training_horizon": 0, "pairs": 32, "noise": 0.05}


@dataclass(frozen=True, kw_only=True)
class TrafficEvolutionSettings(TrafficSettings, ShortEpisodeSettings, EvolutionSettings):
    pass


LEARNER = Learner(
    "traffic-net",
    "evolution strategies for the traffic task",
    {"default": Recipe("traffic_evolution:TrafficEvolution", TrafficEvolutionSettings, _DEFAULTS)},
    takes_policy=True,
    task=TRAFFIC,
)
