"""The curvature matrices L in factored form, and their norms λ."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.lane_matrices import set_columns
from mumimo_gym.algebra.matrices import squared_norm
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES, double, inner, mul_add, only_lane, total, widen
from mumimo_gym.compiler.memory import entry_at, flat, load, store
from mumimo_gym.compiler.product import STEP, conjugate_product
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.prepare.terms import (
    OFFSET,
    PLACE,
    USER,
    cell_groups,
    fill_terms,
    list_terms,
    normalise_filters,
)
from mumimo_gym.solver.kernels.shapes import Antennas, counts

# A dying beam alone on its RBG has λ → 0 and a step that overflows. Raising λ until the step is this long changes
# nothing that survives the projection.
LONGEST_STEP = 1e9
SMALLEST_BOUND = 1e-150  # stands in for λ = 0, where everything that λ divides is 0 as well
_NOBODY = -1


class CurvatureSpace(NamedTuple):
    filters: np.ndarray  # W of one group, (d, Mr, 2, LANES)
    unit: np.ndarray  # the columns of W at length 1, float32 (groups, d, Mr, 2, LANES)
    filter_power: np.ndarray  # their squared lengths before that, (groups, d, LANES)
    listed: np.ndarray  # the RBG's terms, from `list_terms`
    left_out: np.ndarray  # nobody, and then each user of the cell
    squared: np.ndarray  # lanes that sum to ‖L‖²_F without each of those
    gram: np.ndarray  # fᴴ f' for each listed f, float32 (terms, 2, LANES)
    overlaps: np.ndarray  # ω |fᴴ f'|², (terms, LANES)


@view
def curvature_space(links: Links, users: int, antennas: Antennas) -> CurvatureSpace:
    rx, _, streams, _ = counts(antennas)
    most = links.most * streams
    return CurvatureSpace(
        scratch((streams, rx, 2, LANES), np.float64),
        scratch((links.most_groups, streams, rx, 2, LANES), np.float32),
        scratch((links.most_groups, streams, LANES), np.float64),
        scratch((3, most), np.int64),
        scratch((users + 1,), np.int64),
        scratch((users + 1, LANES), np.float64),
        scratch((most, 2, LANES), np.float32),
        scratch((most, LANES), np.float64),
    )


@subroutine
def load_filters(space: CurvatureSpace, filters: np.ndarray, links: Links, k: int, tx: int) -> int:
    """Make `space` ready for the cells of RBG k, and count its terms."""
    first = links.first_group[k]
    for group in range(first, links.first_group[k + 1]):
        clear(space.filters)
        for link in range(links.first[k], links.first[k + 1]):
            if links.group[link] == group:
                set_columns(space.filters, links.user[link] % LANES, filters[links.user[link], links.slot[link]])
        normalise_filters(space.unit[group - first], space.filter_power[group - first], space.filters)
    return list_terms(space.listed, links, k, len(space.filters), tx)


@subroutine
def fill_cell(
    out: Curvature,
    channels: np.ndarray,
    serving: np.ndarray,
    targets: np.ndarray,
    links: Links,
    k: int,
    b: int,
    count: int,
    space: CurvatureSpace,
    upcoming: np.ndarray,
) -> None:
    """L = Σ Hᴴ W Wᴴ H over RBG k's links, with H from cell b to each link's user. The cell's slots there share it."""
    (terms, strength), blocks = cell_groups(out, links, k, b), links.block[links.first_group[k] :]
    for g in range(len(terms)):
        fill_terms(terms[g], strength[g], channels[blocks[g]], space.unit[g], space.filter_power[g])
    space.left_out[0], cases = _NOBODY, 1
    for u in range(len(serving)):
        space.left_out[cases] = u
        cases += serving[u] == b
    _fill_squared_norms(space, cases, terms, strength, blocks, count, upcoming)
    for case in range(1, cases):
        out.others_bound[k, space.left_out[case]] = math.sqrt(total(load(space.squared, (case, 0))))
    _write_bounds(out, math.sqrt(total(load(space.squared, (0, 0)))), serving, targets, links, k, b)


@subroutine
def _fill_squared_norms(
    space: CurvatureSpace,
    cases: int,
    terms: np.ndarray,
    strength: np.ndarray,
    blocks: np.ndarray,
    count: int,
    upcoming: np.ndarray,
) -> None:
    """‖L‖²_F = Σ ω ω' |fᴴ f'|², without each user in turn. Subtracting a user from the total would cancel."""
    out, left_out, listed, gram, overlaps = (
        space.squared[:cases],
        space.left_out,
        space.listed,
        space.gram,
        space.overlaps,
    )
    streams, tx = terms.shape[1:3]
    for case in range(len(out)):
        store(out, (case, 0), double(0.0))
    stop = 0
    for g in range(len(terms)):
        for c in range(streams):
            start = stop  # the terms before these lanes' own count twice, and those after them not at all
            while stop < count and listed[PLACE, stop] // LANES == g * streams + c:
                stop += 1
            conjugate_product(gram, terms, listed[OFFSET, :stop], (tx, STEP), terms[g, c], upcoming)
            for s in range(stop):
                weight = entry_at(flat(strength), (entry_at(listed, (PLACE, s)),)) * (2.0 if s < start else 1.0)
                store(overlaps, (s, 0), widen(inner(load(gram, (s, 0)), load(gram, (s, 0)))) * weight)
            for case in range(len(out)):
                u, sums = left_out[case], double(0.0)
                for s in range(stop):
                    sums = mul_add(load(overlaps, (s, 0)), 0.0 if entry_at(listed, (USER, s)) == u else 1.0, sums)
                others = load(strength, (g, c, 0)) * widen(1.0 - only_lane(u - blocks[g] * LANES))
                store(out, (case, 0), mul_add(sums, others, load(out, (case, 0))))


@subroutine
def _write_bounds(
    out: Curvature, bound: float, serving: np.ndarray, targets: np.ndarray, links: Links, k: int, b: int
) -> None:
    strength, sums = cell_groups(out, links, k, b)[1], double(0.0)
    for g in range(len(strength)):
        for c in range(strength.shape[1]):
            sums += load(strength, (g, c, 0))
    for link in range(links.first[k], links.first[k + 1]):
        u, i = links.user[link], links.slot[link]
        if serving[u] == b:
            own = own_power(strength[links.group[link] - links.first_group[k]], u % LANES)
            out.bound[u, i], out.trace[u, i] = bound, total(sums)
            out.step_bound[u, i] = max(
                bound, math.sqrt(own * squared_norm(targets[u, i])) / LONGEST_STEP, SMALLEST_BOUND
            )


@subroutine
def own_power(strength: np.ndarray, lane: int) -> float:
    """‖Hᴴ W‖² of the link in one lane of a group."""
    result = 0.0
    for c in range(len(strength)):
        result += entry_at(strength, (c, lane))
    return result
