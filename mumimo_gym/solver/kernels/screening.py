"""Finds the users whose slots all stay where they are, without pricing most of their edges.

An edge's utility is ξ = ‖T‖² − ‖T − gᴴ V̂‖² − Tr(V̂ᴴ A V̂) − (interference received), so it is at most ‖T‖² less that
interference. Only an edge whose bound reaches the slot's utility on its own RBG is priced, directly from its candidate.

That price rounds differently from `fill_edges`. So a user counts as settled only if every comparison holds by a
margin far above rounding; the others are priced in full, and the schedule is the one that full pricing gives.
"""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.curvature import fill_rows, own_overlap
from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.matrices import squared_norm
from mumimo_gym.solver.kernels.reception import user_span
from mumimo_gym.solver.kernels.rows import gram_triangle, power
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, counts, ending
from mumimo_gym.solver.kernels.steps import Others, Own, fill_candidate, others_of, overlap_with, surrogate_terms

_RELATIVE_ERROR = 1e-4  # of ξ's terms; the measured one is near 1e-6
_BEAM_ERROR = 1e-5  # of a candidate, relative to the beam: a hundred float32 roundings
_SMALLEST_UTILITY = 1e-18  # below this, a beam may be switched off or a float32 utility may underflow


class Scratch(NamedTuple):
    decoders: np.ndarray  # W Wᴴ of every slot, (U, N, Mr, Mr), upper triangles
    to_beat: np.ndarray  # the least that each slot's utility on its own RBG can be, (U, N)
    rows: np.ndarray  # one edge's own term and its candidate, float32 (2, d, 2, width)
    strength: np.ndarray  # of the own term, (d,)
    products: np.ndarray


@kernel
def fill_settled(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    rbg: np.ndarray,
    beams: np.ndarray,
    covariances: np.ndarray,
    settled: np.ndarray,
    scratch: Scratch,
    antennas: Antennas,
) -> None:
    """Clear `settled`, which starts true, for each user with a slot that might leave its RBG or go idle."""
    rx, _, streams, _ = counts(antennas)
    channels, beams = as_channels(channels, antennas), as_beams(beams, antennas)
    curvature, receivers = as_curvature(curvature, antennas), as_receivers(receivers, antennas)
    covariances, decoders = ending(covariances, (rx, rx)), ending(scratch.decoders, (rx, rx))
    rows, strength = as_beams(scratch.rows, antennas), ending(scratch.strength, (streams,))
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        _fill_decoder(decoders[u, i], receivers.filters[u, i])
    for sweep in range(2):  # the slots' own RBGs, then the others
        for k in range(len(covariances)):
            for u in range(len(serving)):
                start, stop = user_span(links, k, u)
                settled[u] &= stop - start <= 1
                others = others_of(curvature, links, serving[u], k, start, stop, streams)
                for turn in range(rbg.shape[1] if sweep else stop - start):
                    i = turn if sweep else links.slot[start]
                    if not settled[u] or (sweep and (rbg[u, i] < 0 or rbg[u, i] == k)):
                        continue
                    interference, uncertainty = _interference(covariances[k, u], decoders[u, i])
                    ceiling = squared_norm(receivers.targets[u, i]) * (1 + _RELATIVE_ERROR)
                    needed = scratch.to_beat[u, i] + interference - uncertainty if sweep else -math.inf
                    if ceiling < needed:
                        continue
                    filters, filter_power = receivers.unit_filters[u, i], receivers.filter_power[u, i]
                    own_power = fill_rows(rows[0], strength, channels[k, serving[u], u], filters, filter_power)
                    if _reachable(ceiling, own_power) < needed:
                        continue
                    own, bound = (rows[0], strength, receivers.targets[u, i]), curvature.bound[u, i]
                    if sweep:
                        bound = _edge_bound(own, others, curvature.others_bound[k, u], scratch.products)
                    fill_candidate(rows[1], beams[u, i], own, others, bound, scratch.products)
                    signal, leakage = surrogate_terms(rows[1], own, others, scratch.products)
                    error = _rounding(rows[1], beams[u, i], signal, leakage, own_power * ceiling, bound)
                    if sweep:
                        settled[u] = signal - leakage + error < needed
                    else:
                        scratch.to_beat[u, i] = signal - leakage - error - interference - uncertainty
                        settled[u] = scratch.to_beat[u, i] > _SMALLEST_UTILITY


@subroutine
def _reachable(ceiling: float, own_power: float) -> float:
    """A beam within the power limit has ‖gᴴ V̂‖ ≤ ‖g‖, which may fall short of ‖T‖."""
    return ceiling if own_power >= ceiling else (2 * math.sqrt(ceiling * own_power) - own_power) * (1 + _RELATIVE_ERROR)


@subroutine
def _fill_decoder(out: np.ndarray, filters: np.ndarray) -> None:
    for m in range(len(out)):
        for n in range(m, len(out)):
            entry = 0j
            for c in range(filters.shape[1]):
                entry += filters[m, c] * filters[n, c].conjugate()
            out[m, n] = entry


@subroutine
def _interference(covariance: np.ndarray, decoder: np.ndarray) -> tuple[float, float]:
    """Tr(Wᴴ M W) from two upper triangles, and how far full pricing may differ after rounding and cancellation."""
    diagonal = rest = 0.0
    for m in range(len(decoder)):
        diagonal += covariance[m, m].real * decoder[m, m].real
        for n in range(m + 1, len(decoder)):
            rest += (covariance[m, n] * decoder[m, n].conjugate()).real
    value = max(diagonal + 2 * rest, 0.0)
    return value, _RELATIVE_ERROR * value + 1e-13 * diagonal


@subroutine
def _edge_bound(own: Own, others: Others, others_bound: float, products: np.ndarray) -> float:
    """λ = ‖A + g gᴴ‖_F."""
    rows, strength, _ = own
    squared = others_bound**2 + 2 * overlap_with(others, rows, strength, products)
    gram_triangle(products, rows, 0)
    return math.sqrt(squared + own_overlap(products, strength, 0, len(rows)))


@subroutine
def _rounding(
    candidate: np.ndarray, beam: np.ndarray, signal: float, leakage: float, pull_power: float, bound: float
) -> float:
    """How far rounding may move signal − leakage. `pull_power` is at least ‖Λ‖², and `bound` is λ."""
    size = 0.0
    for c in range(len(beam)):
        size += power(beam[c]) + power(candidate[c])
    shift = _BEAM_ERROR * math.sqrt(size)
    slope = 2 * (math.sqrt(pull_power) + math.sqrt(bound * leakage))
    return _RELATIVE_ERROR * (abs(signal) + leakage) + shift * (slope + shift * bound)
