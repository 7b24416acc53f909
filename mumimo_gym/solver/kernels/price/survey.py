"""The pass before pricing: the interference on every edge, each slot's candidate if it stays, and its *rivals*.

Rivals are the few RBGs that might tempt a slot away. An iteration that nobody observes prices only those.

An edge's utility is ξ = ‖T‖² − ‖T − gᴴ V̂‖² − Tr(V̂ᴴ A V̂) − (interference received), so it is at most ‖T‖² less that
interference. An edge matters only if that bound reaches the slot's utility on its own RBG.

Screening reads no channels. The root of the interference is a norm ‖Wᴴ H V‖ over the other users' beams, so the beam
step has moved it by at most ‖W‖ ‖H‖ ‖ΔV‖ from what the receivers' covariances give. The utility on the slot's own RBG
is bounded from below, with a margin far above rounding. A user with any doubt is priced in full, and the schedule is
the one that full pricing gives.
"""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import squared_norm
from mumimo_gym.algebra.rows import distance, power
from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.lanes import LANES, inner, maximum, mul_add, only_lane, sqrt, widen
from mumimo_gym.compiler.memory import entry_at, flat, load, set_entry, store
from mumimo_gym.compiler.prefetch import aim
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import pull_bound
from mumimo_gym.solver.kernels.prepare.direction import (
    DEAD_POWER,
    Model,
    add_direction,
    fill_responses,
    link_model,
    project,
    step_space,
    surrogate_terms,
)
from mumimo_gym.solver.kernels.prepare.reception import fill_covariance, picked_up, reception_space, set_decoder
from mumimo_gym.solver.kernels.prepare.terms import outside, rbg_terms, user_positions, vectors_for
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, is_careful

_RELATIVE_ERROR = 1e-4  # of ξ's terms; the measured one is near 1e-6
_BEAM_ERROR = 1e-5  # of a candidate, relative to the beam: a hundred float32 roundings
_SMALLEST_UTILITY = 1e-18  # below this, a beam may be switched off or a float32 utility may underflow


class _Heard(NamedTuple):
    """Sums over the links of one RBG, each without the listener's own."""

    at_terms: np.ndarray  # ω |fᴴ V|², which over a link's positions is the interference that it gets, (vectors, LANES)
    blur: np.ndarray  # at least ‖H δV‖² at each user, if δV is rounding, (U padded,)
    drift: np.ndarray  # the same, if δV is the beam step as well


