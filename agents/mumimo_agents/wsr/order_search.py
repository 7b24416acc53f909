"""Improves an order under an edge critic's values. `knet-plus-v0` and `knet-plus-v1` are tied to its every move.

The decoder lets each slot take its best free RBG by ξ, so a matching that is best by other values may be out of any
order's reach. Hill climbing finds an order that comes close. It reads the values only, and simulates nothing.
"""

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.solver import find_contested, weighted_matching_order

_SWEEPS = 3  # a user gets this many times N² trial moves


def best_order(utility: np.ndarray, values: np.ndarray) -> np.ndarray:
    """An order (U, N) whose decoded edges have a high sum of `values`. Both arrays are (U, N, K)."""
    order, contested = weighted_matching_order(utility, values), find_contested(utility)
    _, slots, rbgs = utility.shape
    for u in np.flatnonzero(contested):
        preferences = np.argsort(-utility[u], axis=-1, kind="stable")
        choices = (utility[u] > 0).sum(axis=-1)
        scratch = np.empty(slots, np.int64), np.empty(rbgs, np.bool_)
        _climb(order[u], preferences, choices, values[u].astype(np.float64), _SWEEPS * slots**2, *scratch)
    return order


@kernel
def _climb(
    order: np.ndarray,
    preferences: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    moves: int,
    trial: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Move one slot to another place, and keep the move unless it loses value. Ties lead across plateaus."""
    slots, draw = len(order), 1
    best = _value(order, preferences, choices, values, taken)
    for _ in range(moves):
        draw = draw * 48271 % 2147483647  # a fixed pseudo-random sequence, so the agent is deterministic
        source, target = draw % slots, draw // slots % slots
        for place in range(slots):
            trial[place] = order[place + int(source <= place < target) - int(target < place <= source)]
        trial[target] = order[source]
        value = _value(trial, preferences, choices, values, taken)
        if value >= best:
            best = value
            for place in range(slots):
                order[place] = trial[place]


@subroutine
def _value(
    order: np.ndarray, preferences: np.ndarray, choices: np.ndarray, values: np.ndarray, taken: np.ndarray
) -> float:
    """The value of the edges that `decode` would give. Sorted preferences spare its search over all RBGs."""
    for k in range(len(taken)):
        taken[k] = False
    total = 0.0
    for i in order:
        for choice in range(choices[i]):
            k = preferences[i, choice]
            if not taken[k]:
                taken[k] = True
                total += values[i, k]
                break
    return total
