"""From an action to shares, beams and predicted SINRs."""

import math
from typing import NamedTuple

import numpy as np

from mumimo_gym.algebra.hermitian import dot, factor, solve
from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.compiler.jit import kernel, subroutine, view
from mumimo_gym.compiler.scratch import release, scratch
from mumimo_gym.traffic.kernels.knowledge import combine
from mumimo_gym.traffic.kernels.layout import GIVEN_BEAMS, RZF, Observed, Streams, of_env
from mumimo_gym.traffic.kernels.link import back_off, capacity, error_gain

SMALLEST_SHARE = 1e-3


class PrecodingSpace(NamedTuple):
    matrix: np.ndarray  # square, with room for a cell's streams and for Mt
    floor: np.ndarray
    rows: np.ndarray  # (streams, Mt)
    columns: np.ndarray  # (Mt, streams)


@view
def precoding_space(most: int, tx: int) -> PrecodingSpace:
    size = max(most, tx)
    return PrecodingSpace(
        scratch((size, size), np.complex128),
        scratch((size,), np.float64),
        scratch((most, tx), np.complex128),
        scratch((tx, most), np.complex128),
    )


@kernel
def settle_batch(shares: np.ndarray, power: np.ndarray, actions: np.ndarray, observed: Observed) -> None:
    for n in range(len(actions)):
        settle_shares(shares[n], power[n], actions[n], of_env(observed, n))


@subroutine
def settle_shares(shares: np.ndarray, power: np.ndarray, action: np.ndarray, seen: Observed) -> None:
    """p (U, K, d) of the streams that are on, and their sum P (B, K), which is at most 1."""
    users, rbgs, streams = shares.shape
    for b in range(len(power)):
        for k in range(rbgs):
            power[b, k] = 0
    for u in range(users):
        for k in range(rbgs):
            for s in range(streams):
                share = min(action[u, k, s], 1.0)
                on = share >= SMALLEST_SHARE and seen.queue_bits[u] > 0 and is_usable(seen.rows[u, k, s])
                shares[u, k, s] = share if on else 0.0
                power[seen.serving[u], k] += shares[u, k, s]
    for u in range(users):
        for k in range(rbgs):
            for s in range(streams):
                shares[u, k, s] /= max(power[seen.serving[u], k], 1.0)
    for b in range(len(power)):
        for k in range(rbgs):
            power[b, k] = min(power[b, k], 1.0)


@subroutine
def is_usable(row: np.ndarray) -> bool:
    t = 0
    while t < len(row) and row[t] == 0:
        t += 1
    return t < len(row)


@subroutine
def list_streams(out: Streams, shares: np.ndarray, members: np.ndarray, first_member: np.ndarray) -> int:
    """Fill all of `out` but its beams. Returns the most that a cell has on one RBG."""
    _, rbgs, streams = shares.shape
    count = most = out.first[0] = 0
    for b in range(len(first_member) - 1):
        for k in range(rbgs):
            for u in members[first_member[b] : first_member[b + 1]]:
                for s in range(streams):
                    if shares[u, k, s] > 0:
                        out.user[count], out.number[count] = u, s
                        count += 1
            out.first[b * rbgs + k + 1] = count
            most = max(most, count - out.first[b * rbgs + k])
    return most


@kernel
def fill_beams(
    streams: Streams,
    most: int,
    shares: np.ndarray,
    power: np.ndarray,
    seen: Observed,
    precoder: int,
    estimates: np.ndarray,
    directions: np.ndarray,
    given: np.ndarray,
) -> None:
    """Each stream's v, at the power p. `given` is (U, K, d, Mt), and is read only under `GIVEN_BEAMS`."""
    (cells, rbgs), tx = power.shape, streams.beam.shape[1]
    space = precoding_space(most, tx)
    for b in range(cells):
        for k in range(rbgs):
            first, last = streams.first[b * rbgs + k], streams.first[b * rbgs + k + 1]
            user, number = streams.user[first:last], streams.number[first:last]
            if first == last:
                continue
            if precoder == RZF:
                _zero_force(space, user, number, k, power[b, k], seen)
            elif precoder != GIVEN_BEAMS:
                _spare_others(space, streams, b, k, power[b, k], seen, estimates[b, k], directions)
            for j in range(last - first):
                row = space.rows[j]
                for t in range(tx if precoder == GIVEN_BEAMS else 0):
                    row[t] = given[user[j], k, number[j], t].conjugate()
                length = math.sqrt(shares[user[j], k, number[j]] / max(dot(row, row).real, 1e-300))
                for t in range(tx):
                    streams.beam[first + j, t] = scaled(length, row[t].conjugate())
    release(space)


