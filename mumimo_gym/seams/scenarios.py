"""For choosing instances: scenarios, their splits and sizes, and channel files."""

from mumimo_gym.radio.classic import CLASSIC
from mumimo_gym.radio.files.axis_names import AXES
from mumimo_gym.radio.files.dataset import BLOCKED_DB, SETTINGS, serving_snr_db, snapshots, time_steps
from mumimo_gym.radio.files.readers import detect_format, open_variables
from mumimo_gym.radio.network import sizes_of
from mumimo_gym.radio.scenario import PRESETS
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.sources import ScenarioLike, as_scenario, open_dataset, read_fields
from mumimo_gym.radio.splits import Split
from mumimo_gym.traffic.recorded import MODEL_FIELDS

__all__ = [
    "AXES",
    "BLOCKED_DB",
    "CLASSIC",
    "MODEL_FIELDS",
    "PRESETS",
    "SETTINGS",
    "ScenarioLike",
    "Sizes",
    "Split",
    "as_scenario",
    "detect_format",
    "open_dataset",
    "open_variables",
    "read_fields",
    "serving_snr_db",
    "sizes_of",
    "snapshots",
    "time_steps",
]
