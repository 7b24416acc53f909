"""The exact FP beam step, which is WMMSE with a power limit on each beam."""

import numpy as np

from mumimo_gym.solver.kernels.exact import NEWTON_STEPS, allocate_scratch, fill_exact
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.steps import DEAD_POWER
from mumimo_gym.solver.problem import Problem, to_rows

_RANK_TOLERANCE = 1e-13


def exact_beams(problem: Problem, links: Links, receivers: Receivers) -> np.ndarray:
    """V = (L + μ I)⁻¹ Λ of every link (`fp_update`) as rows, of minimum norm where L is singular."""
    _, rbgs, users, slots, _, tx, streams = problem.sizes
    beams, solved = np.zeros((users, slots, streams, tx), np.complex128), np.zeros(len(links.user), np.bool_)
    scratch = allocate_scratch(links.most, tx, streams)
    fill_exact(problem.channels, problem.serving, receivers, links, beams, solved, scratch)
    # A link that has been switched off has Λ = 0 and stays off.
    left = ~solved & receivers.filter_power[links.user, links.slot].any(axis=1)
    for k in range(rbgs if left.any() else 0):
        on_rbg = slice(links.first[k], links.first[k + 1])
        if left[on_rbg].any():
            user, slot, wanted = links.user[on_rbg], links.slot[on_rbg], np.flatnonzero(left[on_rbg])
            beams[user[wanted], slot[wanted]] = _from_svd(problem, receivers, k, user, slot, wanted).swapaxes(1, 2)
    power = np.square(beams.view(np.float64)).sum(axis=3, keepdims=True)
    return to_rows(beams * ((power >= DEAD_POWER) / np.sqrt(power.sum(axis=2, keepdims=True).clip(min=1))))


def _from_svd(
    problem: Problem, receivers: Receivers, k: int, user: np.ndarray, slot: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The beams (wanted, Mt, d) of some of RBG k's links, where forming L would lose too many digits.

    With the factor F = [Hᴴ W of each link] = U S Xᴴ and Λ = F_own T:  V = U (S² + μ)⁻¹ S (Xᴴ)_own T.
    """
    tx, streams = problem.sizes.tx_antennas, problem.sizes.streams
    cells, cell = np.unique(problem.serving[user[wanted]], return_inverse=True)
    terms = problem.from_rows(problem.channels[k, cells[:, None], user]) @ receivers.filters[user, slot]
    left, singular, right = np.linalg.svd(terms.swapaxes(1, 2).reshape(len(cells), tx, -1), full_matrices=False)
    own, singular = right.reshape(len(cells), -1, len(user), streams)[cell, :, wanted], singular[cell]
    kept = singular > np.maximum(_RANK_TOLERANCE * singular[:, :1], 1e-100)
    pull = (kept * singular)[:, :, None] * (own @ receivers.targets[user[wanted], slot[wanted]])
    eigenvalues = np.where(kept, singular**2, 1.0)
    multiplier = _power_multiplier(eigenvalues, np.linalg.norm(pull, axis=2))
    return left[cell] @ (pull / (eigenvalues + multiplier)[:, :, None])


def _power_multiplier(eigenvalues: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The least μ ≥ 0, (links, 1), with Σ (pull / (eigenvalues + μ))² ≤ 1 in each row.

    Newton's method on 1 / ‖V‖, which is concave in μ, rises to the root from any start below it.
    """
    multiplier = np.maximum(pull - eigenvalues, 0).max(axis=1, keepdims=True)
    for _ in range(NEWTON_STEPS):
        shifted = eigenvalues + multiplier
        parts = (pull / shifted) ** 2
        power = parts.sum(axis=1, keepdims=True)
        over = power > 1 + 1e-12
        if not over.any():
            break
        slope = (parts / shifted).sum(axis=1, keepdims=True)
        multiplier += np.divide(power * (np.sqrt(power) - 1), slope, out=np.zeros_like(slope), where=over)
    return multiplier
