"""What users receive, one user in each lane: rates, the auxiliary variables Γ and Y, and interference.

Everything after the product H V is float64, and so is that product where `careful`. In float32 the
noise would vanish beside strong interference.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.algebra.lane_matrices import column_product, factor_plus_identity
from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, maximum, mul_add, only_lane, widen
from mumimo_gym.compiler.memory import entry_at, load, set_entry, store
from mumimo_gym.compiler.prefetch import aim
from mumimo_gym.compiler.product import conjugate_product
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_receivers, counts, is_careful

_RUN = 6  # the most links of a cell that share one pass over its channels


class ReceptionSpace(NamedTuple):
    rows: np.ndarray  # where in the beams each stream of a run of links lies
    received: np.ndarray  # conj(H V) of those streams, float32 (Mr, streams, 2, LANES)
    precise: np.ndarray  # the same of one link in float64, if `careful`
    covariance: np.ndarray  # (Mr, Mr, 2, LANES), upper triangle
    packed: np.ndarray  # the same, (Mr, Mr, LANES)
    filters: np.ndarray  # (d, Mr, 2, LANES)
    targets: np.ndarray  # (d, d, 2, LANES)
    pivots: np.ndarray  # a factor's excess, then the inverse pivots of R and of Cᴴ


@view
def reception_space(antennas: Antennas) -> ReceptionSpace:
    rx, _, streams, _ = counts(antennas)
    return ReceptionSpace(
        scratch((_RUN * streams,), np.int64),
        scratch((rx, _RUN * streams, 2, LANES), np.float32),
        scratch((rx, streams, 2, LANES), np.float64),
        scratch((rx, rx, 2, LANES), np.float64),
        scratch((rx, rx, LANES), np.float64),
        scratch((streams, rx, 2, LANES), np.float64),
        scratch((streams, streams, 2, LANES), np.float64),
        scratch((3, max(rx, streams), LANES), np.float64),
    )


@kernel
def fill_all_receivers(
    channels: np.ndarray,
    serving: np.ndarray,
    weights: np.ndarray,
    links: Links,
    beams: np.ndarray,
    out: Receivers,
    antennas: Antennas,
) -> None:
    """Write Γ and Y of every RBG into `out`, which starts as zeros. This serves callers that need no L."""
    channels, beams, out = as_channels(channels, antennas), as_beams(beams, antennas), as_receivers(out, antennas)
    space, cursor = reception_space(antennas), scratch((2,), np.int64)
    for k in range(len(channels)):
        aim(cursor, channels[k + 1 : k + 2])
        fill_receivers(out, channels[k], serving, weights, beams, links, k, space, is_careful(antennas), cursor)
    release(space)
    release((cursor,))


@subroutine
def fill_receivers(
    out: Receivers,
    channels: np.ndarray,
    serving: np.ndarray,
    weights: np.ndarray,
    beams: np.ndarray,
    links: Links,
    k: int,
    space: ReceptionSpace,
    careful: bool,
    upcoming: np.ndarray,
) -> None:
    """Γ = Gᴴ M⁻¹ G and Y = (M + G Gᴴ)⁻¹ G of RBG k's links, where G = H V and M is noise plus interference."""
    _, received, precise, covariance, _, filters, targets, pivots = space
    # A block's first group comes last, as its covariance is the one that leaves out a user's only link.
    for group in range(links.first_group[k + 1] - 1, links.first_group[k] - 1, -1):
        clear(covariance)
        clear(filters)
        first = stop = links.first[k]
        for link in range(first, links.first[k + 1]):
            u = links.user[link]
            own = only_lane(u % LANES if links.group[link] == group else -1)
            channel = channels[serving[u], links.block[group]]
            if careful:
                _receive_precisely(precise, channel, beams[u, links.slot[link]])
                _add_link(covariance, filters, precise, 0, widen(own))
            else:
                if link == stop:
                    first, stop = link, _receive_run(space, channel, serving, beams, links, link, k, upcoming)
                _add_link(covariance, filters, received, (link - first) * len(filters), own)
        _pack(out.covariances[k, links.block[group]], covariance)
        _solve_receivers(covariance, filters, targets, pivots)
        for link in range(links.first[k], links.first[k + 1]):
            if links.group[link] == group:
                u = links.user[link]
                _write_receiver(out, u, links.slot[link], math.sqrt(weights[u]), filters, targets, pivots[0])