@kernel
def fill_survey(
    channels: np.ndarray,
    channel_power: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    before: np.ndarray,
    beams: np.ndarray,
    screened: bool,
    out: Survey,
    antennas: Antennas,
) -> None:
    """Write the survey into `out`, which starts as zeros. The receivers were found at the beams `before`."""
    channels, receivers = as_channels(channels, antennas), as_receivers(receivers, antennas)
    before, beams = as_beams(before, antennas), as_beams(beams, antennas)
    candidates = as_beams(out.candidates, antennas)
    curvature, (_, slots, rx, streams) = as_curvature(curvature, antennas), receivers.filters.shape
    reception, step, cursors = reception_space(antennas), step_space(links, antennas), scratch((2, 2), np.int64)
    blocks, heard = channels.shape[2], _heard(links, streams, channel_power.shape[2])
    decoders, packed = scratch((blocks, slots, rx, rx, LANES), np.float64), scratch((rx, rx, LANES), np.float64)
    lengths = scratch((slots, blocks * LANES), np.float64)
    clear(decoders)
    clear(lengths)
    for n in range(out.kept_rbg.size):
        set_entry(flat(out.kept_rbg), (n,), -1)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        set_decoder(decoders[u // LANES, i], u % LANES, receivers.filters[u, i])
        lengths[i, u] = math.sqrt(squared_norm(receivers.filters[u, i]))
    for k in range(len(channels)):
        aim(cursors[0], channels[k + 1 : k + 2])
        aim(cursors[1], rbg_terms(curvature, links, k + 1))
        clear(heard.at_terms)
        clear(heard.blur)
        clear(heard.drift)
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            model = link_model(curvature, receivers.targets, links, link, k, serving[u])
            fill_responses(step, beams[u, i], model.terms, cursors[1])
            start, stop = user_positions(links, k, u, streams)
            if stop - start == streams:
                add_direction(candidates[u, i], model, curvature.step_bound[u, i], step)
                project(candidates[u, i], beams[u, i], candidates[u, i], 1.0)
                out.kept_rbg[u, i] = k
            if screened:
                _add_heard(heard, u, before[u, i], beams[u, i], model, step.responses, channel_power[k, serving[u]])
                signal, leakage = surrogate_terms(model, step)
                least = _least_value(beams[u, i], candidates[u, i], signal, leakage, model, curvature.bound[u, i])
                out.to_beat[u, i] = least if stop - start == streams else 0.0
        for block in range(blocks):
            if not screened:
                careful = is_careful(antennas)
                fill_covariance(packed, channels[k], serving, beams, links, k, block, reception, careful, cursors[0])
            covariance = receivers.covariances[k, block] if screened else packed
            drift = sqrt(load(heard.drift, (block * LANES,)))
            for i in range(slots):
                interference = picked_up(decoders[block, i], covariance)
                if screened:
                    root = maximum(sqrt(interference) - drift * load(lengths, (i, block * LANES)), 0.0)
                    interference = root * root
                store(out.interference, (k, i, block * LANES), interference)
        if screened:
            _subtract_interference(out, heard, lengths, links, k, streams)
    if screened:
        _mark_rivals(out, receivers.targets, links)
    release(reception)
    release(step)
    release(heard)
    release((cursors, decoders, packed, lengths))


@view
def _heard(links: Links, streams: int, users: int) -> _Heard:
    at_terms = scratch((vectors_for(links.most * streams), LANES), np.float64)
    return _Heard(at_terms, scratch((users,), np.float64), scratch((users,), np.float64))


@subroutine
def _add_heard(
    heard: _Heard, u: int, before: np.ndarray, beam: np.ndarray, model: Model, responses: np.ndarray, gains: np.ndarray
) -> None:
    """Add a link of user u. `gains` is ‖H‖² from its cell to every user."""
    for v in range(len(model.terms)):
        sums, weight = load(heard.at_terms, (v, 0)), load(model.strength, (v, 0))
        weight *= outside(v, model.own, model.own + len(beam))
        for c in range(len(beam)):
            response = widen(load(responses, (v, c, 0)))
            sums = mul_add(inner(response, response), weight, sums)
        store(heard.at_terms, (v, 0), sums)
    blur = _BEAM_ERROR * math.sqrt(power(before) + power(beam) + DEAD_POWER)
    drift = blur + distance(before, beam)
    for first in range(0, len(gains), LANES):
        gain = load(gains, (first,)) * widen(1.0 - only_lane(u - first))
        store(heard.blur, (first,), mul_add(gain, blur * blur, load(heard.blur, (first,))))
        store(heard.drift, (first,), mul_add(gain, drift * drift, load(heard.drift, (first,))))


@subroutine
def _least_value(
    beam: np.ndarray, candidate: np.ndarray, signal: float, leakage: float, model: Model, bound: float
) -> float:
    """The least that the first two terms of ξ can be, given those of the `beam` itself. `bound` is λ.

    A projected step of length s raises them by at least λ s², if the beam is within the power limit.
    """
    pull, step, squared = pull_bound(model.strength, model.own, model.targets), distance(beam, candidate), power(beam)
    shift = _BEAM_ERROR * math.sqrt(squared + power(candidate)) + math.sqrt(len(beam) * DEAD_POWER)
    shift += max(squared - 1, 0.0)
    root = math.sqrt(leakage) + math.sqrt(bound) * step  # its square is at least the candidate's leakage
    slope, size = 2 * (pull + math.sqrt(bound) * root), abs(signal) + 2 * pull * step + root * root
    gained = bound * max(step - shift, 0.0) ** 2
    return signal - leakage + gained - _RELATIVE_ERROR * size - shift * (slope + shift * bound)


@subroutine
def _subtract_interference(out: Survey, heard: _Heard, lengths: np.ndarray, links: Links, k: int, streams: int) -> None:
    """Complete `to_beat` for RBG k's links, by the most interference that they can get there."""
    for link in range(links.first[k], links.first[k + 1]):
        u, i, interference = links.user[link], links.slot[link], 0.0
        for e in range(streams):
            interference += entry_at(flat(heard.at_terms), ((link - links.first[k]) * streams + e,))
        least = out.to_beat[u, i] - (math.sqrt(interference) + math.sqrt(heard.blur[u]) * lengths[i, u]) ** 2
        out.to_beat[u, i] = least if least > _SMALLEST_UTILITY else 0.0


@subroutine
def _mark_rivals(out: Survey, targets: np.ndarray, links: Links) -> None:
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        if out.to_beat[u, i]:
            most = squared_norm(targets[u, i]) * (1 + _RELATIVE_ERROR) - out.to_beat[u, i]
            for k in range(len(out.rivals)):
                set_entry(out.rivals, (k, u, i), entry_at(out.interference, (k, i, u)) <= most)
            out.rivals[out.kept_rbg[u, i], u, i] = 0
