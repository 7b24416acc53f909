"""The factor β on the momentum. Beams are rows (U, N, d, 2, width)."""

import numpy as np

from mumimo_gym.compiler.jit import kernel


def scale_momentum(beams: np.ndarray, anchors: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """V + β (Z − V) for β (U, N), in a form that is exactly Z at β = 1."""
    out = np.empty_like(anchors)
    _fill_scaled(beta.flatten(), *(rows.reshape(beta.size, -1) for rows in (beams, anchors, out)))
    return out


@kernel
def _fill_scaled(beta: np.ndarray, beams: np.ndarray, anchors: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(beta)):
        excess, beam, anchor, row = np.float32(beta[n] - 1), beams[n], anchors[n], out[n]
        for t in range(len(row)):
            row[t] = anchor[t] + excess * (anchor[t] - beam[t])
