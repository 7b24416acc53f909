"""An iteration's first move, RBG by RBG, so that the channels are read from memory once: Γ and Y, then L, then D."""

import numpy as np

from mumimo_gym.compiler.jit import kernel
from mumimo_gym.compiler.prefetch import aim, fetch
from mumimo_gym.compiler.scratch import release, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.prepare.curvature import fill_bounds, norm_space
from mumimo_gym.solver.kernels.prepare.direction import add_direction, fill_responses, link_model, step_space
from mumimo_gym.solver.kernels.prepare.reception import fill_receivers, reception_space
from mumimo_gym.solver.kernels.prepare.terms import cell_terms, fill_terms, plan_terms, rbg_terms, term_space
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, is_careful


@kernel
def fill_prepared(
    channels: np.ndarray,
    serving: np.ndarray,
    weights: np.ndarray,
    links: Links,
    beams: np.ndarray,
    anchors: np.ndarray,
    receivers: Receivers,
    curvature: Curvature,
    directions: np.ndarray,
    antennas: Antennas,
) -> None:
    """Write the receivers, the curvature and the directions into the last three arguments, which start as zeros."""
    channels, beams, anchors = as_channels(channels, antennas), as_beams(beams, antennas), as_beams(anchors, antennas)
    receivers, curvature = as_receivers(receivers, antennas), as_curvature(curvature, antennas)
    directions, cursors = as_beams(directions, antennas), scratch((2, 2), np.int64)
    reception, plan = reception_space(antennas), term_space(links, antennas)
    norms, step = norm_space(links, antennas), step_space(links, antennas)
    for k in range(len(channels)):
        aim(cursors[0], channels[k + 1 : k + 2])
        aim(cursors[1], rbg_terms(curvature, links, k + 1))
        fill_receivers(
            receivers, channels[k], serving, weights, beams, links, k, reception, is_careful(antennas), cursors[1]
        )
        moves = plan_terms(plan, receivers.filters, links, k, links.first[k], links.first[k + 1])
        for b in range(curvature.cells):
            for link in range(links.first[k + 1], links.first[min(k + 2, len(channels))]):
                u, i = links.user[link], links.slot[link]
                if serving[u] == b:
                    fetch(beams[u, i])
                    fetch(anchors[u, i])
                    fetch(directions[u, i])
                    fetch(receivers.filters[u, i])
                    fetch(receivers.targets[u, i])
            terms, strength = cell_terms(curvature, links, k, b)
            fill_terms(terms, strength, channels[k, b], plan, moves, cursors[0])
            fill_bounds(curvature, serving, receivers.targets, links, k, b, norms, cursors[0])
            for link in range(links.first[k], links.first[k + 1]):
                u, i = links.user[link], links.slot[link]
                if serving[u] == b:
                    model = link_model(curvature, receivers.targets, links, link, k, b)
                    fill_responses(step, anchors[u, i], terms, cursors[0])
                    add_direction(directions[u, i], model, curvature.step_bound[u, i], step, cursors[0])
    release(reception)
    release(plan)
    release(norms)
    release(step)
    release((cursors,))
