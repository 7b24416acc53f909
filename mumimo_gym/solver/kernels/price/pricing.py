"""Prices edges: builds each user's basis on each RBG, and runs `bundle_pricing` on its slots."""

import numpy as np

from mumimo_gym.algebra.rows import inner_products
from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.compiler.lanes import (
    LANES,
    conj,
    double,
    imaginary,
    maximum,
    mul_add,
    narrow,
    only_lane,
    real,
    reciprocal,
    single,
    sqrt,
    total,
    widen,
)
from mumimo_gym.compiler.memory import ending, entry_at, flat, load, set_entry, store
from mumimo_gym.compiler.prefetch import aim
from mumimo_gym.compiler.product import STEP, conjugate_product
from mumimo_gym.compiler.scratch import release
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import SMALLEST_BOUND
from mumimo_gym.solver.kernels.prepare.terms import OFFSET, PLACE, USER, cell_groups, list_terms, rbg_terms
from mumimo_gym.solver.kernels.price.bundle_pricing import price_bundle
from mumimo_gym.solver.kernels.price.bundles import bundles_for, choose_slots, empty_bundles
from mumimo_gym.solver.kernels.price.workspace import BOUND, LEAKAGE, POWER, SIGNAL, Workspace, workspace
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_curvature, as_receivers, counts

_SIGNAL_ONLY, _WHOLE = range(2)  # most rivals are dismissed by the cheap stage


@kernel
def fill_edges(
    own_basis: np.ndarray,
    own_mix: np.ndarray,
    own_gain: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    survey: Survey,
    wanted: np.ndarray,
    screening: bool,
    out: Edges,
    antennas: Antennas,
) -> None:
    """Price the `wanted` slots (U, N) on every RBG. The first three arrays are `Problem.own_channels`.

    If `screening`, price the survey's rivals instead, set `to_beat` to 0 where one of them reaches it, and leave `out`
    alone. An edge's price is the same either way, down to the last bit.
    """
    rx, tx, streams, width = counts(antennas)
    rank, (users, slots) = min(rx, tx), beams.shape[:2]
    own_basis, own_mix = ending(own_basis, (rank, 2, width)), ending(own_mix, (rank, rx))
    curvature, receivers = as_curvature(curvature, antennas), as_receivers(receivers, antennas)
    beams, work = as_beams(beams, antennas), workspace(links, slots, antennas)
    bundles = empty_bundles(1 if screening else users, slots, antennas)
    for k in range(len(own_basis)):
        aim(work.cursors[0], rbg_terms(curvature, links, k + 1))
        aim(work.cursors[1], own_basis[k + 1 : k + 2])
        count, blocks = list_terms(work.listed, links, k, streams, tx), links.block[links.first_group[k] :]
        for b in range(curvature.cells):
            (terms, strength), has_gram = cell_groups(curvature, links, k, b), False
            for u in range(users):
                if serving[u] != b:
                    continue
                row = 0 if screening else u
                if screening or k == 0:
                    choose_slots(bundles, row, u, survey.rivals[k, u] if screening else wanted[u], beams, receivers)
                chosen, norm = bundles.slot[row, : bundles.size[row]], curvature.others_bound[k, u]
                if not len(chosen):
                    continue
                channel, received = (own_basis[k, u], own_mix[k, u], own_gain[k, u]), survey.interference[k]
                kept = _keep_other_users(work, u, strength, blocks, count, norm)
                _add_user_to_gram(work, channel[0], terms)
                for stage in range(_SIGNAL_ONLY if screening else _WHOLE, _WHOLE + 1):
                    whole = stage == _WHOLE
                    if whole and not has_gram:
                        _add_terms_to_gram(work, terms, count)
                        has_gram = True
                    for bundle in range(bundles_for(len(chosen), streams)):
                        price_bundle(bundles, row, bundle, channel, terms, kept, norm, whole, work)
                    _sum_streams(work.results, len(chosen), streams, whole)
                    if not screening:
                        _write_edges(out, u, chosen, k, work.results, received)
                    elif not _reaches(survey.to_beat, u, chosen, work.results, received, whole):
                        break
    release(bundles)
    release(work)


@subroutine
def _add_terms_to_gram(work: Workspace, terms: np.ndarray, count: int) -> None:
    rank, offsets, antennas = len(work.crowding), work.listed[OFFSET, :count], (terms.shape[2], STEP)
    for g in range(len(terms)):
        for c in range(terms.shape[1]):
            conjugate_product(work.gram[g, c, rank:], terms, offsets, antennas, terms[g, c], None)


