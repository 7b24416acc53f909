"""Prices edges: builds each user's basis on each RBG, and runs `bundle_pricing` on its slots."""

import math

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
    real,
    reciprocal,
    single,
    sqrt,
    total,
)
from mumimo_gym.compiler.memory import ending, entry_at, flat, load, set_entry, store
from mumimo_gym.compiler.prefetch import advance, aim, fetch
from mumimo_gym.compiler.product import STEP, conjugate_product
from mumimo_gym.compiler.scratch import release, scratch
from mumimo_gym.solver.kernels.layout import Bounds, Curvature, Edges, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import SMALLEST_BOUND
from mumimo_gym.solver.kernels.prepare.direction import link_model, step_space
from mumimo_gym.solver.kernels.prepare.reception import (
    empty_decoders,
    fill_decoders,
    fill_interference,
    reception_space,
)
from mumimo_gym.solver.kernels.prepare.terms import cell_terms, outside, rbg_terms, user_positions
from mumimo_gym.solver.kernels.price.bundle_pricing import price_bundle
from mumimo_gym.solver.kernels.price.bundles import empty_bundles, fill_row
from mumimo_gym.solver.kernels.price.survey import AHEAD, fetch_link, fill_staying
from mumimo_gym.solver.kernels.price.workspace import BOUND, LEAKAGE, POWER, SIGNAL, Workspace, workspace
from mumimo_gym.solver.kernels.shapes import (
    Antennas,
    as_beams,
    as_channels,
    as_curvature,
    as_receivers,
    as_survey,
    counts,
    is_careful,
)

_SIGNAL_ONLY, _WHOLE = range(2)  # most rivals are dismissed by the cheap stage
_WEAK = 0.01  # the cheap stage leaves out a term that shifts gᴴ V̂ by about this share of ‖T‖. It affects only speed


@kernel
def fill_edges(
    channels: np.ndarray,
    own_basis: np.ndarray,
    own_mix: np.ndarray,
    own_gain: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    survey: Survey,
    bounds: Bounds,
    wanted: np.ndarray,
    out: Edges,
    antennas: Antennas,
) -> None:
    """Price the `wanted` slots (U, N) on every RBG, and complete their `survey`. The `own` arrays are `OwnChannels`.

    If `bounds` has entries, price only its rivals, mark a user as doubtful where one reaches `to_beat`, and leave `out`
    alone. Otherwise the interference is found here too, where the time to read the channels hides behind arithmetic.
    """
    rx, tx, streams, width = counts(antennas)
    rank, (users, slots), screening = min(rx, tx), beams.shape[:2], len(bounds.rivals) > 0
    own_basis, own_mix = ending(own_basis, (rank, 2, width)), ending(own_mix, (rank, rx))
    curvature, receivers = as_curvature(curvature, antennas), as_receivers(receivers, antennas)
    channels, beams, survey = as_channels(channels, antennas), as_beams(beams, antennas), as_survey(survey, antennas)
    work, bundles = workspace(links, slots, antennas), empty_bundles(users, slots, antennas)
    reception, step, decoders = (
        reception_space(antennas),
        step_space(links, antennas),
        empty_decoders(receivers.filters),
    )
    exact, careful = scratch((slots, len(decoders) * LANES), np.float64), is_careful(antennas)
    if not screening:
        fill_decoders(decoders, receivers.filters, links)
    for u in range(users):
        fill_row(bundles, u, wanted[u], beams, receivers)
    # Backwards, as the last RBG is still in the cache, and the next move begins with the first.
    for k in range(len(channels) - 1, -1, -1):
        aim(work.cursors[0], rbg_terms(curvature, links, k - 1))
        aim(work.cursors[1], channels[k - 1 : 0 if screening else k])
        for block in range(0 if screening else len(decoders)):
            if _any_slots(bundles.size[block * LANES : (block + 1) * LANES]):
                fill_interference(
                    exact, channels[k], serving, decoders, beams, links, k, block, reception, careful, work.idle
                )
        for link in range(links.first[k + 1] - 1, links.first[k + 1 if screening else k] - 1, -1):
            fetch_link((beams, survey.candidates), links, link - AHEAD)
            u, i = links.user[link], links.slot[link]
            if wanted[u, i] and survey.kept_rbg[u, i] < 0:
                model = link_model(curvature, receivers.targets, links, link, k, serving[u])
                fill_staying(survey, beams, model, curvature.step_bound, links, link, k, step, work.idle)
        received = bounds.interference[k] if screening else exact
        count = (links.first[k + 1] - links.first[k]) * streams
        for b in range(curvature.cells):
            (terms, strength), has_gram = cell_terms(curvature, links, k, b), False
            for u in range(users):
                advance(work.cursors[0], 6)
                if serving[u] != b or not bundles.size[u] or (screening and bounds.doubtful[u]):
                    continue
                fetch(own_basis[max(k - 1, 0), u])
                fetch(own_mix[max(k - 1, 0), u])
                row, norm = bundles.slot[u, : bundles.size[u]], curvature.others_bound[k, u]
                chosen, needed = _choose(work, row, bounds.rivals[k, u] if screening else wanted[u], streams)
                if not chosen:
                    continue
                channel, places = (own_basis[k, u], own_mix[k, u], own_gain[k, u]), work.places[:chosen]
                own = user_positions(links, k, u, streams)
                _add_user_to_gram(work, channel[0], terms, strength, own, norm)
                for stage in range(_SIGNAL_ONLY if screening else _WHOLE, _WHOLE + 1):
                    whole = stage == _WHOLE
                    weak = 0.0 if whole else _weak_strength(bounds.to_beat[u], row, places, norm)
                    kept, dropped = _keep_terms(work, own, strength, count, tx, weak)
                    if whole and not has_gram:
                        _add_terms_to_gram(work.gram, rank, terms, count)
                        has_gram = True
                    for n in range(needed):
                        price_bundle(bundles, u, work.bundles[n], channel, terms, kept, dropped, norm, whole, work)
                    for n in range(needed):
                        _sum_streams(work.results, bundles.target_power[u], work.bundles[n], streams, whole)
                    reached = False
                    for j in places:
                        i = entry_at(row, (j,))
                        utility = _utility(work.results, j * streams) - entry_at(received, (i, u))
                        if not screening:
                            _write_edge(out, (u, i, k), utility, work.results, j * streams)
                        else:
                            reached |= utility >= bounds.to_beat[u, i]
                    if not reached:
                        break
                    bounds.doubtful[u] = whole
    release(bundles)
    release(work)
    release(reception)
    release(step)
    release((decoders, exact))


