"""What the users receive on the true channels, one user in each lane. All after the product H v is float64."""

from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.algebra.lane_matrices import factor_plus_identity
from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, inner, mul_add, only_lane, single, widen
from mumimo_gym.compiler.memory import entry_at, load, store
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.traffic.kernels.channel import Channel, channel_space, next_tile, open_block
from mumimo_gym.traffic.kernels.layout import Streams


class ReceptionSpace(NamedTuple):
    others: np.ndarray  # Σ h hᴴ over other users' streams, (K, blocks, Mr, Mr, 2, LANES), upper triangle
    own: np.ndarray  # h = H v of the user's own streams, (K, blocks, d, Mr, 2, LANES)
    heard: np.ndarray  # Σ ‖h‖² over other cells' streams, (K, blocks, LANES)
    rank: np.ndarray  # the streams up to the last that some user of the block has on, (K, blocks)
    received: np.ndarray  # h of two streams, (2, Mr, 2, LANES)
    covariance: np.ndarray  # (Mr, Mr, 2, LANES)
    pivots: np.ndarray  # (3, Mr, LANES)


@view
def _reception_space(rbgs: int, blocks: int, rx: int, streams: int) -> ReceptionSpace:
    space = ReceptionSpace(
        scratch((rbgs, blocks, rx, rx, 2, LANES), np.float64),
        scratch((rbgs, blocks, streams, rx, 2, LANES), np.float64),
        scratch((rbgs, blocks, LANES), np.float64),
        scratch((rbgs, blocks), np.int64),
        scratch((2, rx, 2, LANES), np.float64),
        scratch((rx, rx, 2, LANES), np.float64),
        scratch((3, rx, LANES), np.float64),
    )
    clear(space.others)
    clear(space.own)
    clear(space.heard)
    clear(space.rank)
    return space


@kernel
def receive(
    sinr: np.ndarray, heard: np.ndarray, streams: Streams, serving: np.ndarray, channel: Channel, episode: Any
) -> None:
    """Write each stream's `sinr` (U, K, d) at a linear MMSE receiver, and what is `heard` (U, K) from other cells.

    `heard` is a power for each receive antenna, without the noise.
    """
    (users, rbgs, rank), tiles = sinr.shape, channel_space(channel)
    blocks, rx = (users + LANES - 1) // LANES, len(tiles.tile)
    space = _reception_space(rbgs, blocks, rx, rank)
    for b in range((len(streams.first) - 1) // rbgs):
        for block in range(blocks if streams.first[b * rbgs] < streams.first[(b + 1) * rbgs] else 0):
            foreign = single(1.0)
            for u in range(block * LANES, min(users, (block + 1) * LANES)):
                foreign -= only_lane(u - block * LANES if serving[u] == b else -1)
            open_block(tiles, channel, episode, b, block)
            for k in range(rbgs):
                first, last = streams.first[b * rbgs + k], streams.first[b * rbgs + k + 1]
                next_tile(tiles, channel, episode, b, block, k, first < last)
                for j in range(first, last, 2):
                    _through_channel(space.received, tiles.tile, streams.beam[j], streams.beam[min(j + 1, last - 1)])
                    for i in range(j, min(j + 2, last)):
                        lane = streams.user[i] - block * LANES
                        _add_stream(space, k, block, space.received[i - j], lane, streams.number[i], widen(foreign))
    clear(sinr)
    for k in range(rbgs):
        for block in range(blocks):
            lanes = min(LANES, users - block * LANES)
            for lane in range(lanes):
                heard[block * LANES + lane, k] = entry_at(space.heard, (k, block, lane)) / rx
            for s in range(space.rank[k, block]):
                _equalise(space, k, block, s)
                for lane in range(lanes):
                    sinr[block * LANES + lane, k, s] = entry_at(space.pivots, (2, 0, lane))
    release(tiles)
    release(space)


@subroutine
def _through_channel(out: np.ndarray, tile: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Write H v of two beams, two antennas at a time."""
    for m in range(0, len(tile), 2):
        next_m = min(m + 1, len(tile) - 1)
        a = b = c = d = single(0j)
        for t in range(len(first)):
            upper, lower = load(tile, (m, t, 0)), load(tile, (next_m, t, 0))
            a, b = mul_add(first[t], upper, a), mul_add(first[t], lower, b)
            c, d = mul_add(second[t], upper, c), mul_add(second[t], lower, d)
        store(out, (0, m, 0), widen(a))
        store(out, (0, next_m, 0), widen(b))
        store(out, (1, m, 0), widen(c))
        store(out, (1, next_m, 0), widen(d))


@subroutine
def _add_stream(space: ReceptionSpace, k: int, block: int, h: np.ndarray, lane: int, s: int, foreign: Any) -> None:
    """Count h as signal in the `lane` of the stream's user, who may be in another block, and else as interference.

    The two are kept apart, as taking the signal off a total later would cancel.
    """
    power = double(0.0)
    if 0 <= lane < LANES:
        mine, space.rank[k, block] = widen(only_lane(lane)), max(space.rank[k, block], s + 1)
        for m in range(len(h)):
            store(space.own, (k, block, s, m, 0), mul_add(load(h, (m, 0)), mine, load(space.own, (k, block, s, m, 0))))
            store(h, (m, 0), load(h, (m, 0)) * (1.0 - mine))
    for m in range(len(h)):
        power += inner(load(h, (m, 0)), load(h, (m, 0)))
    _add_outer(space.others[k, block], h)
    store(space.heard, (k, block, 0), mul_add(power, foreign, load(space.heard, (k, block, 0))))


@subroutine
def _add_outer(matrix: np.ndarray, h: np.ndarray) -> None:
    for m in range(len(h)):
        entry = load(h, (m, 0))
        for n in range(m, len(h)):
            store(matrix, (m, n, 0), mul_add(entry, conj(load(h, (n, 0))), load(matrix, (m, n, 0))))


@subroutine
def _equalise(space: ReceptionSpace, k: int, block: int, s: int) -> None:
    """Write stream s's SINR, hᴴ (I + Σ h' h'ᴴ)⁻¹ h over all other streams h', into `pivots[2, 0]`."""
    covariance, own, whitened = space.covariance, space.own[k, block], space.received[0]
    for m in range(len(covariance)):
        for n in range(m, len(covariance)):
            store(covariance, (m, n, 0), load(space.others, (k, block, m, n, 0)))
    for other in range(len(own)):
        if other != s:
            _add_outer(covariance, own[other])
    factor_plus_identity(covariance, space.pivots[0], space.pivots[1])
    sinr = double(0.0)
    for m in range(len(covariance)):
        entry = load(own, (s, m, 0))
        for n in range(m):
            entry -= conj(load(covariance, (n, m, 0))) * load(whitened, (n, 0))
        entry *= load(space.pivots, (1, m, 0))
        store(whitened, (m, 0), entry)
        sinr += inner(entry, entry)
    store(space.pivots, (2, 0, 0), sinr)
