"""Finds the few edges that might tempt a slot away from its RBG, so that the others need no pricing.

An edge's utility is ξ = ‖T‖² − ‖T − gᴴ V̂‖² − Tr(V̂ᴴ A V̂) − (interference received), so it is at most ‖T‖² less that
interference. An edge matters only if that bound reaches the slot's utility on its own RBG.

That utility comes directly from the slot's candidate, and rounds differently from `fill_edges`. So it is lowered by a
margin far above rounding. A user with any doubt is priced in full, and the schedule is the one that full pricing gives.
"""

import math

import numpy as np

from mumimo_gym.solver.kernels.curvature import own_power
from mumimo_gym.solver.kernels.direction import add_direction, link_model, project, step_space, surrogate_terms
from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers, Screen
from mumimo_gym.solver.kernels.matrices import squared_norm
from mumimo_gym.solver.kernels.memory import entry_at, set_entry
from mumimo_gym.solver.kernels.rows import power
from mumimo_gym.solver.kernels.scratch import release
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_curvature, as_receivers
from mumimo_gym.solver.kernels.terms import count_links

_RELATIVE_ERROR = 1e-4  # of ξ's terms; the measured one is near 1e-6
_BEAM_ERROR = 1e-5  # of a candidate, relative to the beam: a hundred float32 roundings
_SMALLEST_UTILITY = 1e-18  # below this, a beam may be switched off or a float32 utility may underflow


@kernel
def fill_screen(
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    interference: np.ndarray,
    out: Screen,
    antennas: Antennas,
) -> None:
    """Fill in the active slots of `out`, which starts with no candidates, no rivals, and nothing to beat."""
    targets, curvature = as_receivers(receivers, antennas).targets, as_curvature(curvature, antennas)
    beams, candidates, space = as_beams(beams, antennas), as_beams(out.candidates, antennas), step_space(antennas)
    for k in range(len(interference)):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            model, bound = link_model(curvature, targets, links, link, k, serving[u]), curvature.step_bound[u, i]
            beam, candidate = beams[u, i], candidates[u, i]
            add_direction(candidate, beam, model, bound, space)
            project(candidate, beam, candidate, 1.0)
            signal, leakage = surrogate_terms(candidate, model, space)
            ceiling = squared_norm(model.targets) * (1 + _RELATIVE_ERROR)
            pull_power = own_power(curvature, links, link, serving[u]) * ceiling
            error = _rounding(power(beam) + power(candidate), signal, leakage, pull_power, curvature.bound[u, i])
            to_beat = signal - leakage - error - interference[k, i, u]
            doubtful = to_beat <= _SMALLEST_UTILITY or count_links(links, k, u) > 1
            out.to_beat[u, i] = 0.0 if doubtful else to_beat
            for other in range(0 if doubtful else len(interference)):
                if other != k and ceiling - entry_at(interference, (other, i, u)) >= to_beat:
                    set_entry(out.rivals, (other, u, i), 1)
    release(space)


@subroutine
def _rounding(size: float, signal: float, leakage: float, pull_power: float, bound: float) -> float:
    """How far rounding may move signal − leakage. `size` is ‖V‖² + ‖V̂‖², `pull_power` at least ‖Λ‖², `bound` λ."""
    shift = _BEAM_ERROR * math.sqrt(size)
    slope = 2 * (math.sqrt(pull_power) + math.sqrt(bound * leakage))
    return _RELATIVE_ERROR * (abs(signal) + leakage) + shift * (slope + shift * bound)
