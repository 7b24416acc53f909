"""Edge utilities ξ (the paper's `xi_weight`), without forming any edge's L or candidate beam.

For user u on RBG k, write Hᴴ = Q R with orthonormal Q. A slot's own term is g = Q R W, the other users' links add
A = Σ ω f fᴴ, and L = g gᴴ + A. The step (Λ − L V) / λ therefore lies in the span of the basis Φ = [Q, f...], which
all of the user's slots share. With the step's coefficients e:

    z = Φᴴ V        y = Φᴴ Φ e        Φᴴ (V + Φ e) = z + y        ‖V + Φ e‖² = ‖V‖² + Re eᴴ (2 z + y)

and ξ needs nothing else. The two products are float32, with one slot per lane; the small matrices are float64.
"""

from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.blocks import Blocks, as_blocks
from mumimo_gym.solver.kernels.jit import kernel, subroutine, view
from mumimo_gym.solver.kernels.lanes import (
    LANES,
    conj,
    double,
    inner,
    maximum,
    mul_add,
    narrow,
    padded,
    reciprocal,
    single,
    sqrt,
    widen,
)
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links
from mumimo_gym.solver.kernels.matrices import clear_matrix, scaled
from mumimo_gym.solver.kernels.memory import entry_at, load, store
from mumimo_gym.solver.kernels.product import TILE, conjugate_product
from mumimo_gym.solver.kernels.reception import user_span
from mumimo_gym.solver.kernels.rows import allocate_products, gram_triangle, inner_products, power, set_scaled
from mumimo_gym.solver.kernels.shapes import Antennas, as_curvature, counts, ending
from mumimo_gym.solver.kernels.steps import LONGEST_STEP, SMALLEST_BOUND


class Workspace(NamedTuple):
    """Scratch for one user on one RBG. `size` counts Q's `rank` rows, then those of all the RBG's links."""

    basis: np.ndarray  # Φ, float32 (size, 2, width)
    gram: np.ndarray  # conj(Φᴴ Φ), complex64
    kept: np.ndarray  # the rows of Φ that are not the user's own links, (size,)
    share: np.ndarray  # ω / ‖A‖_F of each kept row, float32 (size,)
    crowding: np.ndarray  # Qᴴ A Q, (rank, rank), upper triangle
    own: np.ndarray  # R W, lanes (d, rank)
    residual: np.ndarray  # T − gᴴ V of one stream, lanes (d,)
    before: np.ndarray  # z, float32 lanes (size,)
    step: np.ndarray  # e, float32 lanes (size,)
    change: np.ndarray  # y, float32 lanes (size,)
    results: np.ndarray  # the fields of `Edges`, (4, LANES)


def allocate_workspace(most_links: int, rx: int, tx: int, streams: int) -> Workspace:
    rank, width = min(rx, tx), padded(tx)
    size = rank + streams * most_links
    before, step, change = np.empty((3, size + TILE, 2, LANES), np.float32)
    return Workspace(
        basis=np.empty((size, 2, width), np.float32),
        gram=allocate_products(size, size),
        kept=np.empty(size, np.int64),
        share=np.empty(size, np.float32),
        crowding=np.empty((rank, rank), np.complex128),
        own=np.empty((streams, rank, 2, LANES)),
        residual=np.empty((streams, 2, LANES)),
        before=before,
        step=step,
        change=change,
        results=np.empty((4, LANES)),
    )


@view
def _as_workspace(work: Workspace, antennas: Antennas) -> Workspace:
    rx, tx, streams, width = counts(antennas)
    rank, lanes = min(rx, tx), (2, LANES)
    return Workspace(
        ending(work.basis, (2, width)),
        work.gram,
        work.kept,
        work.share,
        ending(work.crowding, (rank, rank)),
        ending(work.own, (streams, rank, 2, LANES)),
        ending(work.residual, lanes),
        ending(work.before, lanes),
        ending(work.step, lanes),
        ending(work.change, lanes),
        ending(work.results, (LANES,)),
    )


