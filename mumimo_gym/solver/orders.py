"""Orders, the one decoder that turns them into schedules, and matchings expressed as orders."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.solver.kernels.decoding import fill_contested, fill_decoded, fill_order, holds_permutations


def order_from_scores(scores: ArrayLike) -> np.ndarray:
    """Orders (..., U, N) from scores of the same shape: highest first, and the lowest slot on a tie."""
    array = checks.numeric_array("scores", scores)
    if array.ndim == 0:
        raise ValueError("scores must have shape (..., users, slots), got a scalar")
    checks.every("scores", array, ~np.isnan(array), "hold no NaN")
    # Sorting the reversed row keeps ties in place without negating, which unsigned integers would not survive.
    return (array.shape[-1] - 1 - array[..., ::-1].argsort(axis=-1, kind="stable")[..., ::-1]).astype(np.int64)


def decode(utility: ArrayLike, order: ArrayLike) -> np.ndarray:
    """The `rbg` array (..., U, N) that `order` gives on `utility` (..., U, N, K).

    In turn, each slot takes the free RBG of largest utility, the lowest on a tie, or goes idle (−1) if no free RBG
    has a positive one.
    """
    array = _checked_utility(utility)
    return decode_valid(array, checked_order(order, array.shape[:-1]))


def order_from_matching(utility: ArrayLike, rbg: ArrayLike) -> np.ndarray:
    """An order (..., U, N) under which `decode` gives the matching `rbg` (..., U, N), with −1 for unmatched slots.

    Barring ties, this succeeds for every maximum-weight matching on an increasing function of max(utility, 0). Any
    other matching still gets a valid order, which may decode differently.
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
    """Likewise for any `weights` (..., U, N, K) on the edges of positive utility, as nearly as an order can play it."""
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
    """Every user's slots by index."""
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
    """As the kernels take it: (users, N, K), writable, and float32 or else float64."""
    if utility.dtype == np.float32 and utility.ndim == 3 and utility.flags.carray:
        return utility
    array = np.ascontiguousarray(utility, np.float32 if utility.dtype == np.float32 else np.float64)
    return (array if array.flags.writeable else array.copy()).reshape(-1, *utility.shape[-2:])
