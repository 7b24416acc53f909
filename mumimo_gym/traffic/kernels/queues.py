"""Packets and the first-in, first-out queues. A queue is a window on the user's arrivals, so it holds only counts.

`episode` is a record of `EPISODE`, `user` one of `USER`, and `supplied` the arrivals (T, U) of a trace that has them.
"""

import math
from typing import Any

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.traffic.kernels.draws import draw, limited_gaussian, uniform
from mumimo_gym.traffic.kernels.layout import FILES


@subroutine
def arrival(episode: Any, supplied: np.ndarray, u: int, tti: int) -> int:
    """The bits of the packet that arrives for user u, or 0."""
    return generated_arrival(episode, u, tti) if episode.generated else supplied[tti, u]


@kernel
def generated_arrival(episode: Any, u: int, tti: int) -> int:
    key = draw(episode.packet_key, u)
    if episode.traffic == FILES:
        return int(episode.bits) if uniform(draw(key, tti)) < episode.chance else 0
    # Frames cannot collide, so only the one that is due nearest to this TTI can fall into it.
    phase = episode.period * uniform(key)
    number = math.floor((tti + 0.5 - phase) / episode.period + 0.5)
    frame = draw(key, number)
    jitter = limited_gaussian(draw(frame, 0), episode.jitter, episode.jitter_limit)
    if math.floor(phase + number * episode.period + jitter) != tti:
        return 0
    return round(episode.bits * (1 + limited_gaussian(draw(frame, 1), episode.size_spread, episode.size_limit)))


@kernel
def fill_arrivals(out: np.ndarray, episodes: np.ndarray) -> None:
    for tti in range(out.shape[0]):
        for u in range(out.shape[1]):
            out[tti, u] = generated_arrival(episodes[0], u, tti)


@subroutine
def join(user: Any, bits: int, tti: int) -> None:
    if bits:
        if user.packets == 0:
            user.oldest_bits, user.oldest_tti = bits, tti
        user.packets += 1
        user.queue_bits += bits


@subroutine
def deliver(episode: Any, supplied: np.ndarray, user: Any, u: int, bits: int) -> int:
    """Take `bits`, at most the whole queue, from the oldest packets on. Returns how many that completes."""
    completed = 0
    while user.packets and bits >= user.oldest_bits:
        bits -= user.oldest_bits
        _remove_oldest(episode, supplied, user, u)
        completed += 1
    user.oldest_bits -= bits
    user.queue_bits -= bits
    return completed


@subroutine
def expire(episode: Any, supplied: np.ndarray, user: Any, u: int) -> int:
    """Drop the packet whose budget ends with this TTI, if it is unfinished, and count it."""
    if episode.budget and user.packets and user.oldest_tti + episode.budget - 1 <= episode.tti:
        _remove_oldest(episode, supplied, user, u)
        return 1
    return 0


@subroutine
def _remove_oldest(episode: Any, supplied: np.ndarray, user: Any, u: int) -> None:
    user.queue_bits -= user.oldest_bits
    user.packets -= 1
    user.oldest_bits = 0
    while user.packets and not user.oldest_bits:
        user.oldest_tti += 1
        user.oldest_bits = arrival(episode, supplied, u, user.oldest_tti)
