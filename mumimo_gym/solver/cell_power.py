"""Beam steps under `power_limit="cell"`, where all of a base station's beams share one limit and so one μ."""

import numpy as np

from mumimo_gym.radio.network import Network
from mumimo_gym.solver.kernels.prepare.direction import DEAD_POWER
from mumimo_gym.solver.multiplier import power_multiplier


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
    """Utilities, the safeguard and learned steps all treat a beam's power as its own, which a shared limit is not."""
    if network.power_limit == "cell":
        raise ValueError(
            f"{what} cannot go with power_limit='cell'. That works on a fixed schedule (solve without a scheduler, "
            f"`mumimo compare` or `mumimo solve`) with fastfp, nesterov, relaxed:ALPHA, fp, mrt, zf or rzf"
        )
