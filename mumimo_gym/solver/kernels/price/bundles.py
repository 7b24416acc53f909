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
from mumimo_gym.solver.kernels.prepare.terms import vectors_for
from mumimo_gym.solver.kernels.shapes import Antennas, counts


class Bundles(NamedTuple):
    """A user's row holds n of its slots. Stream c of the j-th has position j d + c, and `LANES` make a bundle."""

    size: np.ndarray  # n, (users,)
    slot: np.ndarray  # (users, N)
    beams: np.ndarray  # the stream's column of V, float32 (users, bundles, Mt, 2, LANES)
    filters: np.ndarray  # all columns of W at length 1, float32 (users, bundles, d, Mr, 2, LANES)
    lengths: np.ndarray  # their lengths before that, (users, bundles, d, LANES)
    targets: np.ndarray  # the stream's column of T, (users, bundles, d, 2, LANES)
    beam_power: np.ndarray  # of the stream, (users, bundles, LANES)
    target_power: np.ndarray  # ‖T‖², (users, bundles, LANES)


@view
def empty_bundles(users: int, slots: int, antennas: Antennas) -> Bundles:
    rx, tx, streams, _ = counts(antennas)
    most = vectors_for(slots * streams)
    bundles = Bundles(
        scratch((users,), np.int64),
        scratch((users, slots), np.int64),
        scratch((users, most, tx, 2, LANES), np.float32),
        scratch((users, most, streams, rx, 2, LANES), np.float32),
        scratch((users, most, streams, LANES), np.float64),
        scratch((users, most, streams, 2, LANES), np.float64),
        scratch((users, most, LANES), np.float64),
        scratch((users, most, LANES), np.float64),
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
def fill_row(out: Bundles, u: int, wanted: np.ndarray, beams: np.ndarray, receivers: Receivers) -> None:
    """Make user u's row hold its `wanted` slots."""
    count, streams = 0, beams.shape[2]
    for i in range(len(wanted)):
        set_entry(out.slot, (u, count), i)
        count += wanted[i]
    out.size[u] = count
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
                bundle, lane = (j * streams + c) // LANES, (j * streams + c) % LANES
                set_entry(out.lengths, (u, bundle, e, lane), length)
                for m in range(len(filters)):
                    set_entry(out.filters, (u, bundle, e, m, 0, lane), filters[m, e].real * inverse)
                    set_entry(out.filters, (u, bundle, e, m, 1, lane), filters[m, e].imag * inverse)
        for c in range(streams):
            bundle, lane = (j * streams + c) // LANES, (j * streams + c) % LANES
            set_entry(out.beam_power, (u, bundle, lane), power(beam[c : c + 1]))
            set_entry(out.target_power, (u, bundle, lane), squared_norm(targets))
            for e in range(streams):
                set_entry(out.targets, (u, bundle, e, 0, lane), targets[e, c].real)
                set_entry(out.targets, (u, bundle, e, 1, lane), targets[e, c].imag)
            for t in range(out.beams.shape[2]):
                for plane in range(2):
                    set_entry(out.beams, (u, bundle, t, plane, lane), entry_at(beam, (c, plane, t)))
