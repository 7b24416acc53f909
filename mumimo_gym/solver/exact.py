"""The exact FP beam step, which is WMMSE with a power limit on each beam."""

import numpy as np

from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.steps import DEAD_POWER
from mumimo_gym.solver.problem import Problem, to_rows

_RANK_TOLERANCE = 1e-13
_NEWTON_STEPS = 100


def exact_beams(problem: Problem, links: Links, receivers: Receivers) -> np.ndarray:
    """V = (L + μ I)⁻¹ Λ of every link (`fp_update`) as rows, of minimum norm where L is singular.

    Forming L would lose half the digits, so this works from the SVD of its factor F = [Hᴴ W of each link] in
    complex128. With F = U S Xᴴ and Λ = F_own T:  V = U (S² + μ)⁻¹ S (Xᴴ)_own T.
    """
    _, rbgs, users, slots, _, tx, streams = problem.sizes
    beams = np.zeros((users, slots, tx, streams), np.complex128)
    for k in range(rbgs):
        on_rbg = slice(links.first[k], links.first[k + 1])
        user, slot = links.user[on_rbg], links.slot[on_rbg]
        if len(user) == 0:
            continue
        cells, cell = np.unique(problem.serving[user], return_inverse=True)
        terms = problem.from_rows(problem.channels[k, cells[:, None], user]) @ receivers.filters[user, slot]
        left, singular, right = np.linalg.svd(terms.swapaxes(1, 2).reshape(len(cells), tx, -1), full_matrices=False)
        own = right.reshape(len(cells), -1, len(user), streams)[cell, :, np.arange(len(user))]
        singular = singular[cell]
        kept = singular > np.maximum(_RANK_TOLERANCE * singular[:, :1], 1e-100)
        pull = (kept * singular)[:, :, None] * (own @ receivers.targets[user, slot])
        eigenvalues = np.where(kept, singular**2, 1.0)
        multiplier = _power_multiplier(eigenvalues, np.linalg.norm(pull, axis=2))
        beams[user, slot] = left[cell] @ (pull / (eigenvalues + multiplier)[:, :, None])
    beams *= np.linalg.norm(beams, axis=2, keepdims=True) ** 2 >= DEAD_POWER
    return to_rows(beams.swapaxes(-1, -2))


def _power_multiplier(eigenvalues: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The least μ ≥ 0, (links, 1), with Σ (pull / (eigenvalues + μ))² ≤ 1 in each row.

    Newton's method on 1 / ‖V‖, which is concave in μ, rises to the root from any start below it.
    """
    multiplier = np.maximum(pull - eigenvalues, 0).max(axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS):
        shifted = eigenvalues + multiplier
        parts = (pull / shifted) ** 2
        power = parts.sum(axis=1, keepdims=True)
        over = power > 1 + 1e-12
        if not over.any():
            break
        slope = (parts / shifted).sum(axis=1, keepdims=True)
        multiplier += np.divide(power * (np.sqrt(power) - 1), slope, out=np.zeros_like(slope), where=over)
    return multiplier
