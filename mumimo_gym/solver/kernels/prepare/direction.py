"""The direction D = (Λ − L Z) / λ of one slot, its projected step, and the value of its surrogate."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import scaled
from mumimo_gym.algebra.rows import inner_products, power, scale
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, inner, mul_add, narrow, only_lane, single, total, widen
from mumimo_gym.compiler.memory import entry_at, load, load_totals, store
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.prepare.terms import cell_groups
from mumimo_gym.solver.kernels.shapes import Antennas, counts

# A stream below this share of the power limit is switched off, before it turns denormal and slows everything.
DEAD_POWER = 1e-24
NO_GROUP = -1  # as `Model.own`: Λ is 0


class Model(NamedTuple):
    """L = Σ ω f fᴴ over some groups, and Λ = Σ √ω f T over the terms in one lane of the group `own`."""

    terms: np.ndarray  # (groups, d, Mt, 2, LANES)
    strength: np.ndarray  # (groups, d, LANES)
    own: int
    lane: int
    targets: np.ndarray  # T


class StepSpace(NamedTuple):
    products: np.ndarray  # conj(fᴴ Z), then the coefficient of f, of each term and column of Z: (d, d, 2, LANES)
    sums: np.ndarray  # D before its lanes are summed, (d, width, 2, LANES)


@view
def step_space(antennas: Antennas) -> StepSpace:
    _, _, streams, width = counts(antennas)
    sums = scratch((streams, width, 2, LANES), np.float32)
    clear(sums)
    return StepSpace(scratch((streams, streams, 2, LANES), np.float32), sums)


@view
def link_model(curvature: Curvature, targets: np.ndarray, links: Links, link: int, k: int, b: int) -> Model:
    """Return the `Model` of a link of cell b, on the RBG k that it holds."""
    (terms, strength), u = cell_groups(curvature, links, k, b), links.user[link]
    return Model(terms, strength, links.group[link] - links.first_group[k], u % LANES, targets[u, links.slot[link]])


@subroutine
def add_direction(
    out: np.ndarray, anchor: np.ndarray, model: Model, bound: float, space: StepSpace, upcoming: np.ndarray | None
) -> None:
    """Add (Λ − L Z) / λ to `out`: a pull towards the slot's receiver, and a push away from the others."""
    terms, strength, products, sums = model.terms, model.strength, space.products, space.sums
    streams, inverse = len(anchor), 1.0 / bound
    for g in range(len(terms)):
        own = widen(only_lane(model.lane if g == model.own else -1))
        for e in range(streams):
            inner_products(products[e], anchor, terms[g, e], upcoming)
            push, pull = (
                load(strength, (g, e, 0)) * -inverse,
                math.sqrt(entry_at(strength, (g, e, model.lane))) * inverse,
            )
            for c in range(streams):
                response = conj(widen(load(products, (e, c, 0))))
                store(products, (e, c, 0), narrow(mul_add(own, scaled(pull, model.targets[e, c]), response * push)))
        for c in range(streams):
            for t in range(terms.shape[2]):
                entry = load(sums, (c, t, 0)) if g else single(0j)
                for e in range(streams):
                    entry = mul_add(load(products, (e, c, 0)), load(terms, (g, e, t, 0)), entry)
                store(sums, (c, t, 0), entry)
    for c in range(streams if len(terms) else 0):
        for t in range(0, out.shape[2], LANES):
            store(out, (c, t), load(out, (c, t)) + load_totals(sums, (c, t, 0)))


@subroutine
def project(out: np.ndarray, anchor: np.ndarray, direction: np.ndarray, alpha: float) -> None:
    """out = P(Z + α D). `out` may be `direction`."""
    squared = 0.0
    for c in range(len(out)):
        for t in range(0, out.shape[2], LANES):
            store(out, (c, t), mul_add(alpha, load(direction, (c, t)), load(anchor, (c, t))))
        stream_power = power(out[c : c + 1])
        if stream_power < DEAD_POWER:
            scale(out[c : c + 1], 0.0)
        squared += stream_power
    if squared > 1:
        scale(out, 1.0 / math.sqrt(squared))


@subroutine
def surrogate_terms(
    beam: np.ndarray, model: Model, space: StepSpace, upcoming: np.ndarray | None
) -> tuple[float, float]:
    """2 Re Tr(Vᴴ Λ) and Tr(Vᴴ L V)."""
    products, lane = space.products, model.lane
    signal, leakage = 0.0, double(0.0)
    for g in range(len(model.terms)):
        for e in range(len(beam)):
            inner_products(products[e], beam, model.terms[g, e], upcoming)
            for c in range(len(beam)):
                response = widen(load(products, (e, c, 0)))
                leakage = mul_add(inner(response, response), load(model.strength, (g, e, 0)), leakage)
                if g == model.own:
                    own = complex(entry_at(products, (e, c, 0, lane)), entry_at(products, (e, c, 1, lane)))
                    signal += 2 * math.sqrt(entry_at(model.strength, (g, e, lane))) * (model.targets[e, c] * own).real
    return signal, total(leakage)
