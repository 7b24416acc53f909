"""The exact FP step V = (L + μ I)⁻¹ Λ in complex128, wherever a Gram matrix is accurate enough for it.

With L = F Fᴴ and Λ = F E, where E holds T in the slot's own rows, V is also F (Fᴴ F + μ I)⁻¹ E. The smaller of the
two Gram matrices is reduced once for all of a cell's slots on an RBG.
"""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra import tridiagonal
from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.memory import entry_at
from mumimo_gym.solver.kernels.layout import Links, Receivers

# A Gram matrix is good to about 1e-16 of its trace. With A + μ I above this share of it, V is as good as float32 holds.
_CONDITION = 1e-10
_POWER_TOLERANCE = 1e-7
NEWTON_STEPS = 100


class Scratch(NamedTuple):
    """Working memory for one cell and RBG. `size` is the smaller of Mt and the most rows on one RBG."""

    terms: np.ndarray  # the columns of F, (rows, Mt)
    gram: np.ndarray  # (size, size)
    vectors: np.ndarray  # (2 d + 3, size)
    inverse_pivots: np.ndarray  # (size,)


def allocate_scratch(most_links: int, tx: int, streams: int) -> Scratch:
    size = min(tx, most_links * streams)
    shapes = (most_links * streams, tx), (size, size), (2 * streams + 3, size)
    terms, gram, vectors = (np.empty(shape, np.complex128) for shape in shapes)
    return Scratch(terms, gram, vectors, np.empty(size))


@kernel
def fill_exact(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    out: np.ndarray,
    solved: np.ndarray,
    scratch: Scratch,
) -> None:
    """Write V into `out` (U, N, d, Mt), which starts as zeros, and mark in `solved` (links,) where it is right."""
    streams, tx = out.shape[2:]
    gram, given, found = scratch.gram, scratch.vectors[:streams], scratch.vectors[streams : 2 * streams]
    below, work = scratch.vectors[2 * streams], scratch.vectors[2 * streams + 1 :]
    for k in range(channels.shape[0]):
        first, last = links.first[k], links.first[k + 1]
        terms = scratch.terms[: (last - first) * streams]
        size, by_rows = min(len(terms), tx), len(terms) < tx
        for b in range(channels.shape[1]):
            trace = -1.0
            for link in range(first, last):
                u, i, own = links.user[link], links.slot[link], (link - first) * streams
                if serving[u] != b:
                    continue
                if trace < 0:
                    _fill_terms(terms, channels[k, b], receivers.filters, links, first)
                    trace = _fill_gram(gram, terms, by_rows)
                    tridiagonal.reduce(gram, size, below, work[0])
                for c in range(streams):
                    for n in range(size):
                        given[c, n] = receivers.targets[u, i, n - own, c] if by_rows and 0 <= n - own < streams else 0j
                        for e in range(0 if by_rows else streams):
                            given[c, n] += terms[own + e, n] * receivers.targets[u, i, e, c]
                    tridiagonal.reflect(gram, size, given[c], False)
                floor = _CONDITION * trace
                multiplier = _solve(scratch, size, below, floor, by_rows, given, found, work) if trace > 1e-60 else -1.0
                power = 0.0
                for c in range(streams if multiplier >= 0 else 0):
                    tridiagonal.reflect(gram, size, found[c], True)
                    for t in range(tx):
                        out[u, i, c, t] = 0j if by_rows else found[c, t]
                        for r in range(size if by_rows else 0):
                            out[u, i, c, t] += terms[r, t] * found[c, r]
                        power += abs2(out[u, i, c, t])
                # A dead stream makes Fᴴ F singular. Its rounding can then mislead the search for μ, so check V itself.
                solved[link] = multiplier == 0 or abs(power - 1) < _POWER_TOLERANCE


@subroutine
def _fill_terms(terms: np.ndarray, channels: np.ndarray, filters: np.ndarray, links: Links, first: int) -> None:
    """The columns of Hᴴ W for each link from `first` on."""
    rx, streams = filters.shape[2:]
    for r in range(len(terms)):
        u, i = links.user[first + r // streams], links.slot[first + r // streams]
        block, lane = channels[u // LANES], u % LANES
        for t in range(terms.shape[1]):
            entry = 0j
            for m in range(rx):
                channel = complex(entry_at(block, (m, t, 0, lane)), -entry_at(block, (m, t, 1, lane)))
                entry = add_outer(entry, entry_at(filters, (u, i, m, r % streams)), np.complex128(channel))
            terms[r, t] = entry


@subroutine
def _fill_gram(gram: np.ndarray, terms: np.ndarray, by_rows: bool) -> float:
    """The lower triangle of Fᴴ F if `by_rows`, else of F Fᴴ. Returns the trace."""
    rows, tx = terms.shape
    trace = 0.0
    for i in range(min(rows, tx)):
        for j in range(0, i + 1, 2):  # two sums at a time, as one would wait on itself
            next_j, entry, next_entry = min(j + 1, i), 0j, 0j
            for t in range(tx if by_rows else 0):
                entry = add_outer(entry, entry_at(terms, (j, t)), entry_at(terms, (i, t)))
                next_entry = add_outer(next_entry, entry_at(terms, (next_j, t)), entry_at(terms, (i, t)))
            for r in range(0 if by_rows else rows):
                entry = add_outer(entry, entry_at(terms, (r, i)), entry_at(terms, (r, j)))
                next_entry = add_outer(next_entry, entry_at(terms, (r, i)), entry_at(terms, (r, next_j)))
            gram[i, j], gram[i, next_j] = entry, next_entry
        trace += gram[i, i].real
    return trace


@subroutine
def _solve(
    scratch: Scratch,
    size: int,
    below: np.ndarray,
    floor: float,
    by_rows: bool,
    given: np.ndarray,
    found: np.ndarray,
    work: np.ndarray,
) -> float:
    """The least μ with ‖V‖ ≤ 1, by Newton's method on 1 / ‖V‖, or −1 if T + μ I would be below `floor`."""
    pivots = scratch.inverse_pivots
    start = 0.0 if tridiagonal.factor(scratch.gram, size, below, -floor, pivots) else floor
    multiplier = start
    for _ in range(NEWTON_STEPS):
        if not tridiagonal.factor(scratch.gram, size, below, multiplier, pivots):
            return -1.0
        power = slope = 0.0
        for c in range(len(given)):
            tridiagonal.solve(size, below, pivots, given[c], found[c])
            tridiagonal.solve(size, below, pivots, found[c], work[0])
            for n in range(size):
                weighted = found[c, n]
                if by_rows:  # ‖F x‖² = xᴴ T x
                    weighted = scaled(scratch.gram[n, n].real, weighted)
                    weighted += below[n] * found[c, n - 1] if n > 0 else 0j
                    weighted += below[n + 1].conjugate() * found[c, n + 1] if n + 1 < size else 0j
                power += (weighted.conjugate() * found[c, n]).real
                slope += (weighted.conjugate() * work[0, n]).real
        if power <= 1 + 1e-8:
            return multiplier if start == 0 or multiplier > start else -1.0
        multiplier += power * (math.sqrt(power) - 1) / slope
    return -1.0
