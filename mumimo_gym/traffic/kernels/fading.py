"""H = Σ over paths of amplitude × doppler^t × delay^k × arrival^m × departure^n, for TTI t, RBG k and antennas m, n.

A *tile* is one cell's H on one RBG to a block of users, float32 (Mr, Mt, 2, LANES).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.lanes import LANES, conj, double, mul_add, narrow, single
from mumimo_gym.compiler.memory import entry_at, load, set_entry, store
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.traffic.kernels.draws import draw, gaussian
from mumimo_gym.traffic.kernels.layout import AMPLITUDE, ARRIVAL, DELAY, DEPARTURE


class FadingSpace(NamedTuple):
    arriving: np.ndarray  # every factor but the last, (Mr, P, 2, LANES)
    leaving: np.ndarray  # (Mt, P, 2, LANES)
    tile: np.ndarray


@view
def fading_space(rx: int, tx: int, paths: int) -> FadingSpace:
    return FadingSpace(
        scratch((rx, paths, 2, LANES), np.float32),
        scratch((tx, paths, 2, LANES), np.float32),
        scratch((rx, tx, 2, LANES), np.float32),
    )


@subroutine
def aim_at(space: FadingSpace, paths: np.ndarray, doppler: np.ndarray, tti: int) -> None:
    """Make `space` ready for RBG 0 of one cell and block."""
    for p in range(len(doppler)):
        factor = load(paths, (AMPLITUDE, p, 0)) * narrow(_power(load(doppler, (p, 0)), tti))
        for m in range(len(space.arriving)):
            store(space.arriving, (m, p, 0), factor)
            factor *= load(paths, (ARRIVAL, p, 0))
        store(space.leaving, (0, p, 0), single(1 + 0j))
    for n in range(1, len(space.leaving)):
        for p in range(len(doppler)):
            store(space.leaving, (n, p, 0), load(space.leaving, (n - 1, p, 0)) * load(paths, (DEPARTURE, p, 0)))


@subroutine
def next_rbg(space: FadingSpace, paths: np.ndarray) -> None:
    for m in range(len(space.arriving)):
        for p in range(paths.shape[1]):
            store(space.arriving, (m, p, 0), load(space.arriving, (m, p, 0)) * load(paths, (DELAY, p, 0)))


@subroutine
def sum_paths(space: FadingSpace) -> None:
    """Fill the tile, two antennas by two, as a single sum would wait on itself."""
    arriving, leaving, tile = space
    for m in range(0, len(arriving), 2):
        for n in range(0, len(leaving), 2):
            next_m, next_n = min(m + 1, len(arriving) - 1), min(n + 1, len(leaving) - 1)
            a = b = c = d = single(0j)
            for p in range(leaving.shape[1]):
                upper, lower = load(arriving, (m, p, 0)), load(arriving, (next_m, p, 0))
                left, right = load(leaving, (n, p, 0)), load(leaving, (next_n, p, 0))
                a, b = mul_add(upper, left, a), mul_add(upper, right, b)
                c, d = mul_add(lower, left, c), mul_add(lower, right, d)
            store(tile, (m, n, 0), a)
            store(tile, (m, next_n, 0), b)
            store(tile, (next_m, n, 0), c)
            store(tile, (next_m, next_n, 0), d)


@subroutine
def copy_tile(tile: np.ndarray, channels: np.ndarray) -> None:
    """From up to `LANES` users' matrices."""
    clear(tile)
    for lane in range(len(channels)):
        for m in range(tile.shape[0]):
            for n in range(tile.shape[1]):
                set_entry(tile, (m, n, 0, lane), channels[lane, m, n].real)
                set_entry(tile, (m, n, 1, lane), channels[lane, m, n].imag)


@kernel
def fill_channels(
    out: np.ndarray,
    paths: np.ndarray,
    doppler: np.ndarray,
    tti: int,
    serving: np.ndarray,
    every_link: bool,
    gain: np.ndarray,
    noise: float,
    key: np.uint64,
) -> None:
    """H (B, K, U, Mr, Mt) plus Gaussian noise of the power `noise` × `gain`, for every link or the serving ones."""
    cells, rbgs, users, rx, tx = out.shape
    space, key = fading_space(rx, tx, doppler.shape[2]), draw(key, tti)
    for b in range(cells):
        for block in range(paths.shape[1]):
            first, last, wanted = block * LANES, min(users, (block + 1) * LANES), every_link
            for u in range(first, last):
                wanted |= serving[u] == b
            if not wanted:
                continue
            aim_at(space, paths[b, block], doppler[b, block], tti)
            for k in range(rbgs):
                sum_paths(space)
                next_rbg(space, paths[b, block])
                for u in range(first, last):
                    if every_link or serving[u] == b:
                        spread = np.float32(math.sqrt(noise * gain[b, u] / 2))
                        _add_noise(out[b, k, u], space.tile, u - first, spread, draw(key, (b * rbgs + k) * users + u))
    release(space)


@subroutine
def _add_noise(out: np.ndarray, tile: np.ndarray, lane: int, spread: np.float32, key: np.uint64) -> None:
    for m in range(out.shape[0]):
        for n in range(out.shape[1]):
            word = draw(key, m * out.shape[1] + n)
            real = entry_at(tile, (m, n, 0, lane)) + spread * gaussian(word, 0)
            out[m, n] = complex(real, entry_at(tile, (m, n, 1, lane)) + spread * gaussian(word, 1))


@subroutine
def _power(phasor: Any, exponent: int) -> Any:
    """By squaring, in float64: no state to carry, and no drift over a long episode."""
    result, square, left = double(1 + 0j), phasor if exponent >= 0 else conj(phasor), abs(exponent)
    while left:
        if left & 1:
            result *= square
        square, left = square * square, left >> 1
    return result
