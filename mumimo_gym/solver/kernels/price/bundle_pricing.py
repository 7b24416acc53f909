"""Edge utilities ξ (the paper's `xi_weight`), without forming any edge's L or candidate beam.

For user u on RBG k, write Hᴴ = h Q R with orthonormal Q. A slot's own term is g = h Q R W, other users' links add
A = Σ ω f fᴴ, and L = g gᴴ + A. The step (Λ − L V) / λ therefore lies in the span of the basis Φ = [Q, f...], which
all of the user's slots share. With the step's coefficients e:

    z = Φᴴ V        y = Φᴴ Φ e        Φᴴ (V + Φ e) = z + y        ‖V + Φ e‖² = ‖V‖² + Re eᴴ (2 z + y)

and ξ needs nothing else. Each lane holds one stream. Vectors are float32 and of order 1; all scale is in float64.
"""

from typing import Any

import numpy as np

from mumimo_gym.algebra.lane_matrices import column_product, quadratic_form
from mumimo_gym.algebra.rows import inner_products
from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.lanes import (
    LANES,
    double,
    inner,
    maximum,
    mul_add,
    narrow,
    real,
    reciprocal,
    single,
    sqrt,
    widen,
)
from mumimo_gym.compiler.memory import entry_at, load, store
from mumimo_gym.compiler.prefetch import advance
from mumimo_gym.compiler.product import STEP, conjugate_product, product
from mumimo_gym.solver.kernels.prepare.curvature import LONGEST_STEP, SMALLEST_BOUND
from mumimo_gym.solver.kernels.price.bundles import Bundles
from mumimo_gym.solver.kernels.price.workspace import BOUND, LEAKAGE, POWER, SIGNAL, Workspace

_WEAKEST_OWN = 1e-20  # a filter that the channel misses still gets a step that float32 can hold


@subroutine
def price_bundle(
    bundles: Bundles,
    row: int,
    bundle: int,
    channel: tuple[np.ndarray, np.ndarray, float],
    terms: np.ndarray,
    kept: int,
    dropped: float,
    norm: float,
    whole: bool,
    work: Workspace,
) -> None:
    """Fill one bundle's part of `work.results`. `channel` is (Q, R, h), and `norm` is ‖A‖_F.

    Unless `whole`, it stops at what the slot's own receiver gets, which needs no products between terms. Terms of
    total strength `dropped` may then be left out. That moves gᴴ V̂ by at most `dropped` ‖V‖ / √λ, as ‖g‖² ≤ λ, and the
    square of this takes the place of the power.
    """
    beams, targets = bundles.beams[row, bundle], bundles.targets[row, bundle]
    before, step, change, lanes = work.before, work.step, work.change, work.lane_offsets[:kept]
    streams, rank = work.own.shape[:2]
    basis, mix, gain = channel
    for e in range(streams):
        store(work.scale, (e, 0), load(bundles.lengths, (row, bundle, e, 0)) * gain)
    _mix_filters(work.own, mix, bundles.filters[row, bundle])
    bound = _edge_bound(work.own, work.scale, work.crowding, norm, load(bundles.target_power, (row, bundle, 0)))
    inverse = reciprocal(bound)
    store(work.results, (BOUND, bundle * LANES), bound)

    inner_products(before, basis, beams, work.cursors[1])
    conjugate_product(before[rank:], terms, work.term_offsets[:kept], (len(beams), STEP), beams, None)
    for e in range(streams):
        scale = load(work.scale, (e, 0))
        residual = load(targets, (e, 0)) - widen(column_product(work.own[e], before)) * scale
        store(work.pull, (e, 0), narrow(residual * (scale * inverse)))
    for a in range(rank):
        pull = single(0j)
        for e in range(streams):
            pull = mul_add(load(work.own, (e, a, 0)), load(work.pull, (e, 0)), pull)
        store(step, (a, 0), pull)
    advance(work.cursors[0], 16)
    push = narrow(inverse * -norm)
    for r in range(kept):
        store(step, (rank + r, 0), load(before, (rank + r, 0)) * (push * entry_at(work.share, (r,))))
    product(change, work.gram, (rank, STEP), lanes, step[rank:], work.cursors[1])  # Qᴴ Q = I is added below

    growth = to_others = single(0.0)
    for a in range(rank):
        after = load(before, (a, 0)) + (load(change, (a, 0)) + load(step, (a, 0)))
        growth += inner(load(step, (a, 0)), load(before, (a, 0)) + after)
        store(change, (a, 0), after)
    signal = leakage = double(0.0)
    for e in range(streams):
        response = widen(column_product(work.own[e], change)) * load(work.scale, (e, 0))
        signal += inner(response, load(targets, (e, 0)))
        leakage += inner(response, response)
    store(work.results, (SIGNAL, bundle * LANES), 2.0 * signal)
    store(work.results, (LEAKAGE, bundle * LANES), leakage)
    if not whole:
        moved = load(bundles.beam_power, (row, bundle, 0)) * (inverse * dropped) * dropped
        store(work.results, (POWER, bundle * LANES), moved)
        return

    conjugate_product(change[rank:], work.gram, lanes, work.row_offsets[: rank + kept], step, None)
    for r in range(rank, rank + kept):
        after = load(before, (r, 0)) + load(change, (r, 0))
        growth += inner(load(step, (r, 0)), load(before, (r, 0)) + after)
        to_others = mul_add(inner(after, after), entry_at(work.share, (r - rank,)), to_others)
    store(work.results, (POWER, bundle * LANES), load(bundles.beam_power, (row, bundle, 0)) + widen(growth))
    store(
        work.results,
        (LEAKAGE, bundle * LANES),
        mul_add(widen(to_others), norm, load(work.results, (LEAKAGE, bundle * LANES))),
    )


@subroutine
def _mix_filters(own: np.ndarray, mix: np.ndarray, filters: np.ndarray) -> None:
    """own = R W, for upper triangular R."""
    for c in range(own.shape[0]):
        for a in range(own.shape[1]):
            entry = single(0j)
            for m in range(a, mix.shape[1]):
                entry = mul_add(mix[a, m], load(filters, (c, m, 0)), entry)
            store(own, (c, a, 0), entry)


@subroutine
def _edge_bound(own: np.ndarray, scale: np.ndarray, crowding: np.ndarray, norm: float, target_power: Any) -> Any:
    """λ, from ‖A + g gᴴ‖²_F = ‖A‖²_F + 2 Tr(gᴴ A g) + ‖gᴴ g‖²_F."""
    squared, own_power = double(norm * norm), double(0.0)
    for c in range(len(own)):
        weight, length = load(scale, (c, 0)) * load(scale, (c, 0)), real(column_product(own[c], own[c]))
        own_power = mul_add(widen(maximum(length, _WEAKEST_OWN)), weight, own_power)
        rest = mul_add(widen(length) * widen(length), weight, widen(quadratic_form(crowding, own[c])) * (2 * norm))
        for e in range(c):
            overlap = widen(column_product(own[c], own[e])) * load(scale, (e, 0))
            rest = mul_add(inner(overlap, overlap), 2.0, rest)
        squared = mul_add(rest, weight, squared)
    return sqrt(maximum(maximum(squared, own_power * target_power * LONGEST_STEP**-2), SMALLEST_BOUND**2))