@subroutine
def _any_slots(sizes: np.ndarray) -> bool:
    found = False
    for size in sizes:
        found |= size > 0
    return found


@subroutine
def _choose(work: Workspace, row: np.ndarray, wanted: np.ndarray, streams: int) -> tuple[int, int]:
    """List the places of a row's `wanted` slots, and the bundles that hold them. Return the number of each."""
    chosen = needed = reached = 0
    for j in range(len(row)):
        set_entry(work.places, (chosen,), j)
        chosen += entry_at(wanted, (entry_at(row, (j,)),))
    for n in range(chosen):
        first = entry_at(work.places, (n,)) * streams
        while reached * LANES < first + streams:
            work.bundles[needed] = max(reached, first // LANES)
            reached, needed = work.bundles[needed] + 1, needed + 1
    return chosen, needed


@subroutine
def _add_terms_to_gram(gram: np.ndarray, rank: int, terms: np.ndarray, count: int) -> None:
    """Compute fᴴ f' for one of each two vectors, and mirror it for the other."""
    for v in range(len(terms)):
        for other in range(v, len(terms)):
            rows, first = min(count - other * LANES, LANES), rank + other * LANES
            conjugate_product(gram[v, first:], terms[other], (rows, 1), (terms.shape[1], STEP), terms[v], None)
            for r in range(rows if other > v else 0):
                for lane in range(LANES):
                    row = rank + v * LANES + lane
                    set_entry(gram, (other, row, 0, r), entry_at(gram, (v, first + r, 0, lane)))
                    set_entry(gram, (other, row, 1, r), -entry_at(gram, (v, first + r, 1, lane)))


@subroutine
def _weak_strength(to_beat: np.ndarray, row: np.ndarray, places: np.ndarray, norm: float) -> float:
    """The ω under which a term hardly matters to these rivals. A utility stands in for ‖T‖², and for λ if above ‖A‖."""
    least = math.inf
    for j in places:
        least = min(least, entry_at(to_beat, (entry_at(row, (j,)),)))
    return _WEAK * min(least, math.sqrt(least)) * math.sqrt(max(norm, least))


@subroutine
def _keep_terms(
    work: Workspace, own: tuple[int, int], strength: np.ndarray, count: int, tx: int, weak: float
) -> tuple[int, float]:
    """List the terms that are neither at the user's `own` positions nor `weak`. Return their number, and Σ weak ω."""
    (start, stop), rank, size = own, len(work.crowding), work.gram.shape[1]
    kept, dropped = 0, 0.0
    for a in range(rank):
        work.row_offsets[a] = a * STEP
    for r in range(count - (stop - start)):
        position = r if r < start else r + (stop - start)
        vector, lane = position // LANES, position % LANES
        set_entry(work.term_offsets, (kept,), vector * tx * STEP + lane)
        set_entry(work.lane_offsets, (kept,), vector * size * STEP + lane)
        set_entry(work.row_offsets, (rank + kept,), (rank + position) * STEP)
        set_entry(work.share, (kept,), entry_at(flat(work.lane_share), (position,)))
        weight = entry_at(flat(strength), (position,))
        kept, dropped = kept + (weight >= weak), dropped + weight * (weight < weak)
    return kept, dropped


@subroutine
def _add_user_to_gram(
    work: Workspace, basis: np.ndarray, terms: np.ndarray, strength: np.ndarray, own: tuple[int, int], norm: float
) -> None:
    """Compute the terms' shares, Qᴴ f for the user's basis Q, and from those `crowding`."""
    inverse = 1.0 / max(norm, SMALLEST_BOUND)
    for v in range(len(terms)):
        store(work.lane_share, (v, 0), narrow(load(strength, (v, 0)) * (outside(v, own[0], own[1]) * inverse)))
        inner_products(work.gram[v], basis, terms[v], work.idle)
    for a in range(len(work.crowding)):
        for other in range(a, len(work.crowding)):
            sums = single(0j)
            for v in range(len(terms)):
                weighted = load(work.gram, (v, a, 0)) * load(work.lane_share, (v, 0))
                sums = mul_add(weighted, conj(load(work.gram, (v, other, 0))), sums)
            store(work.crowding, (a, other, 0), single(complex(total(real(sums)), total(imaginary(sums)))))


@subroutine
def _sum_streams(results: np.ndarray, target_power: np.ndarray, bundle: int, streams: int, whole: bool) -> None:
    """For the slots that begin in a bundle, sum the streams into the first, and scale the candidate to the limit.

    Unless `whole`, its power is unknown, and the scale is the best that any power could give. The signal is then raised
    by the most that the dropped terms can take off the residual ‖T − gᴴ V̂‖².
    """
    first = bundle * LANES
    power = signal = leakage = double(0.0)
    for c in range(streams):
        power += load(results, (POWER, first + c))
        signal += load(results, (SIGNAL, first + c))
        leakage += load(results, (LEAKAGE, first + c))
    if whole:
        scale = sqrt(reciprocal(maximum(power, 1.0)))
        store(results, (POWER, first), maximum(power, 0.0) * scale * scale)
    else:
        signal = maximum(signal, 0.0)
        scale = signal * reciprocal(maximum(maximum(2.0 * leakage, signal), 1e-300))
    signal, leakage = signal * scale, leakage * scale * scale
    if not whole:
        signal += 2.0 * sqrt(maximum((load(target_power, (bundle, 0)) - signal + leakage) * power, 0.0))
    store(results, (SIGNAL, first), signal)
    store(results, (LEAKAGE, first), leakage)


@subroutine
def _utility(results: np.ndarray, position: int) -> float:
    """ξ but for the interference."""
    return entry_at(results, (SIGNAL, position)) - entry_at(results, (LEAKAGE, position))


@subroutine
def _write_edge(out: Edges, edge: tuple[int, int, int], utility: float, results: np.ndarray, position: int) -> None:
    set_entry(out.utility, edge, utility)
    set_entry(out.signal, edge, entry_at(results, (SIGNAL, position)))
    set_entry(out.candidate_power, edge, entry_at(results, (POWER, position)))
    set_entry(out.bound, edge, entry_at(results, (BOUND, position)))