@subroutine
def fill_interference(
    out: np.ndarray,
    channels: np.ndarray,
    serving: np.ndarray,
    decoders: np.ndarray,
    beams: np.ndarray,
    links: Links,
    k: int,
    block: int,
    space: ReceptionSpace,
    careful: bool,
    upcoming: np.ndarray,
) -> None:
    """What each slot's filter would pick up from the other users on RBG k, in one block of `out` (N, U padded)."""
    clear(space.covariance)
    streams, first, stop = len(space.filters), links.first[k], links.first[k]
    for link in range(first, links.first[k + 1]):
        u = links.user[link]
        channel, others = channels[serving[u], block], 1.0 - only_lane(u - block * LANES)
        if careful:
            _receive_precisely(space.precise, channel, beams[u, links.slot[link]])
            _add_interference(space.covariance, space.precise, 0, streams, widen(others))
        else:
            if link == stop:
                first, stop = link, _receive_run(space, channel, serving, beams, links, link, k, upcoming)
            _add_interference(space.covariance, space.received, (link - first) * streams, streams, others)
    _pack(space.packed, space.covariance)
    for i in range(len(out)):
        store(out, (i, block * LANES), picked_up(decoders[block, i], space.packed))


@subroutine
def _pack(out: np.ndarray, covariance: np.ndarray) -> None:
    """A *packed* Hermitian matrix (Mr, Mr, LANES) has its upper triangle's real parts, and the imaginary below."""
    for m in range(len(out)):
        for n in range(m, len(out)):
            store(out, (n, m, 0), load(covariance, (m, n, 1, 0)))
            store(out, (m, n, 0), load(covariance, (m, n, 0, 0)))


@subroutine
def picked_up(decoder: np.ndarray, covariance: np.ndarray) -> Any:
    """The last term of ξ, Tr(W Wᴴ M), from `fill_decoders` and a packed M."""
    result = double(0.0)
    for m in range(len(decoder)):
        row = double(0.0)
        for n in range(len(decoder)):
            row = mul_add(load(covariance, (m, n, 0)), load(decoder, (m, n, 0)), row)
        result += row
    return maximum(result, 0.0)


