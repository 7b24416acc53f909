"""The pass before pricing: the interference on every edge, each slot's candidate if it stays, and its *rivals*.

Rivals are the few RBGs that might tempt a slot away. An iteration that nobody observes prices only those.

An edge's utility is ξ = ‖T‖² − ‖T − gᴴ V̂‖² − Tr(V̂ᴴ A V̂) − (interference received), so it is at most ‖T‖² less that
interference. An edge matters only if that bound reaches the slot's utility on its own RBG.

That utility comes directly from the slot's candidate, and rounds differently from `fill_edges`. So it is lowered by a
margin far above rounding. A user with any doubt is priced in full, and the schedule is the one that full pricing gives.
"""

import math

import numpy as np

from mumimo_gym.algebra.matrices import squared_norm
from mumimo_gym.algebra.rows import power
from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.memory import entry_at, flat, set_entry
from mumimo_gym.compiler.prefetch import aim
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers, Survey
from mumimo_gym.solver.kernels.prepare.curvature import own_power
from mumimo_gym.solver.kernels.prepare.direction import (
    Model,
    StepSpace,
    add_direction,
    link_model,
    project,
    step_space,
    surrogate_terms,
)
from mumimo_gym.solver.kernels.prepare.reception import fill_interference, reception_space, set_decoder
from mumimo_gym.solver.kernels.prepare.terms import count_links, rbg_terms
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, is_careful

_RELATIVE_ERROR = 1e-4  # of ξ's terms; the measured one is near 1e-6
_BEAM_ERROR = 1e-5  # of a candidate, relative to the beam: a hundred float32 roundings
_SMALLEST_UTILITY = 1e-18  # below this, a beam may be switched off or a float32 utility may underflow


@kernel
def fill_survey(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    screened: bool,
    out: Survey,
    antennas: Antennas,
) -> None:
    """Write the survey into `out`, which starts as zeros. Its `to_beat` and `rivals` are filled only if `screened`."""
    channels, receivers = as_channels(channels, antennas), as_receivers(receivers, antennas)
    beams, candidates = as_beams(beams, antennas), as_beams(out.candidates, antennas)
    curvature, (_, slots, rx, _) = as_curvature(curvature, antennas), receivers.filters.shape
    reception, step, cursors = reception_space(antennas), step_space(antennas), scratch((2, 2), np.int64)
    decoders = scratch((channels.shape[2], slots, rx, rx, LANES), np.float64)
    clear(decoders)
    for n in range(out.kept_rbg.size):
        set_entry(flat(out.kept_rbg), (n,), -1)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        set_decoder(decoders[u // LANES, i], u % LANES, receivers.filters[u, i])
    for k in range(len(channels)):
        aim(cursors[0], channels[k + 1 : k + 2])
        aim(cursors[1], rbg_terms(curvature, links, k + 1))
        fill_interference(
            out.interference[k],
            channels[k],
            serving,
            decoders,
            beams,
            links,
            k,
            reception,
            is_careful(antennas),
            cursors[0],
        )
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            if count_links(links, k, u) > 1:
                continue
            model = link_model(curvature, receivers.targets, links, link, k, serving[u])
            add_direction(candidates[u, i], beams[u, i], model, curvature.step_bound[u, i], step, cursors[1])
            project(candidates[u, i], beams[u, i], candidates[u, i], 1.0)
            out.kept_rbg[u, i] = k
            if screened:
                least = _least_utility(candidates[u, i], beams[u, i], model, curvature.bound[u, i], step, cursors[0])
                least -= out.interference[k, i, u]
                out.to_beat[u, i] = least if least > _SMALLEST_UTILITY else 0.0
    for link in range(len(links.user) if screened else 0):
        u, i = links.user[link], links.slot[link]
        most = squared_norm(receivers.targets[u, i]) * (1 + _RELATIVE_ERROR) - out.to_beat[u, i]
        if out.to_beat[u, i]:
            for k in range(len(channels)):
                set_entry(out.rivals, (k, u, i), entry_at(out.interference, (k, i, u)) <= most)
            out.rivals[out.kept_rbg[u, i], u, i] = 0
    release(reception)
    release(step)
    release((cursors, decoders))


@subroutine
def _least_utility(
    candidate: np.ndarray, beam: np.ndarray, model: Model, bound: float, space: StepSpace, upcoming: np.ndarray
) -> float:
    """The first two terms of ξ, less all that rounding may move them. `bound` is λ."""
    signal, leakage = surrogate_terms(candidate, model, space, upcoming)
    pull_power = own_power(model.strength[model.own], model.lane) * squared_norm(model.targets)  # at least ‖Λ‖²
    shift = _BEAM_ERROR * math.sqrt(power(beam) + power(candidate))
    slope = 2 * (math.sqrt(pull_power) + math.sqrt(bound * leakage))
    return signal - leakage - _RELATIVE_ERROR * (abs(signal) + leakage) - shift * (slope + shift * bound)
