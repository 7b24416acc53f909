"""The settings that a channel file may hold beside its channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mumimo_gym import checks
from mumimo_gym.radio.files.readers import reading
from mumimo_gym.radio.files.variables import Variable

_LAYOUT = ("axes", "key", "serving", "serving_base")
IN_FILES = (*_LAYOUT, "noise_power", "max_power", "streams", "slots", "weights", "power_limit")
SETTINGS = (*IN_FILES, "time_index")


def read_setting(variables: Mapping[str, Variable], name: str) -> Any:
    """The file's variable of that name as a plain value, or None if it has none. MATLAB saves a scalar as 1 × 1."""
    if (variable := variables.get(name)) is None:
        return None
    if not variable.numeric and variable.kind != "text":
        raise ValueError(f"the file's {name} is {variable.kind}. Or give {name} yourself")
    with reading(f"the file's {name}"):
        array = variable.whole()
    return array.item() if array.size == 1 else array.ravel().tolist() if variable.kind == "text" else array


def as_vector(name: str, value: Any) -> np.ndarray:
    """Turn a row, a column or a scalar into a vector. Anything else stays as it is."""
    array = checks.numeric_array(name, value)
    return array.ravel() if array.size == max(array.shape, default=1) else array


def cells_of_users(serving: Any, base: Any, samples: int, cells: int, users: int) -> np.ndarray | None:
    """Each user's cell in each sample, (samples, U), counted from 0. None stands for the strongest cell."""
    if serving is None:
        return None
    array = checks.integer_array("serving", serving, 0, cells)
    if array.shape != (samples, users):
        array = as_vector("serving", array)
        checks.shape("serving", array, (users,), "users")
    if base is None:
        if array.min() > 0 and array.max() < cells:
            raise ValueError(
                f"serving has values from {array.min()} to {array.max()} for {cells} cells, so it may count from 0 or "
                f"from 1. Say which with serving_base"
            )
        base = int(array.min() > 0)
    base = checks.integer("serving_base", base, 0, 1)
    return np.broadcast_to(checks.integer_array("serving", array, base, base + cells - 1) - base, (samples, users))