@view
def empty_decoders(filters: np.ndarray) -> np.ndarray:
    users, slots, rx, _ = filters.shape
    return scratch(((users + LANES - 1) // LANES, slots, rx, rx, LANES), np.float64)


@subroutine
def fill_decoders(out: np.ndarray, filters: np.ndarray, links: Links) -> None:
    """W Wᴴ of every slot, packed and doubled off the diagonal, (blocks, N, Mr, Mr, LANES)."""
    clear(out)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        _set_decoder(out[u // LANES, i], u % LANES, filters[u, i])


@subroutine
def _set_decoder(out: np.ndarray, lane: int, filters: np.ndarray) -> None:
    for m in range(len(filters)):
        for n in range(m, len(filters)):
            entry = 0j
            for c in range(filters.shape[1]):
                entry = add_outer(entry, filters[m, c], filters[n, c])
            set_entry(out, (n, m, lane), 2 * entry.imag)
            set_entry(out, (m, n, lane), entry.real if m == n else 2 * entry.real)


@subroutine
def _receive_run(
    space: ReceptionSpace,
    channels: np.ndarray,
    serving: np.ndarray,
    beams: np.ndarray,
    links: Links,
    first: int,
    k: int,
    upcoming: np.ndarray,
) -> int:
    """Receive the link `first`, and those right after it that are of the same cell. Return the link after the last."""
    (_, slots, streams, _, width), stop = beams.shape, first
    while stop < min(first + _RUN, links.first[k + 1]) and serving[links.user[stop]] == serving[links.user[first]]:
        for c in range(streams):
            row = (links.user[stop] * slots + links.slot[stop]) * streams + c
            set_entry(space.rows, ((stop - first) * streams + c,), row * 2 * width)
        stop += 1
    rows = space.rows[: (stop - first) * streams]
    for m in range(len(channels)):
        conjugate_product(space.received[m], beams, rows, (channels.shape[1], 1), channels[m], upcoming)
    return stop


@subroutine
def _receive_precisely(out: np.ndarray, channels: np.ndarray, beam: np.ndarray) -> None:
    for m in range(len(channels)):
        for c in range(len(beam)):
            entry = double(0j)
            for t in range(channels.shape[1]):
                factor = complex(entry_at(beam, (c, 0, t)), -entry_at(beam, (c, 1, t)))
                entry = mul_add(widen(load(channels, (m, t, 0))), factor, entry)
            store(out, (m, c, 0), entry)


@subroutine
def _add_link(covariance: np.ndarray, signals: np.ndarray, received: np.ndarray, first: int, own: Any) -> None:
    """Add the link whose streams begin at `first`: as the signal G where `own` is 1, and as interference elsewhere."""
    _add_interference(covariance, received, first, len(signals), 1.0 - own)
    for c in range(signals.shape[0]):
        for m in range(signals.shape[1]):
            signal = conj(widen(load(received, (m, first + c, 0)) * own))
            store(signals, (c, m, 0), load(signals, (c, m, 0)) + signal)


@subroutine
def _add_interference(covariance: np.ndarray, received: np.ndarray, first: int, streams: int, mask: Any) -> None:
    """Add H V Vᴴ Hᴴ to an upper triangle, where `mask` is 1. Adding all links and taking one off again would cancel."""
    for m in range(len(received)):
        for n in range(m, len(received)):
            entry = load(covariance, (m, n, 0))
            for c in range(streams):
                one, other = load(received, (m, first + c, 0)), load(received, (n, first + c, 0))
                entry = mul_add(conj(widen(one * mask)), widen(other * mask), entry)
            store(covariance, (m, n, 0), entry)


@subroutine
def _solve_receivers(covariance: np.ndarray, filters: np.ndarray, targets: np.ndarray, pivots: np.ndarray) -> None:
    """Turn G, given in `filters`, into Y C = M⁻¹ G C⁻ᴴ. Put Cᴴ in `targets`, and its excess in `pivots[0]`.

    `covariance` holds M − I on entry, and R with M = Rᴴ R on exit.
    """
    streams, rx = filters.shape[:2]
    factor_plus_identity(covariance, pivots[0], pivots[1])
    for c in range(streams):  # R⁻ᴴ G
        for m in range(rx):
            entry = load(filters, (c, m, 0))
            for n in range(m):
                entry -= conj(load(covariance, (n, m, 0))) * load(filters, (c, n, 0))
            store(filters, (c, m, 0), entry * load(pivots, (1, m, 0)))
    for c in range(streams):  # Γ
        for e in range(c, streams):
            store(targets, (c, e, 0), column_product(filters[c], filters[e]))
    factor_plus_identity(targets, pivots[0], pivots[2])
    for c in range(streams):  # times C⁻ᴴ
        for m in range(rx):
            entry = load(filters, (c, m, 0))
            for e in range(c):
                entry -= load(filters, (e, m, 0)) * load(targets, (e, c, 0))
            store(filters, (c, m, 0), entry * load(pivots, (2, c, 0)))
    for c in range(streams):  # R⁻¹ times
        for m in range(rx - 1, -1, -1):
            entry = load(filters, (c, m, 0))
            for n in range(m + 1, rx):
                entry -= load(covariance, (m, n, 0)) * load(filters, (c, n, 0))
            store(filters, (c, m, 0), entry * load(pivots, (1, m, 0)))


@subroutine
def _write_receiver(
    out: Receivers, u: int, i: int, root_weight: float, filters: np.ndarray, targets: np.ndarray, excess: np.ndarray
) -> None:
    (streams, rx), lane = filters.shape[:2], u % LANES
    squared = log_determinant = 0.0
    for c in range(streams):
        log_determinant += math.log1p(entry_at(excess, (c, lane)))
        for m in range(rx):
            entry = complex(entry_at(filters, (c, m, 0, lane)), entry_at(filters, (c, m, 1, lane)))
            squared += abs2(entry)
            out.filters[u, i, m, c] = scaled(root_weight, entry)
        for e in range(c, streams):
            entry = complex(entry_at(targets, (c, e, 0, lane)), entry_at(targets, (c, e, 1, lane)))
            out.targets[u, i, c, e] = scaled(root_weight, entry)
    out.rate[u, i], out.sensitivity[u, i] = log_determinant / math.log(2.0), squared / (rx * streams)
