"""One TTI, from the action to the next observation."""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.compiler.memory import flat, take_ticket
from mumimo_gym.compiler.scratch import clear, release, scratch
from mumimo_gym.traffic.kernels import layout, queues
from mumimo_gym.traffic.kernels.fading import fill_channels
from mumimo_gym.traffic.kernels.knowledge import fill_rows
from mumimo_gym.traffic.kernels.layout import FILES, FRAMES, FULL_BUFFER, Observed, Report, Streams, World, of_env
from mumimo_gym.traffic.kernels.link import EFFICIENCY, MOST_BITS, block_bits, capacity, choose_mcs
from mumimo_gym.traffic.kernels.pairing import pair
from mumimo_gym.traffic.kernels.precoding import add_predictions, fill_beams, list_streams, settle_shares
from mumimo_gym.traffic.kernels.priority import fill_features, read_priorities
from mumimo_gym.traffic.kernels.reception import receive

LEAST_THROUGHPUT = 100.0  # bits a TTI, where the mean starts; it never falls under this, so 1 / T is safe
THROUGHPUT_STEP = 0.02
INTERFERENCE_STEP = 0.25
LARGEST_OFFSET_NINTHS = 90
UTILITY_FLOOR = 10.0  # kbit/s, under `full-buffer`


class Options(NamedTuple):
    precoder: int
    every_estimate: bool
    by_priority: bool  # the actions are the priority env's


@kernel
def play(
    jobs: np.ndarray,
    tickets: np.ndarray,
    actions: np.ndarray,
    beams: np.ndarray,
    episodes: np.ndarray,
    users: np.ndarray,
    observed: Observed,
    world: World,
    report: Report,
    features: np.ndarray,
    options: Options,
) -> None:
    """Do the envs' `jobs`. Threads share them through `tickets`, [0] at first, as some take far longer than others.

    `actions` is float32 (N, U, K, d), or by priority (N, U, 1, 3). With `GIVEN_BEAMS` they are always shares.
    """
    _, count, rbgs, rank, _ = observed.rows.shape
    numbers, paired = scratch((count, 3), np.float64), scratch((count, rbgs, rank), np.float32)
    pairs = options.by_priority and options.precoder != layout.GIVEN_BEAMS
    while True:
        n = take_ticket(tickets)
        if n >= len(jobs):
            break
        if jobs[n] == layout.WAIT:
            continue
        episode, seen = episodes[n], of_env(observed, n)
        if jobs[n] == layout.BEGIN:
            _begin(episode, users[n], seen, report, n)
        else:
            if pairs:
                read_priorities(numbers, flat(actions[n]), seen.mean_throughput)
                pair(paired, seen, numbers)
            settle_shares(report.shares[n], report.power[n], paired if pairs else actions[n], seen)
            _transmit(episode, users[n], seen, world, report, n, options.precoder, beams[min(n, len(beams) - 1)])
            _close(episode, users[n], world.arrivals[n], report, n)
        if episode.tti < episode.horizon:
            _open(episode, users[n], seen, world, n, options.every_estimate)
        _show(seen, episode, users[n])
        if options.by_priority:
            fill_features(features[n], seen)
    release((numbers, paired))


@subroutine
def _begin(episode: Any, users: np.ndarray, seen: Observed, report: Report, n: int) -> None:
    _, rbgs, rank, _ = seen.rows.shape
    clear(users)
    clear(report.shares[n])
    clear(report.power[n])
    for u in range(len(users)):
        users[u].throughput, seen.last_block[u], report.rewards[n, u] = LEAST_THROUGHPUT, 0, 0.0
        if episode.traffic == FULL_BUFFER:  # above any block, at any margin worth trying
            users[u].queue_bits = users[u].oldest_bits = 8 * int(MOST_BITS) * rbgs * rank * episode.symbols
        for row in range(len(report.counts)):
            report.counts[row, n, u] = -1 if row == layout.MCS else 0
        others = 0.0
        for b in range(len(seen.gain)):
            others += seen.gain[b, u] if b != seen.serving[u] else 0.0
        for k in range(rbgs):
            seen.interference[u, k] = others / 2
    episode.score = UTILITY_FLOOR if episode.traffic == FULL_BUFFER else 0.0


@subroutine
def _open(episode: Any, users: np.ndarray, seen: Observed, world: World, n: int, every_estimate: bool) -> None:
    """The TTI's arrivals, and any new estimate."""
    for u in range(len(users)):
        seen.accuracy[u] = world.accuracy[n, episode.tti % episode.accuracy_rows, u]
        if episode.traffic != FULL_BUFFER:
            queues.join(users[u], queues.arrival(episode, world.arrivals[n], u, episode.tti), episode.tti)
    if episode.tti % episode.csi_period:
        return
    estimates, measured = world.estimates[n], episode.tti - episode.csi_delay
    if episode.generated:
        paths, doppler, noise, key = world.paths[n], world.doppler[n], episode.csi_noise, episode.noise_key
        fill_channels(estimates, paths, doppler, measured, seen.serving, every_estimate, seen.gain, noise, key)
    else:
        out, new = flat(estimates), flat(world.next_estimates[n])
        for entry in range(len(out)):
            out[entry] = new[entry]
    fill_rows(seen.rows, world.directions[n], estimates, seen.serving)


