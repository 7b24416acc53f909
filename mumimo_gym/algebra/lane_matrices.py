"""Small complex matrices, one in each lane. Their sides count receive antennas or streams."""

from typing import Any

import numpy as np

from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.lanes import conj, inner, maximum, mul_add, real, reciprocal, sqrt
from mumimo_gym.compiler.memory import load, store


@subroutine
def column_product(first: np.ndarray, second: np.ndarray) -> Any:
    """firstᴴ second."""
    result = conj(load(first, (0, 0))) * load(second, (0, 0))
    for m in range(1, len(first)):
        result = mul_add(conj(load(first, (m, 0))), load(second, (m, 0)), result)
    return result


@subroutine
def quadratic_form(matrix: np.ndarray, column: np.ndarray) -> Any:
    """xᴴ M x for M ⪰ 0, given by its upper triangle."""
    result = load(matrix, (0, 0, 0, 0)) * 0.0
    for m in range(len(matrix)):
        entry = load(column, (m, 0))
        half_row = entry * (0.5 * load(matrix, (m, m, 0, 0)))
        for n in range(m + 1, len(matrix)):
            half_row = mul_add(load(matrix, (m, n, 0)), load(column, (n, 0)), half_row)
        result += inner(entry, half_row)
    return maximum(2.0 * result, 0.0)


@subroutine
def factor_plus_identity(matrix: np.ndarray, excess: np.ndarray, inverse_pivots: np.ndarray) -> None:
    """Replace the upper triangle of A ⪰ 0 by R with Rᴴ R = I + A. `excess` gets R's squared diagonal, less 1.

    Keeping the 1 apart preserves tiny rates, and no rounding can take a pivot below its true minimum of 1.
    """
    for m in range(len(matrix)):
        rest = real(load(matrix, (m, m, 0)))
        for n in range(m):
            rest -= inner(load(matrix, (n, m, 0)), load(matrix, (n, m, 0)))
        rest = maximum(rest, 0.0)
        pivot = sqrt(rest + 1.0)
        inverse = reciprocal(pivot)
        store(excess, (m, 0), rest)
        store(inverse_pivots, (m, 0), inverse)
        store(matrix, (m, m, 0), pivot + 0j)
        for j in range(m + 1, len(matrix)):
            entry = load(matrix, (m, j, 0))
            for n in range(m):
                entry -= conj(load(matrix, (n, m, 0))) * load(matrix, (n, j, 0))
            store(matrix, (m, j, 0), entry * inverse)
