"""The beam step V ← P(Z + α D) of every slot, on its own RBG or as a candidate on another."""

import numpy as np

from mumimo_gym.compiler.jit import kernel
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.memory import load, store
from mumimo_gym.compiler.prefetch import idle_cursor
from mumimo_gym.compiler.scratch import release, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.prepare.direction import (
    NO_TERM,
    Model,
    add_direction,
    fill_responses,
    link_model,
    project,
    step_space,
    surrogate_terms,
)
from mumimo_gym.solver.kernels.prepare.terms import (
    cell_terms,
    fill_terms,
    outside,
    plan_terms,
    term_space,
    user_positions,
    vectors_for,
)
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_curvature, as_receivers, counts


@kernel
def fill_stepped(
    links: Links, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray, out: np.ndarray, antennas: Antennas
) -> None:
    """P(Z + α D) of every link. `out` starts as zeros."""
    anchors, directions, out = as_beams(anchors, antennas), as_beams(directions, antennas), as_beams(out, antennas)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        project(out[u, i], anchors[u, i], directions[u, i], alpha[u, i])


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
    antennas: Antennas,
) -> None:
    """The candidate (`v_cand`) of each slot on its `chosen` RBG, where that is not −1. `out` starts as zeros there.

    An edge's L holds the slot's own term and the other users' links, never its user's other slots.
    """
    _, tx, streams, _ = counts(antennas)
    channels, curvature = as_channels(channels, antennas), as_curvature(curvature, antennas)
    beams, out, receivers = as_beams(beams, antennas), as_beams(out, antennas), as_receivers(receivers, antennas)
    space, plan, vectors = step_space(links, antennas), term_space(links, antennas), vectors_for(streams)
    own_terms, own_strength = scratch((vectors, tx, 2, LANES), np.float32), scratch((vectors, LANES), np.float64)
    others, idle = scratch((len(plan.sources), LANES), np.float64), idle_cursor()
    for held in range(len(channels)):
        for link in range(links.first[held], links.first[held + 1]):
            u, i = links.user[link], links.slot[link]
            b, k = serving[u], chosen[u, i]
            if k < 0:
                continue
            (terms, strength), (start, stop) = cell_terms(curvature, links, k, b), user_positions(links, k, u, streams)
            for v in range(len(terms)):
                store(others, (v, 0), load(strength, (v, 0)) * outside(v, start, stop))
            moves = plan_terms(plan, receivers.filters, links, held, link, link + 1)
            fill_terms(own_terms, own_strength, channels[k, b], plan, moves, idle)
            for own in (NO_TERM, 0):  # the other users' part of L, then the slot's own terms
                mine, targets = own != NO_TERM, receivers.targets[u, i]
                part = Model(own_terms if mine else terms, own_strength if mine else others, own, targets)
                fill_responses(space, beams[u, i], part.terms, idle)
                add_direction(out[u, i], part, edge_bound[u, i, k], space, idle)
            project(out[u, i], beams[u, i], out[u, i], 1.0)
    release(space)
    release(plan)
    release((own_terms, own_strength, others, idle))


@kernel
def fill_surrogates(
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    out: np.ndarray,
    antennas: Antennas,
) -> None:
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links of each RBG, added to the zeros in `out` (K,)."""
    space, idle = step_space(links, antennas), idle_cursor()
    for k in range(len(out)):
        for link in range(links.first[k], links.first[k + 1]):
            u = links.user[link]
            model = link_model(curvature, receivers.targets, links, link, k, serving[u])
            fill_responses(space, beams[u, links.slot[link]], model.terms, idle)
            signal, leakage = surrogate_terms(model, space)
            out[k] += signal - leakage
    release(space)
    release((idle,))
