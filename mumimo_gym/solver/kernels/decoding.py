"""From orders to schedules and back. `utility` is (users, N, K) and `taken` is boolean scratch (K,)."""

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine


@kernel
def fill_decoded(utility: np.ndarray, order: np.ndarray, out: np.ndarray, taken: np.ndarray) -> None:
    """The paper's `knet_greedy_decoding`: in order, each slot takes its best free RBG with ξ > 0."""
    for u in range(len(utility)):
        _release(taken)
        for i in order[u]:
            out[u, i] = _best_free(utility[u, i], taken)
            if out[u, i] >= 0:
                taken[out[u, i]] = True


@kernel
def holds_permutations(order: np.ndarray, taken: np.ndarray) -> bool:
    """Return whether every row of `order` (users, N) is a permutation. Here `taken` is (N,)."""
    for u in range(len(order)):
        _release(taken)
        for i in order[u]:
            if not 0 <= i < len(taken) or taken[i]:
                return False
            taken[i] = True
    return True


@kernel
def fill_contested(utility: np.ndarray, out: np.ndarray, taken: np.ndarray) -> None:
    """Mark the users with two slots that have the same best RBG."""
    for u in range(len(utility)):
        _release(taken)
        out[u] = False
        for i in range(utility.shape[1]):
            best = _best(utility[u, i])
            if best >= 0:
                out[u] |= taken[best]
                taken[best] = True


@kernel
def fill_order(utility: np.ndarray, matched: np.ndarray, out: np.ndarray, taken: np.ndarray, best: np.ndarray) -> None:
    """Write an order of the slots that decodes to the `matched` schedule, if there is one.

    It keeps taking a matched slot whose RBG is its best free one, or else the first that is left. The unmatched slots
    come last. `matched` is overwritten, and `best` (N,) is integer scratch.
    """
    slots, placed = utility.shape[1], -2
    for u in range(len(utility)):
        _release(taken)
        for i in range(slots):
            best[i] = _best_free(utility[u, i], taken)
        for position in range(slots):
            pick, priority = 0, -1
            for i in range(slots):
                rank = -1 if matched[u, i] == placed else 0 if matched[u, i] < 0 else 1 + (matched[u, i] == best[i])
                if rank > priority:
                    pick, priority = i, rank
            out[u, position], matched[u, pick] = pick, placed
            gone = best[pick]
            if gone >= 0:
                taken[gone] = True
                for i in range(slots):
                    if best[i] == gone:
                        best[i] = _best_free(utility[u, i], taken)


@subroutine
def _best(utility: np.ndarray) -> int:
    """The RBG of largest ξ > 0, the lowest on a tie, or −1."""
    best, largest = -1, 0.0
    for k in range(len(utility)):
        if utility[k] > largest:
            best, largest = k, utility[k]
    return best


@subroutine
def _best_free(utility: np.ndarray, taken: np.ndarray) -> int:
    """Return the RBG of largest ξ > 0 that is not `taken`, the lowest on a tie, or −1."""
    best, largest = -1, 0.0
    for k in range(len(utility)):
        if utility[k] > largest and not taken[k]:
            best, largest = k, utility[k]
    return best


@subroutine
def _release(taken: np.ndarray) -> None:
    for k in range(len(taken)):
        taken[k] = False
