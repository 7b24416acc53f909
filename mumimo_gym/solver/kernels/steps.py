"""The projected beam step V ← P(Z + α D), with D = (Λ − L Z) / λ, on a slot's own RBG or as a candidate on another.

`products` is scratch with room for the inner products of one RBG's rows and one beam.
"""

import math

import numpy as np

from mumimo_gym.solver.kernels.curvature import fill_rows
from mumimo_gym.solver.kernels.jit import kernel, subroutine, view
from mumimo_gym.solver.kernels.lanes import LANES, mul_add
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.matrices import abs2, scaled, squared_norm
from mumimo_gym.solver.kernels.memory import entry_at, load, store
from mumimo_gym.solver.kernels.reception import user_span
from mumimo_gym.solver.kernels.rows import combine, inner_products, power, set_scaled
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, counts, ending

# A dying beam alone on its RBG has λ → 0 and a step that overflows. Raising λ until the step is this long changes
# nothing that survives the projection.
LONGEST_STEP = 1e9
SMALLEST_BOUND = 1e-150  # stands in for λ = 0, where everything that λ divides is 0 as well
# A stream below this share of the power limit is switched off, before it turns denormal and slows everything.
DEAD_POWER = 1e-24

Own = tuple[np.ndarray, np.ndarray, np.ndarray]  # a slot's own term g = Hᴴ W as rows and strength, and its T
Others = tuple[np.ndarray, np.ndarray, int, int]  # an RBG's rows and strength, and the range of rows to leave out


@view
def own_of(curvature: Curvature, b: int, link: int, targets: np.ndarray) -> Own:
    streams = len(targets)
    rows = ending(curvature.rows[b, link * streams :], (streams, 2, curvature.rows.shape[3]))
    return rows, ending(curvature.strength[b, link * streams :], (streams,)), targets


@view
def others_of(curvature: Curvature, links: Links, b: int, k: int, start: int, stop: int, streams: int) -> Others:
    """RBG k as cell b sees it, without the links from `start` to `stop`."""
    first, last = links.first[k] * streams, links.first[k + 1] * streams
    return (
        curvature.rows[b, first:last],
        curvature.strength[b, first:last],
        start * streams - first,
        stop * streams - first,
    )


@kernel
def fill_directions(
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    anchors: np.ndarray,
    out: np.ndarray,
    products: np.ndarray,
    antennas: Antennas,
) -> None:
    """D of every link, which is 0 where λ is 0."""
    targets, curvature = as_receivers(receivers, antennas).targets, as_curvature(curvature, antennas)
    anchors, out, streams = as_beams(anchors, antennas), as_beams(out, antennas), counts(antennas)[2]
    for k in range(len(links.first) - 1):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            own = own_of(curvature, serving[u], link, targets[u, i])
            others = others_of(curvature, links, serving[u], k, link, link + 1, streams)
            _fill_direction(out[u, i], anchors[u, i], own, others, curvature.bound[u, i], products)


@kernel
def fill_stepped(
    links: Links, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray, out: np.ndarray, antennas: Antennas
) -> None:
    """P(Z + α D) of every link."""
    anchors, directions, out = as_beams(anchors, antennas), as_beams(directions, antennas), as_beams(out, antennas)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        _project(out[u, i], anchors[u, i], directions[u, i], alpha[u, i])


@kernel
def fill_candidates(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    edge_bound: np.ndarray,
    chosen: np.ndarray,
    out: np.ndarray,
    own_rows: np.ndarray,
    own_strength: np.ndarray,
    products: np.ndarray,
    antennas: Antennas,
) -> None:
    """The candidate (`v_cand`) of each slot on its `chosen` RBG. `own_rows` and `own_strength` are scratch.

    An edge's L holds the slot's own term and the other users' links, never its user's other slots.
    """
    channels, curvature = as_channels(channels, antennas), as_curvature(curvature, antennas)
    beams, out, own_rows = as_beams(beams, antennas), as_beams(out, antennas), as_beams(own_rows, antennas)
    receivers, streams = as_receivers(receivers, antennas), counts(antennas)[2]
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        b, k = serving[u], chosen[u, i]
        if k < 0:
            continue
        start, stop = user_span(links, k, u)
        if start == link and stop == link + 1:
            # This is the L of the beam step. Taking λ from there gives the same bits however the edge was priced.
            own, bound = own_of(curvature, b, link, receivers.targets[u, i]), curvature.bound[u, i]
        else:
            fill_rows(
                own_rows, own_strength, channels[k, b, u], receivers.unit_filters[u, i], receivers.filter_power[u, i]
            )
            own, bound = (own_rows, ending(own_strength, (streams,)), receivers.targets[u, i]), edge_bound[u, i, k]
        others = others_of(curvature, links, b, k, start, stop, streams)
        fill_candidate(out[u, i], beams[u, i], own, others, bound, products)


