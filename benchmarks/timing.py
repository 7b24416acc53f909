"""Timing that survives a noisy machine: each measurement stands between two matrix multiplies on the same core."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

_SIZE = 512
_MATRIX = np.random.default_rng(0).standard_normal((_SIZE, _SIZE), dtype=np.float32)


class Cost(NamedTuple):
    milliseconds: float
    gflop: float  # how much float32 matrix multiplication one core does in that time


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def multiply(*_: Any) -> None:
    np.matmul(_MATRIX, _MATRIX)


def gflop_per_second() -> float:
    """The best of three multiplies, so that the yardstick is never the slow side of a ratio."""
    out = np.empty_like(_MATRIX)
    return 2e-9 * _SIZE**3 / min(seconds(np.matmul, _MATRIX, _MATRIX, out) for _ in range(3))


def cost(measure: Callable[..., float], *arguments: Any) -> Cost:
    """Of the seconds that `measure` returns."""
    before, elapsed, after = gflop_per_second(), measure(*arguments), gflop_per_second()
    return Cost(1e3 * elapsed, elapsed * (before + after) / 2)


def mean(costs: Iterable[Cost]) -> Cost:
    """A budget of samples is a sum, so the dear instances count in full."""
    return Cost(*map(statistics.mean, zip(*costs, strict=True)))
