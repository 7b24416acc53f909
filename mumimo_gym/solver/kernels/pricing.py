"""Prices edges: builds each user's basis on each RBG, and runs `bundle_pricing` on its slots."""

import numpy as np

from mumimo_gym.solver.kernels.bundle_pricing import price_bundle
from mumimo_gym.solver.kernels.bundles import bundles_for, choose_slots, empty_bundles
from mumimo_gym.solver.kernels.curvature import SMALLEST_BOUND
from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.lanes import (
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
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links, Receivers
from mumimo_gym.solver.kernels.memory import entry_at, flat, load, set_entry, store
from mumimo_gym.solver.kernels.prefetch import aim
from mumimo_gym.solver.kernels.product import STEP, conjugate_product
from mumimo_gym.solver.kernels.rows import inner_products
from mumimo_gym.solver.kernels.scratch import release
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_curvature, as_receivers, counts, ending
from mumimo_gym.solver.kernels.terms import OFFSET, PLACE, USER, cell_groups, list_terms, rbg_terms
from mumimo_gym.solver.kernels.workspace import BOUND, LEAKAGE, POWER, SIGNAL, Workspace, workspace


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
    interference: np.ndarray,
    wanted: np.ndarray,
    out: Edges,
    antennas: Antennas,
) -> None:
    """Price the `wanted` edges, (K, U, N), or (1, U, N) for all RBGs alike. The first three are `own_channels`.

    An edge's price does not depend on which others are wanted, down to the last bit.
    """
    rx, tx, streams, width = counts(antennas)
    rank, (users, slots) = min(rx, tx), beams.shape[:2]
    own_basis, own_mix = ending(own_basis, (rank, 2, width)), ending(own_mix, (rank, rx))
    curvature, receivers = as_curvature(curvature, antennas), as_receivers(receivers, antennas)
    beams, bundles, work = (
        as_beams(beams, antennas),
        empty_bundles(users, slots, antennas),
        workspace(links, slots, antennas),
    )
    for k in range(len(interference)):
        first, last = links.first_group[k], links.first_group[k + 1]
        aim(work.cursors[0], rbg_terms(curvature, links, k + 1))
        aim(work.cursors[1], own_basis[k + 1 : k + 2])
        count = list_terms(work.listed, links, k, streams, tx)
        for b in range(curvature.cells):
            (terms, strength), has_gram = cell_groups(curvature, links, k, b), False
            for u in range(users):
                if serving[u] != b or not choose_slots(bundles, u, wanted[k % len(wanted), u], beams, receivers):
                    continue
                for g in range(last - first):
                    for c in range(streams):
                        inner_products(work.gram[g, c], own_basis[k, u], terms[g, c], None)
                        if not has_gram:
                            offsets = work.listed[OFFSET, :count]
                            conjugate_product(
                                work.gram[g, c, rank:], terms, offsets, (tx, STEP), terms[g, c], work.cursors[0]
                            )
                has_gram, norm = True, curvature.others_bound[k, u]
                kept = _keep_other_users(work, u, strength, links.block[first:last], count, norm)
                _fill_crowding(work, last - first)
                for bundle in range(bundles_for(bundles.count[u], streams)):
                    price_bundle(
                        bundles, u, bundle, (own_basis[k, u], own_mix[k, u], own_gain[k, u]), terms, kept, norm, work
                    )
                _project_results(work.results, bundles.count[u], streams)
                _write_edges(out, u, bundles.slot[u, : bundles.count[u]], k, work.results, interference)
    release(bundles)
    release(work)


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
def _fill_crowding(work: Workspace, groups: int) -> None:
    for a in range(len(work.crowding)):
        for other in range(a, len(work.crowding)):
            sums = single(0j)
            for g in range(groups):
                for c in range(work.gram.shape[1]):
                    weighted = load(work.gram, (g, c, a, 0)) * load(work.lane_share, (g, c, 0))
                    sums = mul_add(weighted, conj(load(work.gram, (g, c, other, 0))), sums)
            store(work.crowding, (a, other, 0), single(complex(total(real(sums)), total(imaginary(sums)))))


@subroutine
def _project_results(results: np.ndarray, count: int, streams: int) -> None:
    """Sum each slot's streams into the first `count` positions, and scale its candidate to the power limit.

    Only the last store spills past `count`, and by then every position has been read.
    """
    for j in range(0, count, LANES):
        power = signal = leakage = double(0.0)
        for c in range(streams):
            power += load(results, (POWER, c * count + j))
            signal += load(results, (SIGNAL, c * count + j))
            leakage += load(results, (LEAKAGE, c * count + j))
        shrink = reciprocal(maximum(power, 1.0))
        store(results, (POWER, j), maximum(power, 0.0) * shrink)
        store(results, (SIGNAL, j), signal * sqrt(shrink))
        store(results, (LEAKAGE, j), leakage * shrink)


@subroutine
def _write_edges(out: Edges, u: int, slots: np.ndarray, k: int, results: np.ndarray, interference: np.ndarray) -> None:
    for j in range(len(slots)):
        edge, signal = (u, slots[j], k), entry_at(results, (SIGNAL, j))
        received = entry_at(interference, (k, slots[j], u))
        set_entry(out.utility, edge, signal - entry_at(results, (LEAKAGE, j)) - received)
        set_entry(out.signal, edge, signal)
        set_entry(out.candidate_power, edge, entry_at(results, (POWER, j)))
        set_entry(out.bound, edge, entry_at(results, (BOUND, j)))
