"""Action and observation spaces. Saved models refer to `Permutations` by this module's path, so it must stay here."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from mumimo_gym import checks
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.solver.orders import checked_order, index_order


class Permutations(spaces.Box):
    """int64 arrays of `shape` (..., N) in which every row is a permutation of 0 to N − 1.

    It is a `Box`, so that vector envs, wrappers and checkers accept it.
    """

    def __init__(self, shape: Sequence[int], seed: int | np.random.Generator | None = None) -> None:
        if np.ndim(shape) != 1 or len(shape) == 0:
            raise TypeError(f"shape must be a tuple such as (users, slots), got {shape!r}")
        shape = tuple(checks.integer("shape", size, 1) for size in shape)
        # Gymnasium warns about equal bounds, which one slot would give.
        super().__init__(0, max(shape[-1] - 1, 1), shape, np.int64, seed)

    def sample(self, mask: None = None, probability: None = None) -> np.ndarray:
        """Independent, uniformly random permutations."""
        if mask is not None or probability is not None:
            raise ValueError("Permutations.sample takes no mask or probability")
        return self.np_random.permuted(index_order(self.shape), axis=-1)

    def contains(self, x: Any) -> bool:
        """Whether the env would accept `x`: lists and whole-valued floats count."""
        try:
            checked_order(x, self.shape)
        except (TypeError, ValueError):
            return False
        return True

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Permutations) and self.shape == other.shape

    def __repr__(self) -> str:
        return f"Permutations({self.shape})"


@batch_space.register(Permutations)
def _batch_permutations(space: Permutations, n: int = 1) -> Permutations:
    return Permutations((n, *space.shape), seed=copy.deepcopy(space.np_random))


def observation_space(sizes: Sizes, extras: tuple[str, ...]) -> spaces.Space[Any]:
    users, slots, edges = (sizes.users,), (sizes.users, sizes.slots), (sizes.users, sizes.slots, sizes.rbgs)
    largest = float(np.finfo(np.float32).max)
    links = (sizes.cells, sizes.rbgs, sizes.users)
    optional = {"gain": links, "channels": (*links, sizes.rx_antennas, sizes.tx_antennas, 2)}
    return spaces.Dict(
        {
            **{name: spaces.Box(-largest, largest, optional[name], np.float32) for name in extras},
            "candidate_power": spaces.Box(0, 1, edges, np.float32),
            "contested": spaces.Box(0, 1, users, np.int16),
            "progress": spaces.Box(0, 1, (1,), np.float32),
            "rate": spaces.Box(0, largest, slots, np.float32),
            "rbg": spaces.Box(-1, sizes.rbgs - 1, slots, np.int16),
            "remaining": spaces.Box(0, 1, (1,), np.float32),
            "sensitivity": spaces.Box(0, largest, slots, np.float32),
            "serving": spaces.Box(0, sizes.cells, users, np.int16),
            "signal": spaces.Box(-largest, largest, edges, np.float32),
            "utility": spaces.Box(-largest, largest, edges, np.float32),
            "weight": spaces.Box(0, 1, users, np.float32),
        }
    )
