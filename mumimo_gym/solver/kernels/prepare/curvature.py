"""The norms λ of the curvature matrices L."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import squared_norm
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES, double, inner, mul_add, total, widen
from mumimo_gym.compiler.memory import entry_at, flat, load, store
from mumimo_gym.compiler.product import STEP, conjugate_product, folded_product
from mumimo_gym.compiler.scratch import scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.prepare.terms import cell_terms, outside, user_positions
from mumimo_gym.solver.kernels.shapes import Antennas, counts

# A dying beam alone on its RBG has λ → 0 and a step that overflows. Raising λ until the step is this long changes
# nothing that survives the projection.
LONGEST_STEP = 1e9
SMALLEST_BOUND = 1e-150  # stands in for λ = 0, where everything that λ divides is 0 as well
_USER, _START, _STOP = range(3)  # the columns of `cases`


class NormSpace(NamedTuple):
    cases: np.ndarray  # whose terms to leave out: nobody's, and then those of each link of the cell, (links + 1, 3)
    squared: np.ndarray  # lanes that sum to ‖L‖²_F in each case
    gram: np.ndarray  # fᴴ f' of one vector's f with one vector's f', float32 (LANES, 2, LANES)
    overlaps: np.ndarray  # ω |fᴴ f'|² of each f, and then their sum from that position on, (terms + 1, LANES)
    earlier: np.ndarray  # their sum before each position, likewise


@view
def norm_space(links: Links, antennas: Antennas) -> NormSpace:
    positions = links.most * counts(antennas)[2] + 1
    return NormSpace(
        scratch((links.most + 1, 3), np.int64),
        scratch((links.most + 1, LANES), np.float64),
        scratch((LANES, 2, LANES), np.float32),
        scratch((positions, LANES), np.float64),
        scratch((positions, LANES), np.float64),
    )


@subroutine
def fill_bounds(
    out: Curvature,
    serving: np.ndarray,
    targets: np.ndarray,
    links: Links,
    k: int,
    b: int,
    space: NormSpace,
    upcoming: np.ndarray,
) -> None:
    """Write all that follows from the terms of cell b on RBG k. The cell's slots there share their L."""
    (terms, strength), first, stop = cell_terms(out, links, k, b), links.first[k], links.first[k + 1]
    cases, streams, count = space.cases, targets.shape[2], np.int64(1)  # numba would compile for a literal too
    cases[0, _START] = cases[0, _STOP] = 0
    for link in range(first, stop):
        u = entry_at(links.user, (link,))
        if entry_at(serving, (u,)) == b:
            cases[count, _USER] = u
            cases[count, _START], cases[count, _STOP] = user_positions(links, k, u, streams)
            count += 1
    _fill_squared_norms(space, count, terms, strength, (stop - first) * streams, upcoming)
    bound, trace = math.sqrt(total(load(space.squared, (0, 0)))), double(0.0)
    for u in range(len(serving)):
        out.others_bound[k, u] = bound if serving[u] == b else out.others_bound[k, u]
    for case in range(1, count):
        out.others_bound[k, cases[case, _USER]] = math.sqrt(total(load(space.squared, (case, 0))))
    for v in range(len(strength)):
        trace += load(strength, (v, 0))
    for link in range(first, stop):
        u, i = entry_at(links.user, (link,)), entry_at(links.slot, (link,))
        if entry_at(serving, (u,)) == b:
            pull = pull_bound(strength, (link - first) * streams, targets[u, i])
            out.bound[u, i], out.trace[u, i] = bound, total(trace)
            out.step_bound[u, i] = max(bound, pull / LONGEST_STEP, SMALLEST_BOUND)


@subroutine
def _fill_squared_norms(
    space: NormSpace, cases: np.int64, terms: np.ndarray, strength: np.ndarray, count: int, upcoming: np.ndarray
) -> None:
    """‖L‖²_F = Σ ω ω' |fᴴ f'|², without each user in turn. Subtracting a user from the total would cancel.

    Between two vectors each pair is taken once and counts twice. Within a vector it is taken both ways, which gives x
    and its conjugate, and then (Re x + Im x)² has the same sum as |x|².
    """
    out, gram, overlaps, earlier = space.squared, space.gram, space.overlaps, space.earlier
    for case in range(cases):
        store(out, (case, 0), double(0.0))
    for v in range(len(terms)):
        first, sums = v * LANES, double(0.0)
        store(earlier, (first, 0), sums)
        for other in range(v, len(terms)):
            rows, antennas = min(count - other * LANES, LANES), (terms.shape[1], STEP)
            if other == v:
                folded_product(gram, terms[v], (rows, 1), antennas, terms[v], upcoming)
            else:
                conjugate_product(gram, terms[other], (rows, 1), antennas, terms[v], upcoming)
            for r in range(rows):
                weight = entry_at(strength, (other, r)) * (1.0 if other == v else 2.0)
                overlap = widen(inner(load(gram, (r, 0)), load(gram, (r, 0)))) * weight
                sums += overlap
                store(overlaps, (other * LANES + r, 0), overlap)
                store(earlier, (other * LANES + r + 1, 0), sums)
        sums = double(0.0)
        store(overlaps, (count, 0), sums)
        for r in range(count - 1, first - 1, -1):
            sums += load(overlaps, (r, 0))
            store(overlaps, (r, 0), sums)
        for case in range(cases):
            start, stop = space.cases[case, _START], space.cases[case, _STOP]
            sums = load(earlier, (max(start, first), 0)) + load(overlaps, (max(stop, first), 0))
            store(out, (case, 0), mul_add(sums, load(strength, (v, 0)) * outside(v, start, stop), load(out, (case, 0))))


@subroutine
def pull_bound(strength: np.ndarray, own: int, targets: np.ndarray) -> float:
    """‖Hᴴ W‖ ‖T‖, which is at least ‖Λ‖, for the link whose terms begin at the position `own`."""
    power = 0.0
    for e in range(len(targets)):
        power += entry_at(flat(strength), (own + e,))
    return math.sqrt(power * squared_norm(targets))