@subroutine
def _transmit(
    episode: Any, users: np.ndarray, seen: Observed, world: World, report: Report, n: int, precoder: int, given: Any
) -> None:
    """Beams, link adaptation, reception and feedback."""
    (count, rbgs, rank, tx), cells, shares, sinr = seen.rows.shape, len(seen.gain), report.shares[n], report.sinr[n]
    total = count * rbgs * rank
    first, owner, number = (
        scratch((cells * rbgs + 1,), np.int64),
        scratch((total,), np.int64),
        scratch((total,), np.int64),
    )
    streams = Streams(first, owner, number, scratch((total, tx), np.complex64))
    members, first_member = scratch((count,), np.int64), scratch((cells + 1,), np.int64)
    predicted, heard = scratch((count,), np.float64), scratch((count, rbgs), np.float64)
    clear(predicted)
    _sort_by_cell(members, first_member, seen.serving)
    most = list_streams(streams, shares, members, first_member)
    fill_beams(streams, most, shares, report.power[n], seen, precoder, world.estimates[n], world.directions[n], given)
    add_predictions(predicted, streams, shares, seen)
    rx = world.directions.shape[4]
    receive(sinr, heard, streams, seen.serving, rx, episode, world.paths[n], world.doppler[n], world.channels[n])
    for u in range(count):
        user, on, achieved, mcs, bits = users[u], 0, 0.0, -1, 0
        for k in range(rbgs):
            seen.interference[u, k] += INTERFERENCE_STEP * (heard[u, k] - seen.interference[u, k])
            if seen.interference[u, k] < 1e-30:  # denormal numbers are slow
                seen.interference[u, k] = 0
            for s in range(rank):
                if shares[u, k, s] > 0:
                    on, achieved = on + 1, achieved + capacity(sinr[u, k, s])
        seen.last_block[u] = 0
        if on:
            mcs = choose_mcs(predicted[u] / on, on, episode.symbols, user.queue_bits)
            arrived = achieved / on >= EFFICIENCY[mcs]
            bits = min(block_bits(mcs, on, episode.symbols), user.queue_bits) if arrived else 0
            seen.last_block[u], moved = (1, user.offset_ninths - 1) if arrived else (-1, user.offset_ninths + 9)
            user.offset_ninths = min(max(moved, -LARGEST_OFFSET_NINTHS), LARGEST_OFFSET_NINTHS)
        report.counts[layout.MCS, n, u], report.counts[layout.DELIVERED, n, u] = mcs, bits
    release(streams)
    release((members, first_member, predicted, heard))


@subroutine
def _close(episode: Any, users: np.ndarray, supplied: np.ndarray, report: Report, n: int) -> None:
    """The queues, the rewards and the score."""
    counts, due = report.counts, episode.tti - max(episode.budget - 1, 0)
    for u in range(len(users)):
        user, bits = users[u], counts[layout.DELIVERED, n, u]
        if episode.traffic == FULL_BUFFER:
            reward = math.log1p(bits / (UTILITY_FLOOR * episode.horizon + user.delivered_bits))
        else:
            counts[layout.COMPLETED, n, u] = queues.deliver(episode, supplied, user, u, bits)
            counts[layout.DROPPED, n, u] = queues.expire(episode, supplied, user, u)
            counts[layout.WAITING, n, u] = user.packets
            episode.counted += due >= 0 and queues.arrival(episode, supplied, u, due) > 0
            reward = float(-counts[layout.DROPPED if episode.traffic == FRAMES else layout.WAITING, n, u])
        user.delivered_bits += bits
        user.throughput = max(user.throughput + THROUGHPUT_STEP * (bits - user.throughput), LEAST_THROUGHPUT)
        report.rewards[n, u] = reward
        episode.paid += reward
    if episode.traffic in (FRAMES, FILES):
        episode.score = abs(episode.paid) / max(episode.counted, 1)
    else:
        episode.score = UTILITY_FLOOR * math.exp(episode.paid / len(users))
    episode.tti += 1


@subroutine
def _show(seen: Observed, episode: Any, users: np.ndarray) -> None:
    seen.tti[0], seen.budget[0], seen.symbols[0] = episode.tti, episode.budget, episode.symbols
    for u in range(len(users)):
        user = users[u]
        seen.queue_bits[u], seen.oldest_bits[u], seen.packets[u] = user.queue_bits, user.oldest_bits, user.packets
        seen.oldest_age[u] = episode.tti - user.oldest_tti if user.packets else 0
        seen.mean_throughput[u], seen.delivered_bits[u] = user.throughput, user.delivered_bits
        seen.offset_db[u] = user.offset_ninths / 9


@subroutine
def _sort_by_cell(members: np.ndarray, first: np.ndarray, serving: np.ndarray) -> None:
    count = first[0] = 0
    for b in range(len(first) - 1):
        for u in range(len(serving)):
            if serving[u] == b:
                members[count] = u
                count += 1
        first[b + 1] = count
