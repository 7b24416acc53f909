"""Screening: each slot's candidate if it stays, and its *rivals*.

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
from mumimo_gym.compiler.lanes import LANES, double, inner, maximum, mul_add, only_lane, sqrt, widen
from mumimo_gym.compiler.memory import entry_at, flat, load, set_entry, store
from mumimo_gym.compiler.prefetch import aim, fetch
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Bounds, Curvature, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import pull_bound
from mumimo_gym.solver.kernels.prepare.direction import (
    DEAD_POWER,
    Model,
    StepSpace,
    add_direction,
    fill_responses,
    link_model,
    project,
    step_space,
    surrogate_terms,
)
from mumimo_gym.solver.kernels.prepare.reception import empty_decoders, fill_decoders, picked_up
from mumimo_gym.solver.kernels.prepare.terms import outside, rbg_terms, user_positions, vectors_for
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_curvature, as_receivers, as_survey

_RELATIVE_ERROR = 1e-4  # of ξ's terms; the measured one is near 1e-6
_BEAM_ERROR = 1e-5  # of a candidate, relative to the beam: a hundred float32 roundings
AHEAD = 3  # links, by which their beams are fetched early
_SMALLEST_UTILITY = 1e-18  # below this, a beam may be switched off or a float32 utility may underflow


class _Heard(NamedTuple):
    """Sums over the links of an RBG, each without the listener's own."""

    at_terms: np.ndarray  # ω |fᴴ V|², which over a link's positions is the interference that it gets, (vectors, LANES)
    blur: np.ndarray  # at least ‖H δV‖² at each user, if δV is rounding, (K, U padded)
    drift: np.ndarray  # the same, if δV is the beam step as well


@kernel
def fill_survey(
    channel_power: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    before: np.ndarray,
    beams: np.ndarray,
    survey: Survey,
    out: Bounds,
    antennas: Antennas,
) -> None:
    """Write `survey` and `out`, which start with nothing known. The receivers were found at the beams `before`."""
    receivers, curvature = as_receivers(receivers, antennas), as_curvature(curvature, antennas)
    before, beams = as_beams(before, antennas), as_beams(beams, antennas)
    survey, (rbgs, _, users), streams = as_survey(survey, antennas), channel_power.shape, beams.shape[2]
    step, heard, cursor = step_space(links, antennas), _heard(links, streams, rbgs, users), scratch((2,), np.int64)
    for k in range(rbgs):
        aim(cursor, rbg_terms(curvature, links, k + 1))
        clear(heard.at_terms)
        for link in range(links.first[k], links.first[k + 1]):
            fetch_link((before, beams, survey.candidates), links, link + AHEAD)
            u, i = links.user[link], links.slot[link]
            model = link_model(curvature, receivers.targets, links, link, k, serving[u])
            fill_staying(survey, beams, model, curvature.step_bound, links, link, k, step, cursor)
            _add_heard(heard, u, k, before[u, i], beams[u, i], model, step.responses, channel_power[k, serving[u]])
            if survey.kept_rbg[u, i] == k:
                out.to_beat[u, i] = _least_value(
                    beams[u, i], survey.candidates[u, i], model, curvature.bound[u, i], step
                )
        _subtract_interference(out, heard, receivers.filters, links, k)
    _bound_interference(out.interference, receivers, links, heard.drift)
    _mark_rivals(out, survey.kept_rbg, receivers.targets, links)
    release(step)
    release(heard)
    release((cursor,))


@subroutine
def fetch_link(arrays: tuple[np.ndarray, ...], links: Links, link: int) -> None:
    """Fetch a link's rows of some beams, if there is such a link. They lie too far apart for the processor to guess."""
    if 0 <= link < len(links.user):
        for beams in arrays:
            fetch(beams[links.user[link], links.slot[link]])


@subroutine
def fill_staying(
    out: Survey,
    beams: np.ndarray,
    model: Model,
    step_bound: np.ndarray,
    links: Links,
    link: int,
    k: int,
    space: StepSpace,
    upcoming: np.ndarray,
) -> None:
    """Write a link's candidate on its own RBG k, if its user has no other link there. Its responses stay in `space`."""
    u, i = links.user[link], links.slot[link]
    fill_responses(space, beams[u, i], model.terms, upcoming)
    start, stop = user_positions(links, k, u, len(model.targets))
    if stop - start == len(model.targets):
        add_direction(out.candidates[u, i], model, step_bound[u, i], space, upcoming)
        project(out.candidates[u, i], beams[u, i], out.candidates[u, i], 1.0)
        out.kept_rbg[u, i] = k