@kernel
def fill_surrogates(
    serving: np.ndarray,
    targets: np.ndarray,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    out: np.ndarray,
    products: np.ndarray,
) -> None:
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links of each RBG, added to the zeros in `out` (K,)."""
    for k in range(len(out)):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            own = own_of(curvature, serving[u], link, targets[u, i])
            others = others_of(curvature, links, serving[u], k, link, link + 1, beams.shape[2])
            signal, leakage = surrogate_terms(beams[u, i], own, others, products)
            out[k] += signal - leakage


@subroutine
def surrogate_terms(beam: np.ndarray, own: Own, others: Others, products: np.ndarray) -> tuple[float, float]:
    """2 Re Tr(Vᴴ Λ) and Tr(Vᴴ L V)."""
    rows, strength, targets = own
    signal, leakage = 0.0, overlap_with(others, beam, None, products)
    inner_products(products, rows, beam, 0, 0)
    for r in range(len(rows)):
        for c in range(len(beam)):
            response = scaled(math.sqrt(strength[r]), products[c, r])
            signal += 2 * (response.conjugate() * targets[r, c]).real
            leakage += abs2(response)
    return signal, leakage


@subroutine
def overlap_with(others: Others, vectors: np.ndarray, weights: np.ndarray | None, products: np.ndarray) -> float:
    """Σ weight vᴴ A v over the `vectors`, where A = Σ ω f fᴴ over the others' rows."""
    rows, strength, skip_start, skip_stop = others
    inner_products(products, rows, vectors, 0, 0)
    result = 0.0
    for r in range(len(rows)):
        if not skip_start <= r < skip_stop:
            overlap = 0.0
            for c in range(len(vectors)):
                overlap += abs2(entry_at(products, (c, r))) * (1.0 if weights is None else weights[c])
            result += entry_at(strength, (r,)) * overlap
    return result


@subroutine
def fill_candidate(
    out: np.ndarray, beam: np.ndarray, own: Own, others: Others, bound: float, products: np.ndarray
) -> None:
    _fill_direction(out, beam, own, others, bound, products)
    _project(out, beam, out, 1.0)


@subroutine
def _fill_direction(
    out: np.ndarray, anchor: np.ndarray, own: Own, others: Others, bound: float, products: np.ndarray
) -> None:
    """out = (g (T − gᴴ Z) − Σ ω f fᴴ Z) / λ: a pull towards the slot's receiver, and a push away from the others."""
    rows, strength, targets = own
    own_power = 0.0
    for r in range(len(anchor)):
        own_power += strength[r]
    inverse = 1.0 / max(bound, math.sqrt(own_power * squared_norm(targets)) / LONGEST_STEP, SMALLEST_BOUND)
    inner_products(products, rows, anchor, 0, 0)
    for r in range(len(anchor)):
        length = math.sqrt(strength[r])
        for c in range(len(anchor)):
            products[c, r] = scaled(length * inverse, targets[r, c] - scaled(length, products[c, r]))
    combine(out, products, rows, False)

    rows, strength, skip_start, skip_stop = others
    inner_products(products, rows, anchor, 0, 0)
    for r in range(len(rows)):
        share = np.float32(0.0 if skip_start <= r < skip_stop else -entry_at(strength, (r,)) * inverse)
        for c in range(len(anchor)):
            products[c, r] = scaled(share, entry_at(products, (c, r)))
    combine(out, products, rows, True)


@subroutine
def _project(out: np.ndarray, anchor: np.ndarray, direction: np.ndarray, alpha: float) -> None:
    """out = P(Z + α D). `out` may be `direction`."""
    squared = 0.0
    for c in range(len(out)):
        for t in range(0, out.shape[2], LANES):
            store(out, (c, t), mul_add(alpha, load(direction, (c, t)), load(anchor, (c, t))))
        stream_power = power(out[c])
        if stream_power < DEAD_POWER:
            set_scaled(out[c], 0.0, out[c])
        squared += stream_power
    if squared > 1:
        for c in range(len(out)):
            set_scaled(out[c], 1.0 / math.sqrt(squared), out[c])
