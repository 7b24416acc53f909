"""The scheduling env with scores for actions and flat observations, `MuMimoRBGFlat-v0`."""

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
    """The task of `MultiCellSchedulingEnv`, in the form that stock algorithms expect.

    Its id is `MuMimoRBGFlat-v0`. The agent gives scores in place of orders, and sees vectors of order 1.

    ## Action space

    | `flat_action` | shape | type | range | meaning |
    |---|---|---|---|---|
    | False | (U, N) | float32 | −1 to 1 | a score for each of a user's slots |
    | True | (U × N,) | float32 | −1 to 1 | the same, user by user |

    A user's slots choose from the highest score down, and the lowest slot wins a tie. Only the ranking counts, so
    scores outside the range are accepted too.

    ## Observation space

    It is a `Dict` with the keys of `MultiCellSchedulingEnv`. Each value x is squashed as below, clipped to ±4, and
    flattened to a float32 vector.

    | key | length | value |
    |---|---|---|
    | `utility`, `signal` | U × N × K | asinh(1e3 x) / 8 |
    | `candidate_power` | U × N × K | x |
    | `rbg` | U × N | (x + 1) / K |
    | `rate` | U × N | asinh(x) |
    | `sensitivity` | U × N | asinh(1e8 x) / 8 |
    | `serving` | U | x / U |
    | `weight`, `contested` | U | x |
    | `progress`, `remaining` | 1 | x |
    | `gain` (an extra) | B × K × U | x / 50 |
    | `channels` (an extra) | B × K × U × Mr × Mt × 2 | asinh(x) / 8 |

    ## Rewards

    | `reward` | paid | value |
    |---|---|---|
    | `terminal` | at the last step | the WSR minus that of FastFP with Hungarian scheduling, in bit/s/Hz |
    | `relative` | at the last step | that difference, divided by the reference's WSR |
    | `dense` | at every step | the change in that difference |

    ## Info

    | key | type | meaning |
    |---|---|---|
    | `wsr`, `reference_wsr` | float | the agent's and the reference's WSR, in bit/s/Hz |
    | `relative_gain` | float | `wsr / reference_wsr - 1` |
    | `iteration`, `instance` | int | the number of finished iterations, and the instance's index |
    | `user_rates` | float64 (U,) | each user's rate in bit/s/Hz, unweighted |
    | `rbg_wsr`, `reference_rbg_wsr` | float64 (K,) | each RBG's part of `wsr` and of `reference_wsr` |

    ## Episode end

    The episode terminates after iteration `horizon`. It is never truncated.

    Args:
        scenario: Where networks come from, as in `MultiCellSchedulingEnv`.
        flat_action: Take the action with one axis, which RLlib needs.
        **arguments: The other arguments of `MultiCellSchedulingEnv`, such as `horizon` and `reward`.

    Examples:
        >>> env = FlatSchedulingEnv("small", horizon=5)
        >>> observation, info = env.reset(seed=0)
        >>> env.action_space.shape, observation["utility"].shape
        ((6, 6), (216,))
    """

    def __init__(self, scenario: ScenarioLike = "joint", *, flat_action: bool = False, **arguments: Any) -> None:
        checks.expected_keywords(f"{type(self).__name__}.__init__", arguments, self._argument_names())
        super().__init__(scenario, **arguments)
        self.action_space = self._slot_space(flat_action)
        raw: Any = self.observation_space
        self.observation_space = flat_space({key: math.prod(space.shape) for key, space in raw.items()})

    def _checked_action(self, action: ArrayLike) -> np.ndarray:
        return order_from_scores(self._by_slot(checks.finite_array("action", action)))

    def _observe(self, stepper: Stepper) -> Observation:
        return flat_observation(super()._observe(stepper))


def flat_space(lengths: dict[str, int]) -> Any:
    """The flat env's observation space, given the length of each key's vector."""
    return spaces.Dict({key: spaces.Box(-_LIMIT, _LIMIT, (length,), np.float32) for key, length in lengths.items()})


def is_flat_space(space: Any) -> bool:
    """Whether `space` holds the flat env's numbers, also after a wrapper has dropped keys or joined them."""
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