@subroutine
def _regulariser(seen: Observed, u: int, k: int, count: int, power: float) -> float:
    return count * (1.0 + seen.interference[u, k] + error_gain(seen, u) * power) / power


@subroutine
def _zero_force(
    space: PrecodingSpace, user: np.ndarray, number: np.ndarray, k: int, power: float, seen: Observed
) -> None:
    """vᴴ in `space.rows`: the rows of (G Gᴴ + diag(n (1 + I + e P) / P))⁻¹ G."""
    count, tx = len(user), space.rows.shape[1]
    for i in range(count):
        row = seen.rows[user[i], k, number[i]]
        for j in range(i + 1):
            space.matrix[i, j] = dot(row, seen.rows[user[j], k, number[j]])
        space.floor[i] = _regulariser(seen, user[i], k, count, power)
        space.matrix[i, i] += space.floor[i]
        for t in range(tx):
            space.rows[i, t] = row[t]
    factor(space.matrix, count, space.floor)
    solve(space.matrix, count, space.rows, tx)


@subroutine
def _spare_others(
    space: PrecodingSpace,
    streams: Streams,
    b: int,
    k: int,
    power: float,
    seen: Observed,
    estimates: np.ndarray,
    directions: np.ndarray,
) -> None:
    """Likewise for v = (I + Σ fᴴ f / r)⁻¹ gᴴ, with r as above, over every cell's streams on the RBG.

    f is g for the cell's own, which alone gives the beams of `_zero_force`. For another cell's, it is √a qᴴ Ĥ.
    """
    rbgs, tx, matrix, row = seen.rows.shape[1], space.rows.shape[1], space.matrix, space.rows[0]
    first, last = streams.first[b * rbgs + k], streams.first[b * rbgs + k + 1]
    for m in range(tx):
        space.floor[m] = 1.0
        for n in range(m + 1):
            matrix[m, n] = 1.0 if m == n else 0.0
    for cell in range(len(seen.gain)):
        for j in range(streams.first[cell * rbgs + k], streams.first[cell * rbgs + k + 1]):
            u, s = streams.user[j], streams.number[j]
            combine(row, directions[u, k, s], estimates[u])
            weight = (1.0 if cell == b else seen.accuracy[u]) / _regulariser(seen, u, k, last - first, power)
            for m in range(tx):
                entry = scaled(weight, row[m])
                for n in range(m + 1):
                    matrix[m, n] = add_outer(matrix[m, n], row[n], entry)
    for j in range(last - first):
        for t in range(tx):
            space.columns[t, j] = seen.rows[streams.user[first + j], k, streams.number[first + j], t].conjugate()
    factor(matrix, tx, space.floor)
    solve(matrix, tx, space.columns, last - first)
    for j in range(last - first):
        for t in range(tx):
            space.rows[j, t] = space.columns[t, j].conjugate()


@kernel
def add_predictions(out: np.ndarray, streams: Streams, shares: np.ndarray, seen: Observed) -> None:
    """Add each stream's c(SINR × back-off) to its user's entry, with q = a |g v|² + e p as what a beam delivers."""
    rbgs, tx = shares.shape[1], streams.beam.shape[1]
    conjugate = scratch((tx,), np.complex64)
    for place in range(len(streams.first) - 1):
        k, first, last = place % rbgs, streams.first[place], streams.first[place + 1]
        for i in range(first, last):
            u = streams.user[i]
            for t in range(tx):
                conjugate[t] = seen.rows[u, k, streams.number[i], t].conjugate()
            signal, rest, error = 0.0, 1.0 + seen.interference[u, k], error_gain(seen, u)
            for j in range(first, last):
                share = shares[streams.user[j], k, streams.number[j]]
                delivered = seen.accuracy[u] * abs2(dot(streams.beam[j], conjugate)) + error * share
                signal, rest = (delivered, rest) if j == i else (signal, rest + delivered)
            out[u] += capacity(back_off(seen, u) * signal / rest)
    release((conjugate,))
