"""The scratch arrays of pricing, in the notation of `block_pricing`."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.jit import view
from mumimo_gym.solver.kernels.lanes import (
    LANES,
    padded,
)
from mumimo_gym.solver.kernels.product import TILE
from mumimo_gym.solver.kernels.rows import allocate_products
from mumimo_gym.solver.kernels.shapes import Antennas, counts, ending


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
def as_workspace(work: Workspace, antennas: Antennas) -> Workspace:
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
