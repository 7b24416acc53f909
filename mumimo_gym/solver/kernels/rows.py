"""Arithmetic on rows: complex vectors over the transmit antennas, float32 (2, width).

The products work on tiles with eight running sums. One sum at a time would wait on its own latency, at a quarter of
the speed.
"""

import numpy as np

from mumimo_gym.solver.kernels.jit import subroutine
from mumimo_gym.solver.kernels.lanes import LANES, conj, inner, mul_add, single, times_i, total
from mumimo_gym.solver.kernels.memory import entry_at, load, store, store_totals


def allocate_products(columns: int, rows: int) -> np.ndarray:
    """Room for `inner_products` of up to `rows` rows in `a` and `columns` in `b`."""
    return np.empty((columns + 1, rows + 1), np.complex64)


@subroutine
def inner_products(out: np.ndarray, a: np.ndarray, b: np.ndarray, top: int, left: int) -> None:
    """out[top + s, left + r] = a[r]ᴴ b[s]. With an odd count, the next row or column of `out` is overwritten too."""
    for s in range(0, len(b), 2):
        for r in range(0, len(a), 2):
            _tile(out, a, b, r, s, top, left)


@subroutine
def gram_triangle(out: np.ndarray, a: np.ndarray, corner: int) -> None:
    """`inner_products` of `a` with itself, for r ≤ s, placed from (corner, corner) on."""
    for s in range(0, len(a), 2):
        for r in range(0, s + 1, 2):
            _tile(out, a, a, r, s, corner, corner)


@subroutine
def _tile(out: np.ndarray, a: np.ndarray, b: np.ndarray, r: int, s: int, top: int, left: int) -> None:
    next_r, next_s = min(r + 1, len(a) - 1), min(s + 1, len(b) - 1)
    sum00 = sum01 = sum10 = sum11 = single(0j)
    for t in range(0, a.shape[2], LANES):
        a0, a1, b0, b1 = conj(load(a, (r, t))), conj(load(a, (next_r, t))), load(b, (s, t)), load(b, (next_s, t))
        sum00, sum01 = mul_add(a0, b0, sum00), mul_add(a1, b0, sum01)
        sum10, sum11 = mul_add(a0, b1, sum10), mul_add(a1, b1, sum11)
    store_totals(out, (top + s, left + r), sum00, sum01, sum10, sum11)


@subroutine
def combine(out: np.ndarray, coefficients: np.ndarray, rows: np.ndarray, add: bool) -> None:
    """out[c] = Σ_r coefficients[c, r] rows[r], on top of what `out` holds if `add`."""
    for c in range(0, len(out), 2):
        next_c = min(c + 1, len(out) - 1)
        for t in range(0, out.shape[2], LANES):
            real0 = real1 = imaginary0 = imaginary1 = single(0j)
            if add:
                real0, real1 = load(out, (c, t)), load(out, (next_c, t))
            for r in range(len(rows)):
                entry, first, second = (
                    load(rows, (r, t)),
                    entry_at(coefficients, (c, r)),
                    entry_at(coefficients, (next_c, r)),
                )
                real0, imaginary0 = mul_add(first.real, entry, real0), mul_add(first.imag, entry, imaginary0)
                real1, imaginary1 = mul_add(second.real, entry, real1), mul_add(second.imag, entry, imaginary1)
            store(out, (c, t), real0 + times_i(imaginary0))
            store(out, (next_c, t), real1 + times_i(imaginary1))


@subroutine
def power(row: np.ndarray) -> float:
    sums = single(0.0)
    for t in range(0, row.shape[1], LANES):
        entries = load(row, (t,))
        sums += inner(entries, entries)
    return total(sums)


@subroutine
def set_scaled(out: np.ndarray, factor: float, row: np.ndarray) -> None:
    for t in range(0, out.shape[1], LANES):
        store(out, (t,), load(row, (t,)) * factor)
