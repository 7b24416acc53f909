"""Channels that are never held all at once."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mumimo_gym.machine import check_memory


class Computed:
    """An array whose first axis is computed on demand: `array[t]`, a slice of those, or `np.asarray(array)`."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[[int], np.ndarray]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if not isinstance(first, slice):
            return self._compute(range(len(self))[operator.index(first)])[tuple(rest)]
        numbers = range(len(self))[first]
        parts = [self[(number, *rest)] for number in numbers[:1]]
        check_memory("that part of the trace", {"ttis": len(numbers)}, 2 * len(numbers) * sum(p.nbytes for p in parts))
        return np.array(parts + [self[(number, *rest)] for number in numbers[1:]])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
