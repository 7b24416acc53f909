"""Prices every edge: builds each user's basis on each RBG, and runs `block_pricing` on its slots."""

import numpy as np

from mumimo_gym.solver.kernels.block_pricing import price_block
from mumimo_gym.solver.kernels.blocks import Blocks, as_blocks
from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.lanes import (
    LANES,
)
from mumimo_gym.solver.kernels.layout import Curvature, Edges, Links
from mumimo_gym.solver.kernels.matrices import clear_matrix, scaled
from mumimo_gym.solver.kernels.memory import entry_at
from mumimo_gym.solver.kernels.reception import user_span
from mumimo_gym.solver.kernels.rows import gram_triangle, inner_products, power, set_scaled
from mumimo_gym.solver.kernels.shapes import Antennas, as_curvature, counts, ending
from mumimo_gym.solver.kernels.steps import SMALLEST_BOUND
from mumimo_gym.solver.kernels.workspace import Workspace, as_workspace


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
    work = as_workspace(work, antennas)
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
                    price_block(blocks, block, own_mix[k, u], covariances[k, u], count, norm, work)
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
def _write_edges(out: Edges, user: int, slots: np.ndarray, rbg: int, results: np.ndarray) -> None:
    for lane in range(LANES):
        i = slots[lane]
        if i >= 0:
            out.utility[user, i, rbg] = results[0, lane]
            out.signal[user, i, rbg] = results[1, lane]
            out.candidate_power[user, i, rbg] = results[2, lane]
            out.bound[user, i, rbg] = results[3, lane]
