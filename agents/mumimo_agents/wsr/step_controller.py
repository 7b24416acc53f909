"""The rule of `pnet-plus`: linear feedback on log α and log β, whose gains follow the clock.

Nesterov's momentum loses a share of 3 / τ in iteration τ, and β − 1 adds to it. So the gains of β shrink like 1 / τ,
and those of the closing phase with the iterations left. What is learned in short episodes then holds in long ones.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.wsr.beam_layers import knot_shares, weights_of
from mumimo_gym.compiler.jit import kernel

# Gains are interpolated between knots: iterations counted from the start, and back from the end.
_SINCE, _UNTIL = np.log([2, 6, 16, 45, 130, 400]), np.log([1, 2, 4, 10, 30])
_TERMS, _INPUTS, _FORGETTING = 13, 12, 0.25
_LEAST, _MOST, _TINY = math.log(0.01), math.log(1.9999), 1e-9  # the first two bound log α and log β
# The untrained gains, by factor and term of `_clock`, with a column for each input. α is 2 unless a slot oscillates
# or the end is near, and β holds a slot's speed near 1 / τ. They are the largest gains of earlier runs, rounded.
_FIRST_GAINS = {
    (0, 0): [-0.15, 0.1, 0, -0.1, 0, 0, 0, 0.2, 0, 0.1, -0.3, 0.4],
    (0, 1): [-0.15, 0, 0, 0, 0, 0, 0, 0, 0, 0.2, -0.2, -0.1],
    (0, 8): [-0.2, 0.1, -0.15, 0, 0, 0, 0.1, 0, 0, 0, -0.15, -0.1],
    (1, 0): [0.15, 0.1, -0.1, -0.35, 0, 0, -0.15, -0.1, 0.1, 0, -0.1, 0.45],
    (1, 1): [-0.1, 0.1, -0.2, -0.2, 0.1, 0, 0, 0, 0, 0, 0, -0.4],
    (1, 3): [0, 0, 0, -0.1, 0, 0, 0, 0, 0, 0.25, 0, 0.8],
    (1, 5): [0, -0.1, -0.2, -0.2, 0, 0, 0, 0, 0, 0, 0, -0.35],
    (1, 8): [-0.1, 0.1, -0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0.1],
}


class StepController(nn.Module):
    """Sets both factors for each slot. Its state is the slot's speed, and the running means of three inputs.

    The speed is the length of the last move. No feature gives it, but it follows from the factors and the features.
    """

    momentum, factors = True, "both"

    def __init__(self) -> None:
        super().__init__()
        self.config: dict[str, Any] = {}
        self.gain = nn.Parameter(torch.zeros(2, _TERMS, _INPUTS))
        for place, row in _FIRST_GAINS.items():
            self.gain.data[place] = torch.tensor(row)

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """α and β (..., 2), and the new state (..., 4). A state of None is zero."""
        step, _, power, excess, alignment, _ = view.features.to(self.gain).unbind(dim=-1)
        state = step.new_zeros(*step.shape, 4) if state is None else state
        iteration, speed, length = view.iteration, state[..., 0], step * (power + _TINY**2).sqrt()
        raw = [  # each is centred on its usual course
            ((step + _TINY).log() + 0.8 * math.log(iteration) + 2.4) / 1.2,
            2 * alignment + 0.4,
            ((view.bound + _TINY).log().to(step) - 1.15 * math.log(iteration) - 4) / 1.3,
            2 * (speed * (iteration + 10) + _TINY).log() * (iteration > 1),
            6 * (power - 1),
            2 * excess / (length + 1e-4) - 0.5,
            4 * length * alignment / (speed + _TINY),
        ]
        now = torch.stack(raw, dim=-1)
        now = now * (1 + now**2 / 4).rsqrt()
        means = state[..., 1:] + _FORGETTING * (now[..., :3] - state[..., 1:])
        oscillation = now[..., :1].relu() * (-means[..., 1:2]).relu()
        inputs = torch.cat([now, 2 * (now[..., :3] - means), oscillation, torch.full_like(oscillation, 2)], dim=-1)
        clock = torch.from_numpy(_clock(iteration, view.horizon)).to(self.gain, non_blocking=True)
        logs = inputs @ (clock @ self.gain)[:, 0].T
        alpha, beta = (logs[..., 0] + _MOST).clamp(_LEAST, _MOST).exp(), logs[..., 1].clamp(_LEAST, _MOST).exp()
        pushed, kept = alpha * length, beta * max((iteration - 2) / (iteration + 1), 0) * speed
        speed = (pushed**2 + kept**2 + 2 * pushed * kept * alignment).clamp_min(_TINY**2).sqrt()
        return torch.stack([alpha, beta], dim=-1), torch.cat([speed[..., None], means], dim=-1)

    def in_numpy(self, view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """`forward` on the numba solver's view, up to rounding."""
        return controlled_factors({"gain": weights_of(self)["gain"][None]}, view, state)


