"""For the traffic task's agents and its evaluation."""

from mumimo_gym.traffic.kernels.layout import TRAFFIC as TRAFFIC_KINDS
from mumimo_gym.traffic.kernels.layout import Observed
from mumimo_gym.traffic.kernels.priority import FEATURES as PRIORITY_FEATURES
from mumimo_gym.traffic.observation import checked_extras, read_observation
from mumimo_gym.traffic.pairing import paired, priority_features, rates_alone, shares_of_priorities
from mumimo_gym.traffic.precoders import as_precoder
from mumimo_gym.traffic.scenario import TRAFFIC_PRESETS
from mumimo_gym.traffic.splits import TrafficSplit, at_load
from mumimo_gym.traffic.trace import sizes_of, traffic_of

__all__ = [
    "PRIORITY_FEATURES",
    "TRAFFIC_KINDS",
    "TRAFFIC_PRESETS",
    "Observed",
    "TrafficSplit",
    "as_precoder",
    "at_load",
    "checked_extras",
    "paired",
    "priority_features",
    "rates_alone",
    "read_observation",
    "shares_of_priorities",
    "sizes_of",
    "traffic_of",
]
