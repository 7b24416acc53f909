"""Hermitian systems (A + μ I) x = b for many μ. One reduction A = Q T Qᴴ makes each solve linear in the size."""

import math

import numpy as np

from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.memory import entry_at


@subroutine
def reduce(matrix: np.ndarray, size: int, below: np.ndarray, work: np.ndarray) -> None:
    """Householder's reduction of the lower triangle, from the last row up.

    T's diagonal stays on that of `matrix`, and `below[n]` is T[n, n − 1]. The rest of row n becomes the conjugate of
    the unit vector v of that row's reflection I − 2 v vᴴ.
    """
    for n in range(size - 1, 0, -1):
        row, squared = matrix[n], 0.0
        for j in range(n):
            squared += abs2(row[j])
        length, last = math.sqrt(squared), math.sqrt(abs2(row[n - 1]))
        below[n] = scaled(-length / last, row[n - 1]) if last > 0 else complex(-length)
        row[n - 1] -= below[n]
        inverse = 1.0 / math.sqrt(2 * length * (length + last)) if length > 1e-100 else 0.0
        for j in range(n):
            row[j], work[j] = scaled(inverse, row[j]), 0j
        for i in range(n):  # work = conj(A v)
            own, entry = entry_at(row, (i,)), 0j
            for j in range(i):
                element = entry_at(matrix, (i, j))
                entry = add_outer(entry, entry_at(row, (j,)), element)
                work[j] = add_outer(entry_at(work, (j,)), own, element.conjugate())
            work[i] += entry + scaled(matrix[i, i].real, own)
        height = 0.0
        for j in range(n):
            height += (row[j] * work[j].conjugate()).real
        for j in range(n):
            work[j] = scaled(-2.0, work[j] - scaled(height, row[j]))
        for i in range(n):
            own, other = entry_at(row, (i,)), entry_at(work, (i,))
            for j in range(i + 1):
                element = add_outer(entry_at(matrix, (i, j)), entry_at(work, (j,)), own)
                matrix[i, j] = add_outer(element, entry_at(row, (j,)), other)


@subroutine
def reflect(matrix: np.ndarray, size: int, vector: np.ndarray, back: bool) -> None:
    """vector ← Qᴴ vector, or Q vector if `back`."""
    for turn in range(1, size):
        n, product = turn if back else size - turn, 0j
        for j in range(n):
            product = add_outer(product, entry_at(vector, (j,)), entry_at(matrix, (n, j)).conjugate())
        product = scaled(-2.0, product)
        for j in range(n):
            vector[j] = add_outer(entry_at(vector, (j,)), product, entry_at(matrix, (n, j)))


@subroutine
def factor(matrix: np.ndarray, size: int, below: np.ndarray, shift: float, inverse_pivots: np.ndarray) -> bool:
    """Prepare `solve` for T + shift I. Returns whether that is positive definite."""
    for n in range(size):
        pivot = matrix[n, n].real + shift - (abs2(below[n]) * inverse_pivots[n - 1] if n else 0.0)
        if not pivot > 0:
            return False
        inverse_pivots[n] = 1.0 / pivot
    return True


@subroutine
def solve(size: int, below: np.ndarray, inverse_pivots: np.ndarray, given: np.ndarray, out: np.ndarray) -> None:
    entry = out[0] = given[0]
    for n in range(1, size):
        entry = out[n] = given[n] - scaled(inverse_pivots[n - 1], below[n]) * entry
    entry = out[size - 1] = scaled(inverse_pivots[size - 1], entry)
    for n in range(size - 2, -1, -1):
        entry = out[n] = scaled(inverse_pivots[n], out[n] - below[n + 1].conjugate() * entry)
