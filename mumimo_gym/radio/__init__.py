"""Networks: what is given (channels, powers, weights) and what is chosen (RBGs, beams).

The names below are all that `mumimo_agents` and `mumimo_train` may use of it. They are no promise to users.
"""

from mumimo_gym.radio.classic import CLASSIC
from mumimo_gym.radio.files.axis_names import AXES
from mumimo_gym.radio.files.dataset import snapshots, time_steps
from mumimo_gym.radio.files.readers import detect_format, open_variables
from mumimo_gym.radio.files.settings import SETTINGS
from mumimo_gym.radio.frozen import Frozen
from mumimo_gym.radio.network import sizes_of
from mumimo_gym.radio.scenario import PRESETS
from mumimo_gym.radio.snr import BLOCKED_DB, serving_snr_db
from mumimo_gym.radio.sources import as_scenario, open_dataset, read_fields
from mumimo_gym.radio.splits import Split
