"""Orders, the one decoder that turns them into schedules, and matchings expressed as orders."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.solver.kernels.decoding import fill_contested, fill_decoded, fill_order, holds_permutations


def order_from_scores(scores: ArrayLike) -> np.ndarray:
    """Turn a score for each slot into an order: the highest score chooses first, and the lowest slot wins a tie.

    Args:
        scores: Real numbers (..., U, N), without NaN.

    Returns:
        Orders, int64 (..., U, N), as `MuMimoRBG-v0` takes them.

    Examples:
        >>> order_from_scores([[0.1, 0.9, 0.1]]).tolist()
        [[1, 0, 2]]
    """
    array = checks.numeric_array("scores", scores)
    if array.ndim == 0:
        raise ValueError("scores must have shape (..., users, slots), got a scalar")
    checks.every("scores", array, ~np.isnan(array), "hold no NaN")
    # Sorting the reversed row keeps ties in place without negating, which unsigned integers would not survive.
    return (array.shape[-1] - 1 - array[..., ::-1].argsort(axis=-1, kind="stable")[..., ::-1]).astype(np.int64)


def decode(utility: ArrayLike, order: ArrayLike) -> np.ndarray:
    """Find the schedule that an order gives, as the env does.

    In its turn, each of a user's slots takes the free RBG of largest utility, the lowest on a tie. It goes idle if no
    free RBG has a positive utility.

    Args:
        utility: ξ, the value of each slot on each RBG, (..., U, N, K).
        order: Each user's slots in the order in which they choose, (..., U, N).

    Returns:
        Each slot's RBG, int64 (..., U, N), or −1 where it is idle.

    Examples:
        >>> utility = [[[3.0, 2.0], [4.0, -1.0]]]  # both slots of one user want RBG 0
        >>> decode(utility, [[0, 1]]).tolist(), decode(utility, [[1, 0]]).tolist()
        ([[0, -1]], [[1, 0]])
    """
    array = _checked_utility(utility)
    return decode_valid(array, checked_order(order, array.shape[:-1]))


def order_from_matching(utility: ArrayLike, rbg: ArrayLike) -> np.ndarray:
    """Find an order under which `decode` gives a matching of slots to RBGs.

    Barring ties, this succeeds for every maximum-weight matching on an increasing function of max(utility, 0). Any
    other matching still gets a valid order, which may decode differently.

    Args:
        utility: ξ, the value of each slot on each RBG, (..., U, N, K).
        rbg: Each slot's RBG, (..., U, N), or −1 for an unmatched slot. No user may hold an RBG twice.

    Returns:
        Orders, int64 (..., U, N).

    Examples:
        >>> order_from_matching([[[3.0, 2.0], [4.0, -1.0]]], [[1, 0]]).tolist()
        [[1, 0]]
    """
    array = _checked_utility(utility)
    matched = checks.integer_array("rbg", rbg, -1, array.shape[-1] - 1)
    checks.shape("rbg", matched, array.shape[:-1], "..., users, slots")
    ranked = np.sort(matched, axis=-1)
    if ((ranked[..., 1:] == ranked[..., :-1]) & (ranked[..., 1:] >= 0)).any():
        raise ValueError("rbg must be a matching, but it gives two slots of one user the same RBG")
    return _order_from_valid(_by_user(array), matched.reshape(-1, array.shape[-2])).reshape(matched.shape)


def matching_order(utility: np.ndarray, exponent: float = 1.0) -> np.ndarray:
    """The order (..., U, N) that plays each user's maximum-weight matching on max(utility, 0) ** exponent."""
    return _matching_order(utility, lambda users, _: np.maximum(users, 0) ** exponent)


