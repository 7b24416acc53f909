"""A user's active slots, regrouped so that each lane holds one slot."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.jit import kernel, subroutine, view
from mumimo_gym.solver.kernels.lanes import LANES
from mumimo_gym.solver.kernels.layout import Receivers
from mumimo_gym.solver.kernels.matrices import squared_norm
from mumimo_gym.solver.kernels.rows import power
from mumimo_gym.solver.kernels.shapes import Antennas, counts, ending


class Blocks(NamedTuple):
    """Groups of up to `LANES` slots of one user. Unused lanes hold zeros."""

    first: np.ndarray  # (U + 1,): user u has the blocks first[u] to first[u + 1]
    slot: np.ndarray  # (blocks, LANES), −1 in unused lanes
    beams: np.ndarray  # V, float32 (blocks, d, Mt, 2, LANES)
    filters: np.ndarray  # W, (blocks, d, Mr, 2, LANES)
    targets: np.ndarray  # T, (blocks, d, d, 2, LANES), column first
    beam_power: np.ndarray  # ‖V‖², (blocks, LANES)
    target_power: np.ndarray  # ‖T‖², (blocks, LANES)


def pack_blocks(rbg: np.ndarray, beams: np.ndarray, receivers: Receivers, tx: int) -> Blocks:
    first = np.zeros(len(rbg) + 1, np.int64)
    np.cumsum(-(-(rbg >= 0).sum(axis=1) // LANES), out=first[1:])
    count, (rx, streams) = first[-1], receivers.filters.shape[2:]
    blocks = Blocks(
        first=first,
        slot=np.full((count, LANES), -1, np.int64),
        beams=np.zeros((count, streams, tx, 2, LANES), np.float32),
        filters=np.zeros((count, streams, rx, 2, LANES)),
        targets=np.zeros((count, streams, streams, 2, LANES)),
        beam_power=np.zeros((count, LANES)),
        target_power=np.zeros((count, LANES)),
    )
    _fill_blocks(rbg, beams, receivers, blocks)
    return blocks


@view
def as_blocks(blocks: Blocks, antennas: Antennas) -> Blocks:
    rx, tx, streams, _ = counts(antennas)
    return Blocks(
        blocks.first,
        blocks.slot,
        ending(blocks.beams, (streams, tx, 2, LANES)),
        ending(blocks.filters, (streams, rx, 2, LANES)),
        ending(blocks.targets, (streams, streams, 2, LANES)),
        blocks.beam_power,
        blocks.target_power,
    )


@kernel
def _fill_blocks(rbg: np.ndarray, beams: np.ndarray, receivers: Receivers, out: Blocks) -> None:
    for u in range(rbg.shape[0]):
        position = out.first[u] * LANES
        for i in range(rbg.shape[1]):
            if rbg[u, i] < 0:
                continue
            block, lane = position // LANES, position % LANES
            position += 1
            out.slot[block, lane] = i
            out.target_power[block, lane] = squared_norm(receivers.targets[u, i])
            _copy_columns(out.filters[block], lane, receivers.filters[u, i])
            _copy_columns(out.targets[block], lane, receivers.targets[u, i])
            for c in range(beams.shape[2]):
                out.beam_power[block, lane] += power(beams[u, i, c])
                for t in range(out.beams.shape[2]):
                    out.beams[block, c, t, 0, lane] = beams[u, i, c, 0, t]
                    out.beams[block, c, t, 1, lane] = beams[u, i, c, 1, t]


@subroutine
def _copy_columns(out: np.ndarray, lane: int, matrix: np.ndarray) -> None:
    for c in range(matrix.shape[1]):
        for m in range(matrix.shape[0]):
            out[c, m, 0, lane], out[c, m, 1, lane] = matrix[m, c].real, matrix[m, c].imag
