"""Edge utilities ξ (the paper's `xi_weight`), without forming any edge's L or candidate beam.

For user u on RBG k, write Hᴴ = Q R with orthonormal Q. A slot's own term is g = Q R W, the other users' links add
A = Σ ω f fᴴ, and L = g gᴴ + A. The step (Λ − L V) / λ therefore lies in the span of the basis Φ = [Q, f...], which
all of the user's slots share. With the step's coefficients e:

    z = Φᴴ V        y = Φᴴ Φ e        Φᴴ (V + Φ e) = z + y        ‖V + Φ e‖² = ‖V‖² + Re eᴴ (2 z + y)

and ξ needs nothing else. The two products are float32, with one slot per lane; the small matrices are float64.
"""

from typing import Any

import numpy as np

from mumimo_gym.solver.kernels.blocks import Blocks
from mumimo_gym.solver.kernels.jit import subroutine
from mumimo_gym.solver.kernels.lanes import (
    conj,
    double,
    inner,
    maximum,
    mul_add,
    narrow,
    reciprocal,
    single,
    sqrt,
    widen,
)
from mumimo_gym.solver.kernels.memory import entry_at, load, store
from mumimo_gym.solver.kernels.product import conjugate_product
from mumimo_gym.solver.kernels.steps import LONGEST_STEP, SMALLEST_BOUND
from mumimo_gym.solver.kernels.workspace import Workspace


@subroutine
def price_block(
    blocks: Blocks, block: int, mix: np.ndarray, covariance: np.ndarray, count: int, norm: float, work: Workspace
) -> None:
    """Fill `work.results` for one block of slots. `norm` is ‖A‖_F."""
    filters, targets, kept = blocks.filters[block], blocks.targets[block], work.kept[:count]
    streams, rank = work.own.shape[:2]
    _mix_filters(work.own, mix, filters)
    bound = _edge_bound(work.own, work.crowding, norm, load(blocks.target_power, (block, 0)))
    inverse = reciprocal(bound)
    push = narrow(inverse * -norm)

    # Terms of the candidate before its projection.
    candidate_power = load(blocks.beam_power, (block, 0))
    signal = leakage = double(0.0)
    for c in range(streams):
        conjugate_product(work.before, work.basis, kept, None, blocks.beams[block, c])
        for e in range(streams):
            store(work.residual, (e, 0), (load(targets, (c, e, 0)) - _response(work.own[e], work.before)) * inverse)
        for a in range(rank):
            pull = double(0j)
            for e in range(streams):
                pull = mul_add(load(work.own, (e, a, 0)), load(work.residual, (e, 0)), pull)
            store(work.step, (a, 0), narrow(pull))
        for r in range(rank, count):
            store(work.step, (r, 0), load(work.before, (r, 0)) * (push * entry_at(work.share, (r,))))
        conjugate_product(work.change, work.gram, kept, kept, work.step)

        growth = to_others = single(0.0)
        for r in range(count):
            before = load(work.before, (r, 0))
            after = before + load(work.change, (r, 0))
            growth += inner(load(work.step, (r, 0)), before + after)
            if r < rank:
                store(work.change, (r, 0), after)
            else:
                to_others = mul_add(inner(after, after), entry_at(work.share, (r,)), to_others)
        candidate_power += widen(growth)
        leakage += widen(to_others) * norm
        for e in range(streams):
            response = _response(work.own[e], work.change)
            signal += 2.0 * inner(response, load(targets, (c, e, 0)))
            leakage += inner(response, response)

    shrink = reciprocal(maximum(candidate_power, 1.0))
    signal *= sqrt(shrink)
    store(work.results, (0, 0), signal - leakage * shrink - _quadratic_form(covariance, filters))
    store(work.results, (1, 0), signal)
    store(work.results, (2, 0), maximum(candidate_power, 0.0) * shrink)
    store(work.results, (3, 0), bound)


@subroutine
def _mix_filters(own: np.ndarray, mix: np.ndarray, filters: np.ndarray) -> None:
    """own = R W, for upper triangular R."""
    for c in range(own.shape[0]):
        for a in range(own.shape[1]):
            entry = double(0j)
            for m in range(a, mix.shape[1]):
                entry = mul_add(mix[a, m], load(filters, (c, m, 0)), entry)
            store(own, (c, a, 0), entry)


@subroutine
def _edge_bound(own: np.ndarray, crowding: np.ndarray, norm: float, target_power: Any) -> Any:
    """λ, from ‖A + g gᴴ‖²_F = ‖A‖²_F + 2 Tr(gᴴ A g) + ‖gᴴ g‖²_F."""
    squared = 2.0 * _quadratic_form(crowding, own) + norm * norm
    own_power = double(0.0)
    for c in range(own.shape[0]):
        for e in range(c + 1):
            product = double(0j)
            for a in range(own.shape[1]):
                product = mul_add(conj(load(own, (c, a, 0))), load(own, (e, a, 0)), product)
            squared += inner(product, product) * (1.0 if e == c else 2.0)
            if e == c:
                own_power += inner(product, double(1 + 0j))
    return sqrt(maximum(maximum(squared, own_power * target_power * LONGEST_STEP**-2), SMALLEST_BOUND**2))


@subroutine
def _quadratic_form(matrix: np.ndarray, columns: np.ndarray) -> Any:
    """Tr(Xᴴ M X) for M ⪰ 0, given by its upper triangle."""
    result = double(0.0)
    for c in range(len(columns)):
        for m in range(len(matrix)):
            entry = load(columns, (c, m, 0))
            half_row = entry * (0.5 * matrix[m, m].real)
            for n in range(m + 1, len(matrix)):
                half_row = mul_add(matrix[m, n], load(columns, (c, n, 0)), half_row)
            result += inner(entry, half_row)
    return maximum(2.0 * result, 0.0)


@subroutine
def _response(own_column: np.ndarray, coordinates: np.ndarray) -> Any:
    """gᴴ v for one column of g, from Qᴴ v at the head of `coordinates`."""
    result = double(0j)
    for a in range(len(own_column)):
        result = mul_add(conj(load(own_column, (a, 0))), widen(load(coordinates, (a, 0))), result)
    return result
