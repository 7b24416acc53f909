"""For choosing instances: scenarios, their splits and sizes, and channel files."""

from mumimo_gym.radio.classic import CLASSIC
from mumimo_gym.radio.files.channel_array import AXES
from mumimo_gym.radio.files.dataset import SETTINGS, serving_snr_db
from mumimo_gym.radio.files.readers import detect_format, read_variables
from mumimo_gym.radio.network import sizes_of
from mumimo_gym.radio.scenario import PRESETS
from mumimo_gym.radio.sizes import Sizes, memory_limit
from mumimo_gym.radio.sources import ScenarioLike, as_scenario, open_dataset, read_fields
from mumimo_gym.radio.splits import Split
from mumimo_gym.traffic.recorded import MODEL_FIELDS

__all__ = [
    "AXES",
    "CLASSIC",
    "MODEL_FIELDS",
    "PRESETS",
    "SETTINGS",
    "ScenarioLike",
    "Sizes",
    "Split",
    "as_scenario",
    "detect_format",
    "memory_limit",
    "open_dataset",
    "read_fields",
    "read_variables",
    "serving_snr_db",
    "sizes_of",
]
