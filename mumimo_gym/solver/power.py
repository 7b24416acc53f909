"""The power limits and their Lagrange multiplier μ. Under `power_limit="cell"`, a base station's beams share one."""

import numpy as np

from mumimo_gym.radio.network import Network
from mumimo_gym.solver.kernels.exact import NEWTON_STEPS
from mumimo_gym.solver.kernels.prepare.direction import DEAD_POWER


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


def cell_multipliers(cell: np.ndarray, eigenvalues: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """μ for each row: the least for which the rows of its `cell` have Σ (pull / (eigenvalues + μ))² ≤ 1."""
    result = np.zeros((len(cell), 1))
    for b in np.unique(cell):
        result[cell == b] = power_multiplier(eigenvalues[cell == b].reshape(1, -1), pull[cell == b].reshape(1, -1))
    return result


def limit_cells(serving: np.ndarray, unlimited: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """V = λ X / (λ + μ) from the rows X = Z + α D, for λ > 0 of shape (U, N).

    That maximises the FastFP bound within the limit. Scaling all beams alike would not, and can lower the WSR.
    """
    stream_power = np.square(unlimited, dtype=np.float64).sum(axis=(3, 4))
    shrink = bound / (bound + cell_multipliers(serving, bound, bound * np.sqrt(stream_power.sum(axis=2))))
    alive = stream_power * shrink[:, :, None] ** 2 >= DEAD_POWER
    return (unlimited * (alive * shrink[:, :, None])[..., None, None]).astype(np.float32)


def require_beam_limit(network: Network, what: str) -> None:
    """Refuse `what` under a limit per cell. Utilities, the safeguard and learned steps all assume one per beam."""
    if network.power_limit == "cell":
        raise ValueError(
            f"{what} cannot go with power_limit='cell'. That works on a fixed schedule (solve without a scheduler, "
            f"`mumimo compare` or `mumimo solve`) with fastfp, nesterov, relaxed:ALPHA, fp, mrt, zf or rzf"
        )
