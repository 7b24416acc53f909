"""The space of orders. Saved models refer to `Permutations` by this module's path, so it must stay here."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from mumimo_gym import checks
from mumimo_gym.solver.orders import checked_order, index_order


class Permutations(spaces.Box):
    """The space of orders: int64 arrays (..., N) in which every row is a permutation of 0 to N − 1.

    It is the action space of `MuMimoRBG-v0`. It is a `Box`, so that vector envs, wrappers and checkers accept it.

    Args:
        shape: The arrays' shape, such as (users, slots).
        seed: Seeds `sample`.

    Examples:
        >>> space = Permutations((2, 3), seed=0)
        >>> space.sample() in space, [[0, 1, 2], [0, 0, 1]] in space
        (True, False)
    """

    def __init__(self, shape: Sequence[int], seed: int | np.random.Generator | None = None) -> None:
        if np.ndim(shape) != 1 or len(shape) == 0:
            raise TypeError(f"shape must be a tuple such as (users, slots), got {shape!r}")
        shape = tuple(checks.integer("shape", size, 1) for size in shape)
        # Gymnasium warns about equal bounds, which one slot would give.
        super().__init__(0, max(shape[-1] - 1, 1), shape, np.int64, seed)

    def sample(self, mask: None = None, probability: None = None) -> np.ndarray:
        """Draw an independent, uniformly random permutation for each row.

        Args:
            mask: Must be None.
            probability: Must be None.

        Returns:
            An int64 array of the space's shape.
        """
        if mask is not None or probability is not None:
            raise ValueError("Permutations.sample takes no mask or probability")
        return self.np_random.permuted(index_order(self.shape), axis=-1)

    def contains(self, x: Any) -> bool:
        """Say whether the env would accept `x` as an order. Lists and whole-valued floats count."""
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
