"""Arithmetic on rows: complex vectors over the transmit antennas, float32 (2, width)."""

import math

import numpy as np

from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.lanes import LANES, inner, single, total
from mumimo_gym.compiler.memory import load, store
from mumimo_gym.compiler.product import conjugate_product


@subroutine
def inner_products(out: np.ndarray, rows: np.ndarray, vectors: np.ndarray, upcoming: np.ndarray | None) -> None:
    """out[r] = rows[r]ᴴ x for the vector x in each lane of `vectors` (Mt, 2, LANES)."""
    conjugate_product(out, rows, (len(rows), 2 * rows.shape[2]), (len(vectors), 1), vectors, upcoming)


@subroutine
def power(rows: np.ndarray) -> float:
    """The squared lengths of some rows, summed."""
    sums = single(0.0)
    for r in range(len(rows)):
        for t in range(0, rows.shape[2], LANES):
            entries = load(rows, (r, t))
            sums += inner(entries, entries)
    return total(sums)


@subroutine
def distance(first: np.ndarray, second: np.ndarray) -> float:
    """The Frobenius norm of the difference between two sets of rows."""
    sums = single(0.0)
    for r in range(len(first)):
        for t in range(0, first.shape[2], LANES):
            entries = load(first, (r, t)) - load(second, (r, t))
            sums += inner(entries, entries)
    return math.sqrt(total(sums))


@subroutine
def scale(rows: np.ndarray, factor: float) -> None:
    for r in range(len(rows)):
        for t in range(0, rows.shape[2], LANES):
            store(rows, (r, t), load(rows, (r, t)) * factor)
