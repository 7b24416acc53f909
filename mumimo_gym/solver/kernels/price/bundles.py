"""Some of a user's slots, regrouped for pricing so that each lane holds one stream of one slot."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import abs2, squared_norm
from mumimo_gym.algebra.rows import power
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.memory import entry_at, set_entry
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Receivers
from mumimo_gym.solver.kernels.shapes import Antennas, counts


class Bundles(NamedTuple):
    """A row holds n slots of a user. Stream c of the j-th is at position c n + j; `LANES` positions are a bundle."""

    size: np.ndarray  # n, (rows,)
    slot: np.ndarray  # (rows, N)
    beams: np.ndarray  # the stream's column of V, float32 (rows, bundles, Mt, 2, LANES)
    filters: np.ndarray  # all columns of W at length 1, float32 (rows, bundles, d, Mr, 2, LANES)
    lengths: np.ndarray  # their lengths before that, (rows, bundles, d, LANES)
    targets: np.ndarray  # the stream's column of T, (rows, bundles, d, 2, LANES)
    beam_power: np.ndarray  # of the stream, (rows, bundles, LANES)
    target_power: np.ndarray  # ‖T‖², (rows, bundles, LANES)


@subroutine
def bundles_for(slots: int, streams: int) -> int:
    return (slots * streams + LANES - 1) // LANES


@view
def empty_bundles(rows: int, slots: int, antennas: Antennas) -> Bundles:
    rx, tx, streams, _ = counts(antennas)
    most = bundles_for(slots, streams)
    bundles = Bundles(
        scratch((rows,), np.int64),
        scratch((rows, slots), np.int64),
        scratch((rows, most, tx, 2, LANES), np.float32),
        scratch((rows, most, streams, rx, 2, LANES), np.float32),
        scratch((rows, most, streams, LANES), np.float64),
        scratch((rows, most, streams, 2, LANES), np.float64),
        scratch((rows, most, LANES), np.float64),
        scratch((rows, most, LANES), np.float64),
    )
    # Spare lanes must not hold denormals, which are slow.
    clear(bundles.beams)
    clear(bundles.filters)
    clear(bundles.lengths)
    clear(bundles.targets)
    clear(bundles.beam_power)
    clear(bundles.target_power)
    return bundles


@subroutine
def choose_slots(
    bundles: Bundles, row: int, u: int, wanted: np.ndarray, beams: np.ndarray, receivers: Receivers
) -> int:
    """Make a row hold user u's `wanted` slots, and count them."""
    count = 0
    for i in range(len(wanted)):
        set_entry(bundles.slot, (row, count), i)
        count += wanted[i]
    bundles.size[row] = count
    _pack(bundles, row, u, beams, receivers)
    return count


@subroutine
def _pack(out: Bundles, row: int, u: int, beams: np.ndarray, receivers: Receivers) -> None:
    count, streams = out.size[row], beams.shape[2]
    for j in range(count):
        i = out.slot[row, j]
        beam, filters, targets = beams[u, i], receivers.filters[u, i], receivers.targets[u, i]
        for e in range(streams):
            squared = 0.0
            for m in range(len(filters)):
                squared += abs2(filters[m, e])
            length = math.sqrt(squared)
            inverse = 1.0 / length if length > 0 else 0.0
            for c in range(streams):
                bundle, lane = (c * count + j) // LANES, (c * count + j) % LANES
                set_entry(out.lengths, (row, bundle, e, lane), length)
                for m in range(len(filters)):
                    set_entry(out.filters, (row, bundle, e, m, 0, lane), filters[m, e].real * inverse)
                    set_entry(out.filters, (row, bundle, e, m, 1, lane), filters[m, e].imag * inverse)
        for c in range(streams):
            bundle, lane = (c * count + j) // LANES, (c * count + j) % LANES
            set_entry(out.beam_power, (row, bundle, lane), power(beam[c : c + 1]))
            set_entry(out.target_power, (row, bundle, lane), squared_norm(targets))
            for e in range(streams):
                set_entry(out.targets, (row, bundle, e, 0, lane), targets[e, c].real)
                set_entry(out.targets, (row, bundle, e, 1, lane), targets[e, c].imag)
            for t in range(out.beams.shape[2]):
                for plane in range(2):
                    set_entry(out.beams, (row, bundle, t, plane, lane), entry_at(beam, (c, plane, t)))
