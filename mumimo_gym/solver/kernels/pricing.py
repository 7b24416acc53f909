"""Edge utilities ξ (the paper's `xi_weight`), without forming any edge's L or candidate beam.

For user u on RBG k, write Hᴴ = Q R with orthonormal Q. A slot's own term is g = Q R W, the other users' links add
A = Σ ω f fᴴ, and L = g gᴴ + A. The step (Λ − L V) / λ therefore lies in the span of the basis Φ = [Q, f...], which
all of the user's slots share. With the step's coefficients e:

    z = Φᴴ V        y = Φᴴ Φ e        Φᴴ (V + Φ e) = z + y        ‖V + Φ e‖² = ‖V‖² + Re eᴴ (2 z + y)

and ξ needs nothing else. The two products are float32, with one slot per lane; the small matrices are float64.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.blocks import Blocks
from mumimo_gym.solver.kernels.jit import inlined, kernel, subroutine
from mumimo_gym.solver.kernels.lanes import (
    LANES,
    conj,
    double,
    inner,
    load,
    maximum,
    mul_add,
    narrow,
    reciprocal,
    single,
    sqrt,
    store,
    widen,
)
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links
from mumimo_gym.solver.kernels.matrices import abs2, clear_matrix
from mumimo_gym.solver.kernels.product import TILE, conjugate_product
from mumimo_gym.solver.kernels.reception import add_interference
from mumimo_gym.solver.kernels.rows import dot, set_scaled
from mumimo_gym.solver.kernels.steps import LONGEST_STEP

_SMALLEST_BOUND = 1e-150  # stands in for λ = 0, where everything that λ divides is 0 as well


class Workspace(NamedTuple):
    """Scratch for one user on one RBG. `size` counts Q's `rank` rows, then those of all the RBG's links."""

    basis: np.ndarray  # Φ, float32 (size, 2, width)
    gram: np.ndarray  # conj(Φᴴ Φ), float32 (size, 2, size)
    kept: np.ndarray  # the rows of Φ that are not the user's own links, (size,)
    share: np.ndarray  # ω / ‖A‖_F of each kept row, float32 (size,)
    antennas: np.ndarray  # 0 to Mt − 1
    crowding: np.ndarray  # Qᴴ A Q, (rank, rank), upper triangle
    covariance: np.ndarray  # what the user receives from the other users, (Mr, Mr), upper triangle
    received: np.ndarray  # (Mr,)
    own: np.ndarray  # R W, lanes (d, rank)
    residual: np.ndarray  # T − gᴴ V of one stream, lanes (d,)
    before: np.ndarray  # z, float32 lanes (size,)
    step: np.ndarray  # e, float32 lanes (size,)
    change: np.ndarray  # y, float32 lanes (size,)
    results: np.ndarray  # the fields of `Edges`, (4, LANES)


def allocate_workspace(links: Links, rank: int, rx: int, tx: int, width: int, streams: int) -> Workspace:
    size = rank + streams * int(np.diff(links.first).max())
    before, step, change = np.empty((3, size + TILE, 2, LANES), np.float32)
    return Workspace(
        basis=np.empty((size, 2, width), np.float32),
        gram=np.zeros((size, 2, size), np.float32),
        kept=np.empty(size, np.int64),
        share=np.empty(size, np.float32),
        antennas=np.arange(tx, dtype=np.int64),
        crowding=np.empty((rank, rank), np.complex128),
        covariance=np.empty((rx, rx), np.complex128),
        received=np.empty(rx, np.complex128),
        own=np.empty((streams, rank, 2, LANES)),
        residual=np.empty((streams, 2, LANES)),
        before=before,
        step=step,
        change=change,
        results=np.empty((4, LANES)),
    )


@kernel
def fill_edges(
    channels: np.ndarray,
    serving: np.ndarray,
    own_basis: np.ndarray,
    own_mix: np.ndarray,
    beams: np.ndarray,
    links: Links,
    curvature: Curvature,
    blocks: Blocks,
    work: Workspace,
    out: Edges,
) -> None:
    """Price every active slot on every RBG. `own_basis` and `own_mix` hold Q and R."""
    streams, rank = beams.shape[2], own_basis.shape[2]
    for a in range(rank):
        work.gram[a, 0, a] = 1.0
    for k in range(channels.shape[0]):
        first, last = links.first[k], links.first[k + 1]
        size = rank + (last - first) * streams
        for b in range(channels.shape[1]):
            strength = curvature.strength[b, first * streams : last * streams]
            cell_loaded = False
            for u in range(len(serving)):
                if serving[u] != b or blocks.first[u] == blocks.first[u + 1]:
                    continue
                if not cell_loaded:
                    _load_rows(
                        work.basis, work.gram, curvature.rows[b, first * streams : last * streams], rank, rank, size
                    )
                    cell_loaded = True
                _load_rows(work.basis, work.gram, own_basis[k, u], 0, rank, size)
                count = _keep_other_users(work.kept, links.user[first:last], u, rank, streams)
                norm = _summarise_others(work.gram, work.kept[rank:count], strength, work.crowding, work.share[rank:])
                clear_matrix(work.covariance)
                for link in range(first, last):
                    j = links.user[link]
                    if j != u:
                        channel = channels[k, serving[j], u]
                        add_interference(work.covariance, channel, beams[j, links.slot[link]], work.received)
                for block in range(blocks.first[u], blocks.first[u + 1]):
                    _price_block(blocks, block, own_mix[k, u], count, norm, work)
                    _write_edges(out, u, blocks.slot[block], k, work.results)


@subroutine
def _load_rows(basis: np.ndarray, gram: np.ndarray, rows: np.ndarray, start: int, rank: int, size: int) -> None:
    """Put `rows` into Φ from `start` on, and update their inner products with the links' rows."""
    for r in range(len(rows)):
        set_scaled(basis[start + r], 1.0, rows[r])
    for r in range(start, start + len(rows)):
        for s in range(max(r, rank), size):
            product = dot(basis[r], basis[s])
            gram[r, 0, s], gram[r, 1, s] = product.real, -product.imag
            gram[s, 0, r], gram[s, 1, r] = product.real, product.imag


