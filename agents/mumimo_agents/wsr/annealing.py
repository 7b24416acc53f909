"""Simulated annealing over orders, under given edge values. It reads the values only, and simulates no solver.

An order is kept as a priority for each slot. Taking one slot out, or putting it back, changes the decoded schedule
along one short chain, so all of the slot's places in the order can be valued without decoding again.
"""

from typing import NamedTuple

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.solver import find_contested

_HOT, _COLD = 0.15, 0.015  # the first and the last temperature, for links that are worth about 1


class _User(NamedTuple):
    """One user's slots. RBG K stands for being idle: it is worth 0, and always free."""

    preferences: np.ndarray  # (N, K + 1): each slot's RBGs by falling utility, with K before the unusable ones
    ranks: np.ndarray  # (K + 1, N): an RBG's place in those
    values: np.ndarray  # (N, K + 1)
    priority: np.ndarray  # (N,), from 0 to 1: the highest chooses first
    held: np.ndarray  # (N,): the rank of each slot's RBG
    owner: np.ndarray  # (K + 1,)
    claim: np.ndarray  # (K + 1,): the owner's priority, or 0 where the RBG is free


def anneal(utility: np.ndarray, values: np.ndarray, order: np.ndarray, sweeps: int) -> np.ndarray:
    """An order (U, N) whose decoded edges have at least the sum of `values` (U, N, K) that those of `order` have."""
    users, slots, rbgs = utility.shape
    idle = np.zeros((users, slots, 1))
    preferences = np.argsort(-np.concatenate([np.where(utility > 0, utility, -1), idle], axis=-1), kind="stable")
    ranks = preferences.argsort().swapaxes(1, 2).copy()
    values = np.concatenate([values, idle], axis=-1)
    best = 1 - (order.argsort() + 0.5) / slots
    for u in np.flatnonzero(find_contested(utility)):
        state = best[u].copy(), np.zeros(slots, np.int64), np.zeros(rbgs + 1, np.int64), np.zeros(rbgs + 1)
        _anneal(_User(preferences[u], ranks[u], values[u], *state), sweeps, best[u], np.empty(slots))
    return np.argsort(-best, kind="stable")


@kernel
def _anneal(user: _User, sweeps: int, best: np.ndarray, spread: np.ndarray) -> None:
    """In each sweep, every slot leaves the order and returns where its value plus noise is highest."""
    slots, idle, draw = len(best), len(user.claim) - 1, 1
    for i in range(slots):
        _insert(user, i, 0, user.priority[i], True)
    total = most = 0.0
    for sweep in range(sweeps):
        noise = _HOT * (_COLD / _HOT) ** (sweep / sweeps) / 2**32
        for i in range(slots):
            total += _remove(user, i)
            top, gain, rank, low, high, above = -np.inf, 0.0, 0, 0.0, 1.0, 1.0
            for choice in range(idle + 1):
                claim = user.claim[user.preferences[i, choice]]
                if claim < above:  # a priority between the two gives the slot this RBG
                    draw = (draw * 1664525 + 1013904223) % 2**32  # a fixed sequence, so the agent is deterministic
                    change = _insert(user, i, choice, above, False)
                    if change + noise * draw > top:
                        top, gain, rank, low, high = change + noise * draw, change, choice, claim, above
                    above = claim
                    if claim == 0:
                        break
            draw = (draw * 1664525 + 1013904223) % 2**32
            user.priority[i] = low + (high - low) * (0.1 + 0.8 * draw / 2**32)
            _insert(user, i, rank, user.priority[i], True)
            total += gain
            if total > most + 1e-9:
                most = total
                for j in range(slots):
                    best[j] = user.priority[j]
        _spread(user, spread)


@subroutine
def _insert(user: _User, i: int, rank: int, priority: float, commit: bool) -> float:
    """The value gained if slot `i` chooses from `rank` on, and each slot that is pushed out takes its next choice."""
    gain = 0.0
    while True:
        while user.claim[user.preferences[i, rank]] >= priority:
            rank += 1
        k = user.preferences[i, rank]
        pushed, its_priority = user.owner[k], user.claim[k]
        gain += user.values[i, k]
        if commit:
            user.held[i], user.owner[k], user.claim[k] = rank, i, priority if k < len(user.claim) - 1 else 0.0
        if its_priority == 0:
            return gain
        gain -= user.values[pushed, k]
        i, rank, priority = pushed, user.held[pushed] + 1, its_priority


@subroutine
def _remove(user: _User, i: int) -> float:
    """Take slot `i` out, and return the value gained. Each RBG that is freed goes to the first slot that prefers it."""
    k = user.preferences[i, user.held[i]]
    gain, user.held[i] = -user.values[i, k], 0
    while k < len(user.claim) - 1:
        priority = 0.0
        for j in range(len(user.held)):
            wish = user.priority[j] * (user.ranks[k, j] < user.held[j])
            i, priority = (j, wish) if wish > priority else (i, priority)
        user.owner[k], user.claim[k] = i, priority
        if priority == 0:
            break
        freed, user.held[i] = user.preferences[i, user.held[i]], user.ranks[k, i]
        gain, k = gain + user.values[i, k] - user.values[i, freed], freed
    return gain


@subroutine
def _spread(user: _User, spread: np.ndarray) -> None:
    """Space the priorities evenly again, before their gaps shrink to rounding."""
    slots = len(spread)
    for i in range(slots):
        below = 0
        for j in range(slots):
            below += user.priority[j] < user.priority[i]
        spread[i] = (below + 0.5) / slots
    for i in range(slots):
        user.priority[i], k = spread[i], user.preferences[i, user.held[i]]
        if k < len(user.claim) - 1:
            user.claim[k] = spread[i]
