"""`MuMimoRBGFlat-v0`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.envs.wsr.scheduling import MultiCellSchedulingEnv
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.observation import Observation
from mumimo_gym.solver.orders import order_from_scores
from mumimo_gym.solver.stepper import Stepper

_LIMIT = 4.0
# These keys become asinh(gain × value) / 8. Utilities span ten decades, and their sign decides.
_GAINS = {"utility": 1e3, "signal": 1e3, "sensitivity": 1e8, "channels": 1.0}


class FlatSchedulingEnv(MultiCellSchedulingEnv):
    """The task of `MultiCellSchedulingEnv`, with its arguments, in the form that stock algorithms expect.

    Action:
        Scores in [−1, 1], float32 (U, N). A user's slots choose from the highest score down, the lowest slot on a tie.
        Only the ranking counts, so scores outside the range are accepted too. With `flat_action`, which RLlib needs,
        the shape is (U × N,).

    Observation:
        The same keys, each 1-D float32 and within ±4. `utility` and `signal` are asinh(1e3 x) / 8, `sensitivity` is
        asinh(1e8 x) / 8, `rate` is asinh(x), `rbg` is (x + 1) / K, and `serving` is x / U. Of the extras,
        `gain` is x / 50 and `channels` is asinh(x) / 8. The rest are unchanged.
    """

    def __init__(self, scenario: ScenarioLike = "joint", *, flat_action: bool = False, **arguments: Any) -> None:
        checks.keywords("argument", arguments, FlatSchedulingEnv._argument_names())
        super().__init__(scenario, **arguments)
        self.action_space = self._slot_space(flat_action)
        raw: Any = self.observation_space
        self.observation_space = flat_space({key: math.prod(space.shape) for key, space in raw.items()})

    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        return order_from_scores(self._by_slot(checks.finite_array("action", action)))

    def _observe(self, stepper: Stepper) -> Observation:
        return flat_observation(super()._observe(stepper))


def flat_space(lengths: dict[str, int]) -> Any:
    return spaces.Dict({key: spaces.Box(-_LIMIT, _LIMIT, (length,), np.float32) for key, length in lengths.items()})


def is_flat_space(space: Any) -> bool:
    """Whether it shows the flat env's numbers, also after a wrapper has dropped keys or joined them."""
    boxes = space.values() if isinstance(space, spaces.Dict) else [space]
    return all(isinstance(box, spaces.Box) and (box.high == _LIMIT).all() for box in boxes)


def flat_observation(observation: Observation) -> Observation:
    """What the flat env shows where `MuMimoRBG-v0` shows `observation`, which may be a batch."""
    *batch, users, _, rbgs = observation["utility"].shape
    squashed = {
        **observation,
        **{key: np.arcsinh(gain * observation[key]) / 8 for key, gain in _GAINS.items() if key in observation},
        **{key: observation[key] / 50 for key in ["gain"] if key in observation},
        "rate": np.arcsinh(observation["rate"]),
        "rbg": (observation["rbg"] + 1) / rbgs,
        "serving": observation["serving"] / users,
    }
    return {key: value.astype(np.float32).clip(-_LIMIT, _LIMIT).reshape(*batch, -1) for key, value in squashed.items()}