@subroutine
def _keep_other_users(kept: np.ndarray, users: np.ndarray, user: int, rank: int, streams: int) -> int:
    """List Q's rows and the other users' rows, and count them. Subtracting the user's own from a total would cancel."""
    for a in range(rank):
        kept[a] = a
    count = rank
    for link in range(len(users)):
        if users[link] != user:
            for c in range(streams):
                kept[count] = rank + link * streams + c
                count += 1
    return count


@subroutine
def _summarise_others(
    gram: np.ndarray, others: np.ndarray, strength: np.ndarray, crowding: np.ndarray, share: np.ndarray
) -> float:
    """Fill `crowding` and `share`, and return ‖A‖_F."""
    rank = len(crowding)
    clear_matrix(crowding)
    squared = 0.0
    for position, r in enumerate(others):
        weight, overlap = strength[r - rank], 0.0
        for s in others[:position]:
            overlap += strength[s - rank] * abs2(_entry(gram, r, s))
        squared += weight * (weight + 2 * overlap)
        for a in range(rank):
            scaled = weight * _entry(gram, r, a)
            for other in range(a, rank):
                crowding[a, other] += scaled * _entry(gram, r, other).conjugate()
    norm = math.sqrt(squared)
    for position, r in enumerate(others):
        share[position] = strength[r - rank] / norm if norm > 0 else 0.0
    return norm


@subroutine
def _price_block(blocks: Blocks, block: int, mix: np.ndarray, count: int, norm: float, work: Workspace) -> None:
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
        conjugate_product(work.before, work.basis, kept, work.antennas, blocks.beams[block, c])
        for e in range(streams):
            store(work.residual, (e, 0), (load(targets, (c, e, 0)) - _response(work.own[e], work.before)) * inverse)
        for a in range(rank):
            pull = double(0j)
            for e in range(streams):
                pull = mul_add(load(work.own, (e, a, 0)), load(work.residual, (e, 0)), pull)
            store(work.step, (a, 0), narrow(pull))
        for r in range(rank, count):
            store(work.step, (r, 0), load(work.before, (r, 0)) * (push * work.share[r]))
        conjugate_product(work.change, work.gram, kept, kept, work.step)

        growth = to_others = single(0.0)
        for r in range(count):
            before = load(work.before, (r, 0))
            after = before + load(work.change, (r, 0))
            growth += inner(load(work.step, (r, 0)), before + after)
            if r < rank:
                store(work.change, (r, 0), after)
            else:
                to_others = mul_add(inner(after, after), work.share[r], to_others)
        candidate_power += widen(growth)
        leakage += widen(to_others) * norm
        for e in range(streams):
            response = _response(work.own[e], work.change)
            signal += 2.0 * inner(response, load(targets, (c, e, 0)))
            leakage += inner(response, response)

    shrink = reciprocal(maximum(candidate_power, 1.0))
    signal *= sqrt(shrink)
    store(work.results, (0, 0), signal - leakage * shrink - _quadratic_form(work.covariance, filters))
    store(work.results, (1, 0), signal)
    store(work.results, (2, 0), maximum(candidate_power, 0.0) * shrink)
    store(work.results, (3, 0), bound)


@inlined
def _mix_filters(own: np.ndarray, mix: np.ndarray, filters: np.ndarray) -> None:
    """own = R W, for upper triangular R."""
    for c in range(own.shape[0]):
        for a in range(own.shape[1]):
            entry = double(0j)
            for m in range(a, mix.shape[1]):
                entry = mul_add(mix[a, m], load(filters, (c, m, 0)), entry)
            store(own, (c, a, 0), entry)


@inlined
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
    return sqrt(maximum(maximum(squared, own_power * target_power * LONGEST_STEP**-2), _SMALLEST_BOUND**2))


@inlined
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


@inlined
def _response(own_column: np.ndarray, coordinates: np.ndarray) -> Any:
    """gᴴ v for one column of g, from Qᴴ v at the head of `coordinates`."""
    result = double(0j)
    for a in range(len(own_column)):
        result = mul_add(conj(load(own_column, (a, 0))), widen(load(coordinates, (a, 0))), result)
    return result


@inlined
def _entry(gram: np.ndarray, row: int, column: int) -> complex:
    return complex(np.float64(gram[row, 0, column]), np.float64(gram[row, 1, column]))


@inlined
def _write_edges(out: Edges, user: int, slots: np.ndarray, rbg: int, results: np.ndarray) -> None:
    for lane in range(LANES):
        i = slots[lane]
        if i >= 0:
            out.utility[user, i, rbg] = results[0, lane]
            out.signal[user, i, rbg] = results[1, lane]
            out.candidate_power[user, i, rbg] = results[2, lane]
            out.bound[user, i, rbg] = results[3, lane]