def weighted_matching_order(utility: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The order that comes nearest to the matching of most `weights` (..., U, N, K), on edges of positive utility."""
    return _matching_order(utility, lambda users, rows: np.maximum(_by_user(weights)[rows], 0) * (users > 0))


def _matching_order(utility: np.ndarray, weigh: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    users = _by_user(utility)
    order = index_order(users.shape[:-1])
    contested = find_contested(users)  # elsewhere every slot gets its best RBG, in any order
    if contested.any():
        from scipy.optimize import linear_sum_assignment  # slow to import, and many runs never need it

        users = users[contested].astype(np.float64)
        matched = np.full(users.shape[:-1], -1, np.int64)
        for row, weights in zip(matched, weigh(users, contested), strict=True):
            slots, rbgs = linear_sum_assignment(weights, maximize=True)
            row[slots] = np.where(weights[slots, rbgs] > 0, rbgs, -1)
        order[contested] = _order_from_valid(users, matched)
    return order.reshape(utility.shape[:-1])


def index_order(shape: tuple[int, ...]) -> np.ndarray:
    """The order in which every user's slots choose by their index."""
    order = np.empty(shape, np.int64)
    order[...] = np.arange(shape[-1])
    return order


def checked_order(order: ArrayLike, shape: tuple[int, ...], name: str = "order") -> np.ndarray:
    """`order` as a fresh int64 array, if it has `shape` and each row is a permutation."""
    array = checks.numeric_array(name, order)
    checks.shape(name, array, shape, "users, slots" if len(shape) == 2 else "..., users, slots")
    if array.dtype == np.int64:  # the usual case, where sorting would be a twentieth of a small network's step
        fresh = array.copy()
        if holds_permutations(fresh.reshape(-1, shape[-1]), np.empty(shape[-1], np.bool_)):
            return fresh
    valid = np.sort(array, axis=-1) == np.arange(shape[-1])
    if np.count_nonzero(valid) < valid.size:
        row = tuple(int(i) for i in np.argwhere(~valid)[0][:-1])
        raise ValueError(
            f"{name} must hold a permutation of 0 to {shape[-1] - 1} for each user, but row "
            f"{', '.join(map(str, row))} is {array[row].tolist()}. To rank slots by score, use order_from_scores. A "
            f"library's stock policy needs MuMimoRBGFlat-v0; in Stable-Baselines3, PlackettLucePolicy gives orders"
        )
    return np.array(array, dtype=np.int64, order="C")


def decode_valid(utility: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`decode` without its checks."""
    users = _by_user(utility)
    rbg = np.empty(users.shape[:-1], np.int64)
    fill_decoded(users, order.reshape(rbg.shape), rbg, np.empty(users.shape[-1], np.bool_))
    return rbg.reshape(order.shape)


def find_contested(utility: np.ndarray) -> np.ndarray:
    """For each user of `utility` (U, N, K), whether two slots share a best RBG of positive utility."""
    contested = np.empty(len(utility), np.bool_)
    fill_contested(_by_user(utility), contested, np.empty(utility.shape[-1], np.bool_))
    return contested


def _order_from_valid(users: np.ndarray, matched: np.ndarray) -> np.ndarray:
    order = np.empty(matched.shape, np.int64)
    fill_order(users, matched, order, np.empty(users.shape[-1], np.bool_), np.empty(users.shape[-2], np.int64))
    return order


def _checked_utility(utility: ArrayLike) -> np.ndarray:
    array = checks.numeric_array("utility", utility)
    if array.ndim < 2 or 0 in array.shape[-2:]:
        raise ValueError(f"utility must have shape (..., users, slots, rbgs), got {array.shape}")
    checks.every("utility", array, ~np.isnan(array), "hold no NaN")
    return array


def _by_user(utility: np.ndarray) -> np.ndarray:
    """Lay out `utility` as the kernels take it: (users, N, K), writable, and float32 or else float64."""
    if utility.dtype == np.float32 and utility.ndim == 3 and utility.flags.carray:
        return utility
    array = np.ascontiguousarray(utility, np.float32 if utility.dtype == np.float32 else np.float64)
    return (array if array.flags.writeable else array.copy()).reshape(-1, *utility.shape[-2:])