@subroutine
def _keep_other_users(
    work: Workspace, u: int, strength: np.ndarray, blocks: np.ndarray, count: int, norm: float
) -> int:
    """Fill the offsets and shares of the terms that are not user u's, and count them."""
    rank, size, inverse = len(work.crowding), work.gram.shape[2], 1.0 / max(norm, SMALLEST_BOUND)
    for g in range(len(strength)):
        factor = widen(1.0 - only_lane(u - blocks[g] * LANES)) * inverse
        for c in range(strength.shape[1]):
            store(work.lane_share, (g, c, 0), narrow(load(strength, (g, c, 0)) * factor))
    for a in range(rank):
        work.row_offsets[a] = a * STEP
    kept = 0
    for s in range(count):
        place = entry_at(work.listed, (PLACE, s))
        set_entry(work.term_offsets, (kept,), entry_at(work.listed, (OFFSET, s)))
        set_entry(work.lane_offsets, (kept,), place // LANES * size * STEP + place % LANES)
        set_entry(work.row_offsets, (rank + kept,), (rank + s) * STEP)
        set_entry(work.share, (kept,), entry_at(flat(work.lane_share), (place,)))
        kept += entry_at(work.listed, (USER, s)) != u
    return kept


@subroutine
def _add_user_to_gram(work: Workspace, basis: np.ndarray, terms: np.ndarray) -> None:
    """Compute Qᴴ f for the user's basis Q, and from that `crowding`."""
    groups = len(terms)
    for g in range(groups):
        for c in range(terms.shape[1]):
            inner_products(work.gram[g, c], basis, terms[g, c], work.cursors[0])
    for a in range(len(work.crowding)):
        for other in range(a, len(work.crowding)):
            sums = single(0j)
            for g in range(groups):
                for c in range(work.gram.shape[1]):
                    weighted = load(work.gram, (g, c, a, 0)) * load(work.lane_share, (g, c, 0))
                    sums = mul_add(weighted, conj(load(work.gram, (g, c, other, 0))), sums)
            store(work.crowding, (a, other, 0), single(complex(total(real(sums)), total(imaginary(sums)))))


@subroutine
def _sum_streams(results: np.ndarray, count: int, streams: int, whole: bool) -> None:
    """Sum each slot's streams into the first `count` positions, and scale its candidate to the power limit.

    Unless `whole`, that power is unknown, and the scale is the best that any power could give. Only the last store
    spills past `count`, and by then every position has been read.
    """
    for j in range(0, count, LANES):
        power = signal = leakage = double(0.0)
        for c in range(streams):
            power += load(results, (POWER, c * count + j))
            signal += load(results, (SIGNAL, c * count + j))
            leakage += load(results, (LEAKAGE, c * count + j))
        if whole:
            scale = sqrt(reciprocal(maximum(power, 1.0)))
            store(results, (POWER, j), maximum(power, 0.0) * scale * scale)
        else:
            signal = maximum(signal, 0.0)
            scale = signal * reciprocal(maximum(maximum(2.0 * leakage, signal), 1e-300))
        store(results, (SIGNAL, j), signal * scale)
        store(results, (LEAKAGE, j), leakage * scale * scale)


@subroutine
def _utility(results: np.ndarray, j: int, received: np.ndarray, i: int, u: int) -> float:
    return entry_at(results, (SIGNAL, j)) - entry_at(results, (LEAKAGE, j)) - entry_at(received, (i, u))


@subroutine
def _reaches(
    to_beat: np.ndarray, u: int, slots: np.ndarray, results: np.ndarray, received: np.ndarray, whole: bool
) -> bool:
    """Return whether any slot's result is as high as `to_beat`. If it is `whole`, such a slot is marked as in doubt."""
    found = False
    for j in range(len(slots)):
        if _utility(results, j, received, slots[j], u) >= to_beat[u, slots[j]]:
            found = True
            to_beat[u, slots[j]] *= not whole
    return found


@subroutine
def _write_edges(out: Edges, u: int, slots: np.ndarray, k: int, results: np.ndarray, received: np.ndarray) -> None:
    for j in range(len(slots)):
        edge = u, slots[j], k
        set_entry(out.utility, edge, _utility(results, j, received, slots[j], u))
        set_entry(out.signal, edge, entry_at(results, (SIGNAL, j)))
        set_entry(out.candidate_power, edge, entry_at(results, (POWER, j)))
        set_entry(out.bound, edge, entry_at(results, (BOUND, j)))
