"""The channels in the two forms that the kernels read. Both start from H in the solver's units, complex64."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.hermitian import dot
from mumimo_gym.algebra.matrices import scaled
from mumimo_gym.compiler.jit import kernel
from mumimo_gym.compiler.lanes import LANES, double, inner, padded, widen
from mumimo_gym.compiler.memory import entry_at, load, set_entry, store

_DEPENDENT = 1e-24  # a column with less of its power outside the earlier ones' span adds only float64's rounding


class OwnChannels(NamedTuple):
    """Hᴴ = h Q R from each user's own cell. Q's columns are orthonormal, and zero beyond the rank of H."""

    basis: np.ndarray  # Q as rows, float32 (K, U, min(Mr, Mt), 2, width)
    mix: np.ndarray  # R, upper triangular and of norm 1, complex64 (K, U, min(Mr, Mt), Mr)
    gain: np.ndarray  # h, (K, U)


def factor_channels(matrices: np.ndarray) -> OwnChannels:
    """Factor H (U, K, Mr, Mt)."""
    users, rbgs, rx, tx = matrices.shape
    shape = rbgs, users, min(rx, tx)
    out = OwnChannels(
        np.zeros((*shape, 2, padded(tx)), np.float32), np.zeros((*shape, rx), np.complex64), np.empty(shape[:2])
    )
    _fill_factors(matrices, out, np.empty((shape[2] + 1, tx), np.complex128))
    return out


@kernel
def _fill_factors(matrices: np.ndarray, out: OwnChannels, found: np.ndarray) -> None:
    """Gram and Schmidt's method on the rows of H, twice over, which keeps nearly dependent ones orthogonal."""
    users, rbgs, rx, tx = matrices.shape
    for u in range(users):
        for k in range(rbgs):
            squared = 0.0
            for m in range(rx):
                squared += dot(matrices[u, k, m], matrices[u, k, m]).real
            out.gain[k, u], rank = math.sqrt(squared), 0
            for m in range(rx if squared else 0):
                row = found[rank]
                for t in range(tx):
                    row[t] = scaled(1 / out.gain[k, u], matrices[u, k, m, t])
                whole = dot(row, row).real
                for step in range(2 * rank):
                    earlier = found[step % rank]
                    share = dot(row, earlier)
                    out.mix[k, u, step % rank, m] += share.conjugate()
                    for t in range(tx):
                        row[t] -= share * earlier[t]
                rest = dot(row, row).real
                if rank < tx and rest > _DEPENDENT * whole:
                    out.mix[k, u, rank, m], inverse = math.sqrt(rest), 1 / math.sqrt(rest)
                    for t in range(tx):
                        row[t] = scaled(inverse, row[t])
                        out.basis[k, u, rank, 0, t], out.basis[k, u, rank, 1, t] = row[t].real, -row[t].imag
                    rank += 1


@kernel
def fill_lanes(matrices: np.ndarray, b: int, out: np.ndarray, power: np.ndarray) -> None:
    """Write cell b's H (K, U, Mr, Mt) into `Problem.channels` and `Problem.channel_power`."""
    rbgs, users, rx, tx = matrices.shape
    for k in range(rbgs):
        for block in range(out.shape[2]):
            squared = double(0.0)
            for m in range(rx):
                columns = out[k, b, block, m]
                for lane in range(LANES):
                    u = block * LANES + lane
                    for t in range(tx):
                        entry = entry_at(matrices, (k, u, m, t)) if u < users else np.complex64(0)
                        set_entry(columns, (t, 0, lane), entry.real)
                        set_entry(columns, (t, 1, lane), -entry.imag)
                for t in range(tx):
                    entries = widen(load(columns, (t, 0)))
                    squared += inner(entries, entries)
            store(power, (k, b, block * LANES), squared)
