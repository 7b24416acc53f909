"""What users receive, one user in each lane: rates, the auxiliary variables Γ and Y, and interference.

Everything after the product H V is float64, and so is that product where `careful`. In float32 the
noise would vanish beside strong interference.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.algebra.lane_matrices import column_product, factor_plus_identity
from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.algebra.rows import inner_products
from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, maximum, mul_add, only_lane, widen
from mumimo_gym.compiler.memory import entry_at, load, set_entry, store
from mumimo_gym.compiler.prefetch import aim
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_receivers, counts, is_careful


class ReceptionSpace(NamedTuple):
    received: np.ndarray  # conj(H V) of one link, float32 (Mr, d, 2, LANES)
    precise: np.ndarray  # the same in float64, if `careful`
    covariance: np.ndarray  # (Mr, Mr, 2, LANES), upper triangle
    filters: np.ndarray  # (d, Mr, 2, LANES)
    targets: np.ndarray  # (d, d, 2, LANES)
    pivots: np.ndarray  # a factor's excess, then the inverse pivots of R and of Cᴴ


@view
def reception_space(antennas: Antennas) -> ReceptionSpace:
    rx, _, streams, _ = counts(antennas)
    return ReceptionSpace(
        scratch((rx, streams, 2, LANES), np.float32),
        scratch((rx, streams, 2, LANES), np.float64),
        scratch((rx, rx, 2, LANES), np.float64),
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
    received, precise, covariance, filters, targets, pivots = space
    for group in range(links.first_group[k], links.first_group[k + 1]):
        clear(covariance)
        clear(filters)
        for link in range(links.first[k], links.first[k + 1]):
            u = links.user[link]
            own = only_lane(u % LANES if links.group[link] == group else -1)
            channel, beam = channels[serving[u], links.block[group]], beams[u, links.slot[link]]
            if careful:
                _receive_precisely(precise, channel, beam)
                _add_link(covariance, filters, precise, widen(own))
            else:
                _receive(received, channel, beam, upcoming)
                _add_link(covariance, filters, received, own)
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
    space: ReceptionSpace,
    careful: bool,
    upcoming: np.ndarray,
) -> None:
    """The last term of ξ: what each slot's filter W would pick up from the other users on RBG k.

    `decoders` is (blocks, N, Mr, Mr, LANES), from `set_decoder`, and `out` is (N, U) with U padded to whole blocks.
    """
    received, covariance = space.received, space.covariance
    for block in range(len(decoders)):
        clear(covariance)
        for link in range(links.first[k], links.first[k + 1]):
            u = links.user[link]
            channel, beam, others = (
                channels[serving[u], block],
                beams[u, links.slot[link]],
                1.0 - only_lane(u - block * LANES),
            )
            if careful:
                _receive_precisely(space.precise, channel, beam)
                _add_interference(covariance, space.precise, widen(others))
            else:
                _receive(received, channel, beam, upcoming)
                _add_interference(covariance, received, others)
        for i in range(decoders.shape[1]):
            picked_up = double(0.0)
            for m in range(len(covariance)):
                row = load(covariance, (m, m, 0, 0)) * load(decoders, (block, i, m, m, 0))
                for n in range(m + 1, len(covariance)):
                    row = mul_add(load(covariance, (m, n, 0, 0)), load(decoders, (block, i, m, n, 0)), row)
                    row = mul_add(load(covariance, (m, n, 1, 0)), load(decoders, (block, i, n, m, 0)), row)
                picked_up += row
            store(out, (i, block * LANES), maximum(picked_up, 0.0))


@subroutine
def set_decoder(out: np.ndarray, lane: int, filters: np.ndarray) -> None:
    """Put W Wᴴ into one lane of `out` (Mr, Mr, LANES): twice its real parts above the diagonal, imaginary below."""
    for m in range(len(filters)):
        for n in range(m, len(filters)):
            entry = 0j
            for c in range(filters.shape[1]):
                entry = add_outer(entry, filters[m, c], filters[n, c])
            set_entry(out, (n, m, lane), 2 * entry.imag)
            set_entry(out, (m, n, lane), entry.real if m == n else 2 * entry.real)


@subroutine
def _receive(out: np.ndarray, channels: np.ndarray, beam: np.ndarray, upcoming: np.ndarray) -> None:
    for m in range(len(channels)):
        inner_products(out[m], beam, channels[m], upcoming)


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
def _add_link(covariance: np.ndarray, signals: np.ndarray, received: np.ndarray, own: Any) -> None:
    """Add a link as the signal G in the lane where `own` is 1, and as interference in the other lanes."""
    _add_interference(covariance, received, 1.0 - own)
    for c in range(signals.shape[0]):
        for m in range(signals.shape[1]):
            store(signals, (c, m, 0), load(signals, (c, m, 0)) + conj(widen(load(received, (m, c, 0)) * own)))


@subroutine
def _add_interference(covariance: np.ndarray, received: np.ndarray, mask: Any) -> None:
    """Add H V Vᴴ Hᴴ to an upper triangle, where `mask` is 1. Adding all links and taking one off again would cancel."""
    for m in range(len(received)):
        for n in range(m, len(received)):
            entry = load(covariance, (m, n, 0))
            for c in range(received.shape[1]):
                first, second = widen(load(received, (m, c, 0)) * mask), widen(load(received, (n, c, 0)) * mask)
                entry = mul_add(conj(first), second, entry)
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
