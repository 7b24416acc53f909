"""The curvature matrices L in factored form, and their norms λ."""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.lane_matrices import set_columns
from mumimo_gym.solver.kernels.lanes import LANES, double, inner, mul_add, only_lane, total, widen
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.matrices import squared_norm
from mumimo_gym.solver.kernels.memory import entry_at, flat, load, store
from mumimo_gym.solver.kernels.product import STEP, conjugate_product
from mumimo_gym.solver.kernels.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.shapes import Antennas, as_channels, as_curvature, as_receivers, counts
from mumimo_gym.solver.kernels.terms import OFFSET, PLACE, USER, fill_terms, list_terms, normalise_filters

# A dying beam alone on its RBG has λ → 0 and a step that overflows. Raising λ until the step is this long changes
# nothing that survives the projection.
LONGEST_STEP = 1e9
SMALLEST_BOUND = 1e-150  # stands in for λ = 0, where everything that λ divides is 0 as well
_NOBODY = -1


@kernel
def fill_curvature(
    channels: np.ndarray, serving: np.ndarray, receivers: Receivers, links: Links, out: Curvature, antennas: Antennas
) -> None:
    """L = Σ Hᴴ W Wᴴ H over an RBG's links, with H from the cell in question to each link's user.

    A cell's slots on one RBG share that L.
    """
    rx, tx, streams, _ = counts(antennas)
    channels, receivers = as_channels(channels, antennas), as_receivers(receivers, antennas)
    out, most = as_curvature(out, antennas), links.most * streams
    filters = scratch((streams, rx, 2, LANES), np.float64)
    unit = scratch((links.most_groups, streams, rx, 2, LANES), np.float32)
    filter_power = scratch((links.most_groups, streams, LANES), np.float64)
    listed, left_out = scratch((3, most), np.int64), scratch((len(serving) + 1,), np.int64)
    gram, overlaps = scratch((most, 2, LANES), np.float32), scratch((most, LANES), np.float64)
    squared = scratch((len(left_out), LANES), np.float64)
    for k in range(len(channels)):
        first, last = links.first_group[k], links.first_group[k + 1]
        for g in range(last - first):
            clear(filters)
            for link in range(links.first[k], links.first[k + 1]):
                if links.group[link] == first + g:
                    u = links.user[link]
                    set_columns(filters, u % LANES, receivers.filters[u, links.slot[link]])
            normalise_filters(unit[g], filter_power[g], filters)
        count = list_terms(listed, links, k, streams, tx)
        for b in range(channels.shape[1]):
            terms, strength, blocks = out.terms[b, first:last], out.strength[b, first:last], links.block[first:last]
            for g in range(last - first):
                fill_terms(terms[g], strength[g], channels[k, b, blocks[g]], unit[g], filter_power[g])
            left_out[0], cases = _NOBODY, 1
            for u in range(len(serving)):
                left_out[cases] = u
                cases += serving[u] == b
            _fill_squared_norms(squared[:cases], left_out, terms, strength, blocks, listed, count, gram, overlaps)
            for case in range(1, cases):
                out.others_bound[k, left_out[case]] = math.sqrt(total(load(squared, (case, 0))))
            _write_bounds(out, math.sqrt(total(load(squared, (0, 0)))), serving, receivers.targets, links, k, b)
    release((filters, unit, filter_power, listed, left_out, gram, overlaps, squared))


@subroutine
def _fill_squared_norms(
    out: np.ndarray,
    left_out: np.ndarray,
    terms: np.ndarray,
    strength: np.ndarray,
    blocks: np.ndarray,
    listed: np.ndarray,
    count: int,
    gram: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Lanes that sum to ‖L‖²_F = Σ ω ω' |fᴴ f'|², without each user of `left_out` in turn.

    Subtracting a user from the total would cancel.
    """
    streams, tx = terms.shape[1:3]
    for case in range(len(out)):
        store(out, (case, 0), double(0.0))
    stop = 0
    for g in range(len(terms)):
        for c in range(streams):
            start = stop  # the terms before these lanes' own count twice, and those after them not at all
            while stop < count and listed[PLACE, stop] // LANES == g * streams + c:
                stop += 1
            conjugate_product(gram, terms, listed[OFFSET, :stop], (tx, STEP), terms[g, c])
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
    streams, sums = targets.shape[2], double(0.0)
    for group in range(links.first_group[k], links.first_group[k + 1]):
        for c in range(streams):
            sums += load(out.strength, (b, group, c, 0))
    for link in range(links.first[k], links.first[k + 1]):
        u, i = links.user[link], links.slot[link]
        if serving[u] == b:
            pull = math.sqrt(own_power(out, links, link, b) * squared_norm(targets[u, i]))
            out.bound[u, i], out.trace[u, i] = bound, total(sums)
            out.step_bound[u, i] = max(bound, pull / LONGEST_STEP, SMALLEST_BOUND)


@subroutine
def own_power(curvature: Curvature, links: Links, link: int, b: int) -> float:
    """‖Hᴴ W‖² of a link of cell b."""
    result = 0.0
    for c in range(curvature.strength.shape[2]):
        result += curvature.strength[b, links.group[link], c, links.user[link] % LANES]
    return result
