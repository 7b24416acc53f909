"""Arithmetic on rows: complex vectors over the transmit antennas, float32 (2, width)."""

import numpy as np

from mumimo_gym.solver.kernels.jit import inlined
from mumimo_gym.solver.kernels.lanes import LANES, conj, double, inner, load, mul_add, single, store, total, widen


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """aᴴ b."""
    sums = single(0j)
    for t in range(0, a.shape[1], LANES):
        sums = mul_add(conj(load(a, (t,))), load(b, (t,)), sums)
    return total(sums)


@inlined
def power(a: np.ndarray) -> float:
    """‖a‖², summed in float64."""
    sums = double(0.0)
    for t in range(0, a.shape[1], LANES):
        entries = widen(load(a, (t,)))
        sums += inner(entries, entries)
    return total(sums)


@inlined
def clear(out: np.ndarray) -> None:
    for t in range(0, out.shape[1], LANES):
        store(out, (t,), single(0j))


@inlined
def set_scaled(out: np.ndarray, factor: float, a: np.ndarray) -> None:
    """out = factor a."""
    for t in range(0, out.shape[1], LANES):
        store(out, (t,), load(a, (t,)) * factor)


@inlined
def add_scaled(out: np.ndarray, factor: complex, a: np.ndarray) -> None:
    """out += factor a."""
    for t in range(0, out.shape[1], LANES):
        store(out, (t,), mul_add(factor, load(a, (t,)), load(out, (t,))))
