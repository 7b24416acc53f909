"""A GRU's gates in one compiled pass. As separate array operations, they cost more than its matrix products."""

from collections.abc import Mapping

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine

_HALF, _SATURATED = np.float32(0.5), np.float32(9)


def gru_state(inputs: np.ndarray, state: np.ndarray, weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """What a `torch.nn.GRUCell` with those `weights` makes of `inputs` (n, 6) and `state` (n, width)."""
    out, kept, fresh = np.empty_like(state), state @ weights["weight_hh"].T, np.empty_like(weights["bias_ih"])
    _fill_state(inputs, state, kept, weights["weight_ih"].T.copy(), weights["bias_ih"], weights["bias_hh"], fresh, out)
    return out


@kernel
def _fill_state(
    inputs: np.ndarray,
    state: np.ndarray,
    kept: np.ndarray,
    weight: np.ndarray,
    fresh_bias: np.ndarray,
    kept_bias: np.ndarray,
    fresh: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the next state to `out`. `kept` is `state` times its weights, and `fresh` is a scratch row."""
    width = state.shape[1]
    for n in range(len(state)):
        x, h, before, after = fresh, kept[n], state[n], out[n]
        a, b, c, d, e, f = inputs[n, 0], inputs[n, 1], inputs[n, 2], inputs[n, 3], inputs[n, 4], inputs[n, 5]
        for j in range(3 * width):
            x[j] = a * weight[0, j] + b * weight[1, j] + c * weight[2, j] + d * weight[3, j] + e * weight[4, j]
            x[j] += f * weight[5, j]
        for j in range(2 * width):  # the reset and update gates, left in `fresh`
            x[j] = _HALF + _HALF * _tanh(_HALF * (x[j] + fresh_bias[j] + h[j] + kept_bias[j]))
        update, own, own_bias = x[width:], x[2 * width :], fresh_bias[2 * width :]
        memory, memory_bias = h[2 * width :], kept_bias[2 * width :]
        for j in range(width):
            after[j] = own[j] + own_bias[j] + x[j] * (memory[j] + memory_bias[j])
        for j in range(width):
            candidate = _tanh(after[j])
            after[j] = candidate + update[j] * (before[j] - candidate)


@subroutine
def _tanh(x: np.float32) -> np.float32:
    """tanh to 1e-6, in arithmetic that vectorises: seven terms of Lambert's fraction at x / 2, then doubling."""
    half = _HALF * min(max(x, -_SATURATED), _SATURATED)
    square = half * half
    odd = half * (np.float32(135135) + square * (np.float32(17325) + square * (np.float32(378) + square)))
    even = np.float32(135135) + square * (np.float32(62370) + square * (np.float32(3150) + square * np.float32(28)))
    return np.float32(2) * odd * even / (odd * odd + even * even)
