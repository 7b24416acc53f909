"""Nesterov's anchor, and the factor β on its momentum. Beams are rows (U, N, d, 2, width)."""

import numpy as np

from mumimo_gym.compiler.jit import kernel


def find_anchors(beams: np.ndarray, before: np.ndarray, iteration: int) -> np.ndarray:
    """Z = V + ν (V − V_before) with ν = (τ − 2) / (τ + 1)."""
    return _extrapolated(beams, before, np.full(1, (iteration - 2) / (iteration + 1)))


def scale_momentum(beams: np.ndarray, anchors: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """V + β (Z − V) for β (U, N), in a form that is exactly Z at β = 1."""
    return _extrapolated(anchors, beams, beta.ravel() - 1)


def _extrapolated(ends: np.ndarray, starts: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """end + factor (end − start), with one factor for each of as many equal parts."""
    out, shape = np.empty_like(ends), (len(factors), -1)
    _fill_extrapolated(factors, ends.reshape(shape), starts.reshape(shape), out.reshape(shape))
    return out


@kernel
def _fill_extrapolated(factors: np.ndarray, ends: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(factors)):
        factor, end, start, row = np.float32(factors[n]), ends[n], starts[n], out[n]
        for t in range(len(row)):
            row[t] = end[t] + factor * (end[t] - start[t])
