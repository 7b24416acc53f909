"""The curvature matrices L in factored form, and their norms λ."""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.matrices import abs2
from mumimo_gym.solver.kernels.memory import entry_at
from mumimo_gym.solver.kernels.reception import user_span
from mumimo_gym.solver.kernels.rows import combine, gram_triangle, power, set_scaled
from mumimo_gym.solver.kernels.shapes import Antennas, as_channels, as_curvature, as_receivers, counts, ending

_WEAKEST_GAIN = 1e-30  # a channel 300 dB below the noise counts as none, as float32 cannot square it


@kernel
def fill_curvature(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    out: Curvature,
    gram: np.ndarray,
    overlaps: np.ndarray,
    antennas: Antennas,
) -> None:
    """L = Σ Hᴴ W Wᴴ H over an RBG's links, with H from the cell in question to each link's user.

    A cell's slots on one RBG share that L. `gram` and `overlaps` are square scratch for one RBG's rows and links.
    """
    _, _, streams, width = counts(antennas)
    channels, out, receivers = (
        as_channels(channels, antennas),
        as_curvature(out, antennas),
        as_receivers(receivers, antennas),
    )
    for k in range(channels.shape[0]):
        first, last = links.first[k], links.first[k + 1]
        for b in range(channels.shape[1]):
            rows, strength = (
                out.rows[b, first * streams : last * streams],
                out.strength[b, first * streams : last * streams],
            )
            for link in range(first, last):
                u, i, r = links.user[link], links.slot[link], (link - first) * streams
                combine(ending(rows[r:], (streams, 2, width)), receivers.unit_filters[u, i], channels[k, b, u], False)
                for c in range(streams):
                    strength[r + c] = receivers.filter_power[u, i, c]
            gram_triangle(gram, rows, 0)
            _fill_overlaps(overlaps, gram, strength, last - first, streams)
            trace = 0.0
            for r in range(len(rows)):
                strength[r] *= _normalise(rows[r], gram[r, r].real)
                trace += strength[r]
            bound = _norm_without(overlaps, last - first, 0, 0)
            for u in range(len(serving)):
                if serving[u] == b:
                    start, stop = user_span(links, k, u)
                    out.others_bound[k, u] = _norm_without(overlaps, last - first, start - first, stop - first)
                    for link in range(start, stop):
                        out.bound[u, links.slot[link]], out.trace[u, links.slot[link]] = bound, trace


@subroutine
def fill_rows(
    rows: np.ndarray, strength: np.ndarray, channel: np.ndarray, unit_filters: np.ndarray, filter_power: np.ndarray
) -> float:
    """The d columns of Hᴴ W, as unit `rows` and their squared lengths. Returns the sum of those."""
    combine(rows, unit_filters, channel, False)
    trace = 0.0
    for c in range(len(rows)):
        strength[c] = filter_power[c] * _normalise(rows[c], power(rows[c]))
        trace += strength[c]
    return trace


@subroutine
def _normalise(row: np.ndarray, gain: float) -> float:
    """Scale a row of squared length `gain` to length 1, or to 0 if it is too weak. Returns the gain that is left."""
    usable = gain > _WEAKEST_GAIN
    set_scaled(row, 1.0 / math.sqrt(gain) if usable else 0.0, row)
    return gain if usable else 0.0


@subroutine
def _fill_overlaps(out: np.ndarray, gram: np.ndarray, strength: np.ndarray, count: int, streams: int) -> None:
    """Each pair of links' part of ‖L‖²_F = Σ ω ω' |fᴴ f'|², in the lower triangle."""
    for link in range(count):
        for other in range(link):
            overlap = 0.0
            for c in range(streams):
                r, row = link * streams + c, 0.0
                for e in range(streams):
                    row += entry_at(strength, (other * streams + e,)) * abs2(entry_at(gram, (r, other * streams + e)))
                overlap += entry_at(strength, (r,)) * row
            out[link, other] = 2 * overlap
        out[link, link] = own_overlap(gram, strength, link * streams, streams)


@subroutine
def own_overlap(gram: np.ndarray, strength: np.ndarray, start: int, streams: int) -> float:
    """‖gᴴ g‖²_F of the link whose rows begin at `start`, from the lower triangle of `gram`."""
    overlap = 0.0
    for r in range(start, start + streams):
        for s in range(start, r + 1):
            overlap += (1 if r == s else 2) * strength[r] * strength[s] * abs2(gram[r, s])
    return overlap


@subroutine
def _norm_without(overlaps: np.ndarray, count: int, skip_start: int, skip_stop: int) -> float:
    """‖L‖_F without a range of links. Subtracting them from the total would cancel."""
    squared = 0.0
    for link in range(count):
        if not skip_start <= link < skip_stop:
            row = 0.0
            for other in range(link + 1):
                row += 0.0 if skip_start <= other < skip_stop else entry_at(overlaps, (link, other))
            squared += row
    return math.sqrt(squared)