@view
def _heard(links: Links, streams: int, rbgs: int, users: int) -> _Heard:
    blur, drift = scratch((rbgs, users), np.float64), scratch((rbgs, users), np.float64)
    clear(blur)
    clear(drift)
    return _Heard(scratch((vectors_for(links.most * streams), LANES), np.float64), blur, drift)


@subroutine
def _add_heard(
    heard: _Heard,
    u: int,
    k: int,
    before: np.ndarray,
    beam: np.ndarray,
    model: Model,
    responses: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Add a link of user u on RBG k. `gains` is ‖H‖² from its cell to every user."""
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
        store(heard.blur, (k, first), mul_add(gain, blur * blur, load(heard.blur, (k, first))))
        store(heard.drift, (k, first), mul_add(gain, drift * drift, load(heard.drift, (k, first))))


@subroutine
def _least_value(beam: np.ndarray, candidate: np.ndarray, model: Model, bound: float, space: StepSpace) -> float:
    """The least that the first two terms of ξ can be, from those of the `beam` itself. `bound` is λ.

    A projected step of length s raises them by at least λ s², if the beam is within the power limit.
    """
    signal, leakage = surrogate_terms(model, space)
    pull, step, squared = pull_bound(model.strength, model.own, model.targets), distance(beam, candidate), power(beam)
    shift = _BEAM_ERROR * math.sqrt(squared + power(candidate)) + math.sqrt(len(beam) * DEAD_POWER)
    shift += max(squared - 1, 0.0)
    root = math.sqrt(leakage) + math.sqrt(bound) * step  # its square is at least the candidate's leakage
    slope, size = 2 * (pull + math.sqrt(bound) * root), abs(signal) + 2 * pull * step + root * root
    gained = bound * max(step - shift, 0.0) ** 2
    return signal - leakage + gained - _RELATIVE_ERROR * size - shift * (slope + shift * bound)


@subroutine
def _subtract_interference(out: Bounds, heard: _Heard, filters: np.ndarray, links: Links, k: int) -> None:
    """Complete `to_beat` for RBG k's links, by the most interference that they can get there."""
    streams = filters.shape[3]
    for link in range(links.first[k], links.first[k + 1]):
        u, i, interference = links.user[link], links.slot[link], 0.0
        for e in range(streams):
            interference += entry_at(flat(heard.at_terms), ((link - links.first[k]) * streams + e,))
        root = math.sqrt(interference) + math.sqrt(heard.blur[k, u] * squared_norm(filters[u, i]))
        out.to_beat[u, i] -= root * root
        out.doubtful[u] |= not out.to_beat[u, i] > _SMALLEST_UTILITY


@subroutine
def _bound_interference(out: np.ndarray, receivers: Receivers, links: Links, drift: np.ndarray) -> None:
    decoders = empty_decoders(receivers.filters)
    fill_decoders(decoders, receivers.filters, links)
    for block in range(len(decoders)):
        for i in range(decoders.shape[1]):
            decoder, squared = decoders[block, i], double(0.0)
            for m in range(len(decoder)):
                squared += load(decoder, (m, m, 0))
            for k in range(len(out)):
                root = sqrt(picked_up(decoder, receivers.covariances[k, block]))
                root = maximum(root - sqrt(squared * load(drift, (k, block * LANES))), 0.0)
                store(out, (k, i, block * LANES), root * root)
    release((decoders,))


@subroutine
def _mark_rivals(out: Bounds, held: np.ndarray, targets: np.ndarray, links: Links) -> None:
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        if not out.doubtful[u]:
            most = squared_norm(targets[u, i]) * (1 + _RELATIVE_ERROR) - out.to_beat[u, i]
            own, tempted = held[u, i], False
            for k in range(len(out.rivals)):
                is_rival = (entry_at(out.interference, (k, i, u)) <= most) & (k != own)
                set_entry(out.rivals, (k, u, i), is_rival)
                tempted |= is_rival
            out.tempted[u, i] = tempted