@kernel
def fill_edges(
    serving: np.ndarray,
    own_basis: np.ndarray,
    own_mix: np.ndarray,
    covariances: np.ndarray,
    links: Links,
    curvature: Curvature,
    blocks: Blocks,
    work: Workspace,
    out: Edges,
    antennas: Antennas,
) -> None:
    """Price the slots in `blocks` on every RBG. `own_basis` and `own_mix` hold Q and R."""
    rx, tx, streams, width = counts(antennas)
    rank, covariances = min(rx, tx), ending(covariances, (rx, rx))
    own_basis, own_mix = ending(own_basis, (rank, 2, width)), ending(own_mix, (rank, rx))
    curvature, blocks = as_curvature(curvature, antennas), as_blocks(blocks, antennas)
    work = _as_workspace(work, antennas)
    for k in range(len(covariances)):
        first, last = links.first[k] * streams, links.first[k + 1] * streams
        for b in range(len(curvature.rows)):
            rows, cell_loaded = curvature.rows[b, first:last], False
            for u in range(len(serving)):
                if serving[u] != b or blocks.first[u] == blocks.first[u + 1]:
                    continue
                if not cell_loaded:
                    _load_rows(work.basis, rows, rank)
                    gram_triangle(work.gram, rows, rank)
                    _mirror(work.gram, rank, rank + len(rows), rank + len(rows))
                    cell_loaded = True
                _load_rows(work.basis, own_basis[k, u], 0)
                _add_user_to_gram(work.gram, own_basis[k, u], rows)
                start, stop = user_span(links, k, u)
                norm, strength = curvature.others_bound[k, u], curvature.strength[b, first:last]
                count = _keep_other_users(work, strength, start * streams - first, stop * streams - first, norm)
                for block in range(blocks.first[u], blocks.first[u + 1]):
                    _price_block(blocks, block, own_mix[k, u], covariances[k, u], count, norm, work)
                    _write_edges(out, u, blocks.slot[block], k, work.results)


@subroutine
def _load_rows(basis: np.ndarray, rows: np.ndarray, start: int) -> None:
    for r in range(len(rows)):
        set_scaled(basis[start + r], 1.0, rows[r])


@subroutine
def _add_user_to_gram(gram: np.ndarray, own_basis: np.ndarray, rows: np.ndarray) -> None:
    rank = len(own_basis)
    inner_products(gram, rows, own_basis, 0, rank)
    for a in range(rank):
        for other in range(rank):
            gram[a, other] = 1.0 if a == other else 0.0
        for r in range(rank, rank + len(rows)):
            gram[r, a] = entry_at(gram, (a, r)).conjugate()
    if rank % 2 and len(rows):  # the odd count spilled into the first of the links' rows
        gram[rank, rank] = power(rows[0])
        _mirror(gram, rank, rank + 1, rank + len(rows))


@subroutine
def _mirror(gram: np.ndarray, start: int, stop: int, size: int) -> None:
    """Complete some rows of a Hermitian matrix from its lower triangle."""
    for r in range(start, stop):
        for s in range(r + 1, size):
            gram[r, s] = entry_at(gram, (s, r)).conjugate()


@subroutine
def _keep_other_users(work: Workspace, strength: np.ndarray, skip_start: int, skip_stop: int, norm: float) -> int:
    """Fill `kept`, `share` and `crowding`, and count the kept rows."""
    rank = len(work.crowding)
    for a in range(rank):
        work.kept[a] = a
    clear_matrix(work.crowding)
    count, inverse = rank, 1.0 / max(norm, SMALLEST_BOUND)
    for r in range(len(strength)):
        if not skip_start <= r < skip_stop:
            work.kept[count], work.share[count] = rank + r, strength[r] * inverse
            count += 1
            for a in range(rank):
                weighted = scaled(strength[r], entry_at(work.gram, (rank + r, a)))
                for other in range(a, rank):
                    work.crowding[a, other] += weighted * entry_at(work.gram, (other, rank + r))
    return count


@subroutine
def _price_block(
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


@subroutine
def _write_edges(out: Edges, user: int, slots: np.ndarray, rbg: int, results: np.ndarray) -> None:
    for lane in range(LANES):
        i = slots[lane]
        if i >= 0:
            out.utility[user, i, rbg] = results[0, lane]
            out.signal[user, i, rbg] = results[1, lane]
            out.candidate_power[user, i, rbg] = results[2, lane]
            out.bound[user, i, rbg] = results[3, lane]
