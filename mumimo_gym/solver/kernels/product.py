"""The complex matrix product in which pricing spends most of its arithmetic."""

import numpy as np

from mumimo_gym.solver.kernels.jit import subroutine
from mumimo_gym.solver.kernels.lanes import conj, mul_add, single
from mumimo_gym.solver.kernels.memory import broadcast, load, store

TILE = 4  # eight running sums: enough to hide the latency of a multiply-add, few enough for 16 registers


@subroutine
def conjugate_product(
    out: np.ndarray, left: np.ndarray, rows: np.ndarray, columns: np.ndarray | None, right: np.ndarray
) -> None:
    """out[r] = Σ_t conj(left[rows[r], columns[t]]) right[t], where entries of `out` and `right` are lanes.

    `columns` of None means all of them. `out` needs room for `len(rows)` rounded up to a multiple of `TILE`.
    """
    last = len(rows) - 1
    for r in range(0, len(rows), TILE):
        row0, row1, row2, row3 = rows[r], rows[min(r + 1, last)], rows[min(r + 2, last)], rows[min(r + 3, last)]
        sum0 = sum1 = sum2 = sum3 = single(0j)
        for t in range(len(right) if columns is None else len(columns)):
            column, entry = t if columns is None else columns[t], load(right, (t, 0))
            sum0 = mul_add(conj(broadcast(left, (row0, column))), entry, sum0)
            sum1 = mul_add(conj(broadcast(left, (row1, column))), entry, sum1)
            sum2 = mul_add(conj(broadcast(left, (row2, column))), entry, sum2)
            sum3 = mul_add(conj(broadcast(left, (row3, column))), entry, sum3)
        store(out, (r, 0), sum0)
        store(out, (r + 1, 0), sum1)
        store(out, (r + 2, 0), sum2)
        store(out, (r + 3, 0), sum3)