def controlled_factors(
    weights: dict[str, np.ndarray], view: Any, state: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """`StepController.forward` for gains with a further first axis: of 1, or of N for a set of gains in each slot."""
    gains, slots = (_clock(view.iteration, view.horizon) @ weights["gain"])[:, :, 0], view.bound.shape
    factors, inputs = np.empty((*slots, 2), np.float32), np.full(_INPUTS, 2.0)
    state = np.zeros((*slots, 4), np.float32) if state is None else state.copy()
    _fill_factors(view.features, view.bound, view.iteration, gains, inputs, state, factors)
    return factors, state


@kernel
def _fill_factors(
    features: np.ndarray,
    bound: np.ndarray,
    iteration: int,
    gains: np.ndarray,
    x: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the factors to `out`, and advance `state`. `x` is a scratch row for the inputs, and its last is 2."""
    age, momentum = math.log(iteration), max((iteration - 2) / (iteration + 1), 0)
    for u in range(bound.shape[0]):
        for n in range(bound.shape[1]):
            step, power, alignment, speed = features[u, n, 0], features[u, n, 2], features[u, n, 4], state[u, n, 0]
            length = step * math.sqrt(power)
            x[0], x[1] = (math.log(step + _TINY) + 0.8 * age + 2.4) / 1.2, 2 * alignment + 0.4
            x[2] = (math.log(bound[u, n] + _TINY) - 1.15 * age - 4) / 1.3
            x[3] = 2 * math.log(speed * (iteration + 10) + _TINY) * (iteration > 1)
            x[4], x[5] = 6 * (power - 1), 2 * features[u, n, 3] / (length + 1e-4) - 0.5
            x[6] = 4 * length * alignment / (speed + _TINY)
            for i in range(7):
                x[i] /= math.sqrt(1 + x[i] * x[i] / 4)
            for i in range(3):
                state[u, n, 1 + i] += _FORGETTING * (x[i] - state[u, n, 1 + i])
                x[7 + i] = 2 * (x[i] - state[u, n, 1 + i])
            x[10] = max(x[0], 0) * max(-state[u, n, 2], 0)
            alpha, beta, own = _MOST, 0.0, n % len(gains)
            for i in range(_INPUTS):
                alpha += gains[own, 0, i] * x[i]
                beta += gains[own, 1, i] * x[i]
            alpha, beta = math.exp(min(max(alpha, _LEAST), _MOST)), math.exp(min(max(beta, _LEAST), _MOST))
            pushed, kept = alpha * length, beta * momentum * speed
            state[u, n, 0] = math.sqrt(max(pushed * pushed + kept * kept + 2 * pushed * kept * alignment, _TINY**2))
            out[u, n, 0], out[u, n, 1] = alpha, beta


@functools.lru_cache(maxsize=4096)
def _clock(iteration: int, horizon: int) -> np.ndarray:
    """The weight (2, 1, terms) of each term of the gains of α and β.

    The terms are a constant, the share of the horizon that has passed, the knots since the start, the closing phase as
    a whole, and its knots.
    """
    left = max(horizon - iteration, 0) + 1
    since, until = knot_shares(_SINCE, iteration), knot_shares(_UNTIL, left)
    running = np.array([1, min(iteration / max(horizon, 1), 1), *0.6 * since])
    closing = np.array([1 - until[-1], *0.7 * until[:-1]])
    alpha, beta = [*0.9 * running, *1.8 * closing], [*4.5 * running / (iteration + 4), *1.8 * closing / (left + 2)]
    return np.array([[alpha], [beta]], np.float32)
