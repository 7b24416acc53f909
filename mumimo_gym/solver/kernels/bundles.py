"""Some of a user's slots, regrouped for pricing so that each lane holds one stream of one slot."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.jit import subroutine, view
from mumimo_gym.solver.kernels.lanes import LANES
from mumimo_gym.solver.kernels.layout import Receivers
from mumimo_gym.solver.kernels.matrices import abs2, squared_norm
from mumimo_gym.solver.kernels.memory import entry_at, set_entry
from mumimo_gym.solver.kernels.rows import power
from mumimo_gym.solver.kernels.scratch import clear, scratch
from mumimo_gym.solver.kernels.shapes import Antennas, counts


class Bundles(NamedTuple):
    """With n slots, stream c of the j-th is at position c n + j, and each `LANES` positions are a bundle."""

    count: np.ndarray  # n, (U,)
    slot: np.ndarray  # (U, N)
    beams: np.ndarray  # the stream's column of V, float32 (U, bundles, Mt, 2, LANES)
    filters: np.ndarray  # all columns of W at length 1, float32 (U, bundles, d, Mr, 2, LANES)
    lengths: np.ndarray  # their lengths before that, (U, bundles, d, LANES)
    targets: np.ndarray  # the stream's column of T, (U, bundles, d, 2, LANES)
    beam_power: np.ndarray  # of the stream, (U, bundles, LANES)
    target_power: np.ndarray  # ‖T‖², (U, bundles, LANES)


@subroutine
def bundles_for(slots: int, streams: int) -> int:
    return (slots * streams + LANES - 1) // LANES


@view
def empty_bundles(users: int, slots: int, antennas: Antennas) -> Bundles:
    rx, tx, streams, _ = counts(antennas)
    most, count = bundles_for(slots, streams), scratch((users,), np.int64)
    clear(count)
    return Bundles(
        count,
        scratch((users, slots), np.int64),
        scratch((users, most, tx, 2, LANES), np.float32),
        scratch((users, most, streams, rx, 2, LANES), np.float32),
        scratch((users, most, streams, LANES), np.float64),
        scratch((users, most, streams, 2, LANES), np.float64),
        scratch((users, most, LANES), np.float64),
        scratch((users, most, LANES), np.float64),
    )


@subroutine
def choose_slots(bundles: Bundles, u: int, wanted: np.ndarray, beams: np.ndarray, receivers: Receivers) -> int:
    """Make user u's bundles hold the `wanted` slots, unless they already do. Returns how many slots those are."""
    count, same = 0, True
    for i in range(len(wanted)):
        if wanted[i]:
            same &= count < bundles.count[u] and entry_at(bundles.slot, (u, count)) == i
            set_entry(bundles.slot, (u, count), i)
            count += 1
    if count and not (same and count == bundles.count[u]):
        bundles.count[u] = count
        _pack(bundles, u, beams, receivers)
    return count


@subroutine
def _pack(out: Bundles, u: int, beams: np.ndarray, receivers: Receivers) -> None:
    count, streams = out.count[u], beams.shape[2]
    last = bundles_for(count, streams) - 1  # its spare lanes must not hold denormals, which are slow
    clear(out.beams[u, last])
    clear(out.filters[u, last])
    clear(out.lengths[u, last])
    clear(out.targets[u, last])
    clear(out.beam_power[u, last])
    clear(out.target_power[u, last])
    for j in range(count):
        i = out.slot[u, j]
        beam, filters, targets = beams[u, i], receivers.filters[u, i], receivers.targets[u, i]
        for e in range(streams):
            squared = 0.0
            for m in range(len(filters)):
                squared += abs2(filters[m, e])
            length = math.sqrt(squared)
            inverse = 1.0 / length if length > 0 else 0.0
            for c in range(streams):
                bundle, lane = (c * count + j) // LANES, (c * count + j) % LANES
                set_entry(out.lengths, (u, bundle, e, lane), length)
                for m in range(len(filters)):
                    set_entry(out.filters, (u, bundle, e, m, 0, lane), filters[m, e].real * inverse)
                    set_entry(out.filters, (u, bundle, e, m, 1, lane), filters[m, e].imag * inverse)
        for c in range(streams):
            bundle, lane = (c * count + j) // LANES, (c * count + j) % LANES
            set_entry(out.beam_power, (u, bundle, lane), power(beam[c : c + 1]))
            set_entry(out.target_power, (u, bundle, lane), squared_norm(targets))
            for e in range(streams):
                set_entry(out.targets, (u, bundle, e, 0, lane), targets[e, c].real)
                set_entry(out.targets, (u, bundle, e, 1, lane), targets[e, c].imag)
            for t in range(out.beams.shape[2]):
                for plane in range(2):
                    set_entry(out.beams, (u, bundle, t, plane, lane), entry_at(beam, (c, plane, t)))
