"""A GRU's gates in one compiled pass. As separate array operations, they cost more than its matrix products."""

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine

_HALF, _SATURATED = np.float32(0.5), np.float32(9)


def gru_state(
    state: np.ndarray, fresh: np.ndarray, kept: np.ndarray, fresh_bias: np.ndarray, kept_bias: np.ndarray
) -> np.ndarray:
    """The next state (n, width), from the products (n, 3 width) of the input and of the state, in torch's layout."""
    out = np.empty_like(state)
    _fill_state(state, fresh, kept, fresh_bias, kept_bias, out)
    return out


@kernel
def _fill_state(
    state: np.ndarray,
    fresh: np.ndarray,
    kept: np.ndarray,
    fresh_bias: np.ndarray,
    kept_bias: np.ndarray,
    out: np.ndarray,
) -> None:
    width = state.shape[1]
    for n in range(len(state)):
        x, h, before, after = fresh[n], kept[n], state[n], out[n]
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
    """To 1e-6, in arithmetic that vectorises: seven terms of Lambert's fraction at x / 2, and the doubling formula."""
    half = _HALF * min(max(x, -_SATURATED), _SATURATED)
    square = half * half
    odd = half * (np.float32(135135) + square * (np.float32(17325) + square * (np.float32(378) + square)))
    even = np.float32(135135) + square * (np.float32(62370) + square * (np.float32(3150) + square * np.float32(28)))
    return np.float32(2) * odd * even / (odd * odd + even * even)
