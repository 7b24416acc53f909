"""The beam step V ← P(Z + α D) of every slot, on its own RBG or as a candidate on another."""

import numpy as np

from mumimo_gym.algebra.lane_matrices import set_columns
from mumimo_gym.compiler.jit import kernel
from mumimo_gym.compiler.lanes import LANES, only_lane, widen
from mumimo_gym.compiler.memory import load, store
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.prepare.direction import (
    NO_GROUP,
    Model,
    add_direction,
    link_model,
    project,
    step_space,
    surrogate_terms,
)
from mumimo_gym.solver.kernels.prepare.terms import fill_terms, normalise_filters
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
    rx, tx, streams, _ = counts(antennas)
    channels, curvature = as_channels(channels, antennas), as_curvature(curvature, antennas)
    beams, out, receivers = as_beams(beams, antennas), as_beams(out, antennas), as_receivers(receivers, antennas)
    space, filter_power = step_space(antennas), scratch((streams, LANES), np.float64)
    filters, unit = scratch((streams, rx, 2, LANES), np.float64), scratch((streams, rx, 2, LANES), np.float32)
    terms, strength = scratch((1, streams, tx, 2, LANES), np.float32), scratch((1, streams, LANES), np.float64)
    others = scratch((links.most_groups, streams, LANES), np.float64)
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        b, k = serving[u], chosen[u, i]
        if k < 0:
            continue
        model = link_model(curvature, receivers.targets, links, link, k, b)
        for g in range(len(model.terms)):
            kept = widen(1.0 - only_lane(u - links.block[links.first_group[k] + g] * LANES))
            for c in range(streams):
                store(others, (g, c, 0), load(model.strength, (g, c, 0)) * kept)
        clear(filters)
        set_columns(filters, model.lane, receivers.filters[u, i])
        normalise_filters(unit, filter_power, filters)
        fill_terms(terms[0], strength[0], channels[k, b, u // LANES], unit, filter_power)
        for own in (NO_GROUP, 0):  # the other users' part of L, then the slot's own term
            mine = own != NO_GROUP
            part = Model(terms if mine else model.terms, strength if mine else others, own, model.lane, model.targets)
            add_direction(out[u, i], beams[u, i], part, edge_bound[u, i, k], space, None)
        project(out[u, i], beams[u, i], out[u, i], 1.0)
    release(space)
    release((filter_power, filters, unit, terms, strength, others))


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
    space = step_space(antennas)
    for k in range(len(out)):
        for link in range(links.first[k], links.first[k + 1]):
            u = links.user[link]
            model = link_model(curvature, receivers.targets, links, link, k, serving[u])
            signal, leakage = surrogate_terms(beams[u, links.slot[link]], model, space, None)
            out[k] += signal - leakage
    release(space)
