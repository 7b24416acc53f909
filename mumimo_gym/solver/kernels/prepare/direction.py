"""The direction D = (Λ − L Z) / λ of one slot, its projected step, and the value of its surrogate."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import scaled
from mumimo_gym.algebra.rows import inner_products, power, scale
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, inner, mul_add, narrow, only_lane, single, total, widen
from mumimo_gym.compiler.memory import entry_at, flat, load, load_totals, store
from mumimo_gym.compiler.prefetch import advance
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.prepare.terms import cell_terms, vectors_for
from mumimo_gym.solver.kernels.shapes import Antennas, counts

# A stream below this share of the power limit is switched off, before it turns denormal and slows everything.
DEAD_POWER = 1e-24
NO_TERM = -1  # as `Model.own`: Λ is 0


class Model(NamedTuple):
    """L = Σ ω f fᴴ over some terms, and Λ = Σ √ω f T over the d terms from the position `own` on."""

    terms: np.ndarray  # (vectors, Mt, 2, LANES)
    strength: np.ndarray  # (vectors, LANES)
    own: int
    targets: np.ndarray  # T


class StepSpace(NamedTuple):
    responses: np.ndarray  # conj(fᴴ Z) of each term and column of Z, (vectors, d, 2, LANES)
    coefficients: np.ndarray  # of each f in each column of D, likewise
    sums: np.ndarray  # D before its lanes are summed, (d, width, 2, LANES)


@view
def step_space(links: Links, antennas: Antennas) -> StepSpace:
    _, _, streams, width = counts(antennas)
    shape = vectors_for(links.most * streams), streams, 2, LANES
    sums = scratch((streams, width, 2, LANES), np.float32)
    clear(sums)
    return StepSpace(scratch(shape, np.float32), scratch(shape, np.float32), sums)


@view
def link_model(curvature: Curvature, targets: np.ndarray, links: Links, link: int, k: int, b: int) -> Model:
    """Return the `Model` of a link of cell b, on the RBG k that it holds."""
    terms, strength = cell_terms(curvature, links, k, b)
    own = (link - links.first[k]) * targets.shape[2]
    return Model(terms, strength, own, targets[links.user[link], links.slot[link]])


@subroutine
def fill_responses(space: StepSpace, beam: np.ndarray, terms: np.ndarray, upcoming: np.ndarray) -> None:
    """Make `space` ready for `add_direction` and `surrogate_terms` at this beam."""
    for v in range(len(terms)):
        inner_products(space.responses[v], beam, terms[v], upcoming)


@subroutine
def add_direction(out: np.ndarray, model: Model, bound: float, space: StepSpace, upcoming: np.ndarray) -> None:
    """Add (Λ − L Z) / λ to `out`: a pull towards the slot's receiver, and a push away from the others."""
    terms, streams, inverse = model.terms, len(out), 1.0 / bound
    for v in range(len(terms)):
        push = load(model.strength, (v, 0)) * -inverse
        for c in range(streams):
            coefficient = conj(widen(load(space.responses, (v, c, 0)))) * push
            for e in range(streams if model.own != NO_TERM else 0):
                pull = math.sqrt(entry_at(flat(model.strength), (model.own + e,))) * inverse
                own = widen(only_lane(model.own + e - v * LANES))
                coefficient = mul_add(own, scaled(pull, entry_at(model.targets, (e, c))), coefficient)
            store(space.coefficients, (v, c, 0), narrow(coefficient))
    if len(terms) % 2:  # numba would compile anew for each literal
        _add_terms(space, terms, np.int64(0), np.int64(1), upcoming)
    for v in range(len(terms) % 2, len(terms), 2):
        _add_terms(space, terms, np.int64(v), np.int64(2), upcoming)
    for c in range(streams if len(terms) else 0):
        for t in range(0, out.shape[2], LANES):
            store(out, (c, t), load(out, (c, t)) + load_totals(space.sums, (c, t, 0)))


@subroutine
def _add_terms(space: StepSpace, terms: np.ndarray, first: np.int64, count: np.int64, upcoming: np.ndarray) -> None:
    """Add one or two vectors' part of D to the sums, which the first vector begins."""
    for c in range(len(space.sums)):
        one, other = load(space.coefficients, (first, c, 0)), load(space.coefficients, (first + count - 1, c, 0))
        for t in range(terms.shape[1]):
            advance(upcoming, 1)
            entry = mul_add(one, load(terms, (first, t, 0)), load(space.sums, (c, t, 0)) if first else single(0j))
            store(space.sums, (c, t, 0), mul_add(other, load(terms, (first + 1, t, 0)), entry) if count > 1 else entry)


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
def surrogate_terms(model: Model, space: StepSpace) -> tuple[float, float]:
    """2 Re Tr(Vᴴ Λ) and Tr(Vᴴ L V), at the beam of `fill_responses`."""
    responses, streams = space.responses, len(model.targets)
    signal, leakage = 0.0, double(0.0)
    for v in range(len(model.terms)):
        for c in range(streams):
            response = widen(load(responses, (v, c, 0)))
            leakage = mul_add(inner(response, response), load(model.strength, (v, 0)), leakage)
    for e in range(streams):
        v, lane = (model.own + e) // LANES, (model.own + e) % LANES
        for c in range(streams):
            own = complex(entry_at(responses, (v, c, 0, lane)), entry_at(responses, (v, c, 1, lane)))
            signal += 2 * math.sqrt(entry_at(model.strength, (v, lane))) * (model.targets[e, c] * own).real
    return signal, total(leakage)
