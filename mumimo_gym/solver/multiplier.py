"""The Lagrange multiplier of a power limit."""

import numpy as np

from mumimo_gym.solver.kernels.exact import NEWTON_STEPS


def power_multiplier(eigenvalues: np.ndarray, pull: np.ndarray) -> np.ndarray:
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
