"""The scratch arrays of pricing, in the notation of `bundle_pricing`."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.compiler.jit import view
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.prefetch import idle_cursor
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Links
from mumimo_gym.solver.kernels.prepare.terms import vectors_for
from mumimo_gym.solver.kernels.shapes import Antennas, counts

POWER, SIGNAL, LEAKAGE, BOUND = range(4)  # the rows of `results`


class Workspace(NamedTuple):
    """Working memory for pricing one user on one RBG.

    `size` counts Q's `rank` columns and then the RBG's terms. Those that pricing uses are called *kept*.
    """

    gram: np.ndarray  # Φᴴ f with f in lanes, float32 (vectors, size, 2, LANES)
    term_offsets: np.ndarray  # of each kept term in the RBG's `terms`
    lane_offsets: np.ndarray  # of its lane in `gram`
    row_offsets: np.ndarray  # of Q's columns and then the kept terms, along the second axis of `gram`
    share: np.ndarray  # ω / ‖A‖_F of each kept term, float32
    lane_share: np.ndarray  # the same in lanes, and 0 for the user's own, float32 (vectors, LANES)
    crowding: np.ndarray  # Qᴴ A Q / ‖A‖_F in every lane, float32 (rank, rank, 2, LANES), upper triangle
    own: np.ndarray  # R times the unit columns of W, float32 (d, rank, 2, LANES)
    scale: np.ndarray  # what turns each of those into a column of Qᴴ g, (d, LANES)
    pull: np.ndarray  # the step along each column of `own`, float32 (d, 2, LANES)
    before: np.ndarray  # z, float32 (size, 2, LANES)
    step: np.ndarray  # e, likewise
    change: np.ndarray  # y, likewise
    results: np.ndarray  # at each position of the user's bundles, before the projection: (4, positions)
    places: np.ndarray  # of the slots to price, in the user's row
    bundles: np.ndarray  # those that hold their streams
    idle: np.ndarray  # a cursor
    cursors: np.ndarray  # into the next RBG's terms, and into its channels


@view
def workspace(links: Links, slots: int, antennas: Antennas) -> Workspace:
    rx, tx, streams, _ = counts(antennas)
    rank, most = min(rx, tx), links.most * streams
    padded_results = (vectors_for(slots * streams) + vectors_for(streams)) * LANES  # `_sum_streams` reads ahead
    size, results = rank + most, scratch((4, padded_results), np.float64)
    clear(results)
    return Workspace(
        scratch((vectors_for(most), size, 2, LANES), np.float32),
        scratch((most,), np.int64),
        scratch((most,), np.int64),
        scratch((size,), np.int64),
        scratch((most,), np.float32),
        scratch((vectors_for(most), LANES), np.float32),
        scratch((rank, rank, 2, LANES), np.float32),
        scratch((streams, rank, 2, LANES), np.float32),
        scratch((streams, LANES), np.float64),
        scratch((streams, 2, LANES), np.float32),
        scratch((size, 2, LANES), np.float32),
        scratch((size, 2, LANES), np.float32),
        scratch((size, 2, LANES), np.float32),
        results,
        scratch((slots,), np.int64),
        scratch((vectors_for(slots * streams),), np.int64),
        idle_cursor(),
        scratch((2, 2), np.int64),
    )
