"""Timing that survives a noisy machine: each measurement stands beside a matrix multiply made just before it."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_SIZE = 512
_MATRIX = np.random.default_rng(0).standard_normal((_SIZE, _SIZE), dtype=np.float32)
_PRODUCT = np.empty_like(_MATRIX)


class Cost(NamedTuple):
    milliseconds: float
    gflop: float  # how much float32 matrix multiplication one core does in that time


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def seconds_per_gflop() -> float:
    """The best of three multiplies, so that the yardstick is never the slow side of a ratio."""
    return min(seconds(lambda: np.matmul(_MATRIX, _MATRIX, out=_PRODUCT)) for _ in range(3)) / (2e-9 * _SIZE**3)


def cost(work: Callable[[], Any], units: int = 1) -> Cost:
    """Of one of the `units` that `work` does."""
    yardstick = seconds_per_gflop()
    elapsed = seconds(work) / units
    return Cost(1e3 * elapsed, elapsed / yardstick)


def median(costs: list[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))
