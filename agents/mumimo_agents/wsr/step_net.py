"""The network of `pnet-plus-v0`: both factors for each slot, from its features and the time that is left."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.wsr.beam_layers import LARGEST_LOGIT, knot_shares, weights_of

_INPUTS, _FORGETTING = 10, 0.25  # five features, and their running means
# Biases and gains are interpolated between knots: iterations counted from the start, and back from the end. A knot's
# reach scales its weights, so that those which rule few iterations can matter as much as the others.
_SINCE, _UNTIL = np.log([1, 4, 8, 14, 24, 40, 70, 120, 400]), np.log([1, 2, 4, 8, 16, 32, 64, 128])
_REACH = np.array([3, 3, 2, 1.5, 1, 0.6, 0.4, 0.3, 0.3, 6, 5, 3, 2, 1, 0.5, 0.3, 0.3, 0.7], np.float32)
# The untrained network's logits of α and β at each knot: α near 2, more momentum early, and less of both at the end.
_FIRST_SCHEDULE = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0, 0, 0, -6.5, -5.9, -4.8, -3.5, 0, 0, 0, 0, 6.5],
        [0.3, 0.3, 0.2, 0.16, 0.1, 0.05, 0.016, 0, 0, -0.6, -0.4, -0.2, -0.08, -0.02, 0, 0, 0, 0],
    ],
    np.float32,
).T
_UNIT = np.array([4.0, 0.25], np.float32)  # logits for a unit of output; the WSR is far more sensitive to β
_SQUASH = np.array(  # for asinh((x − centre) × gain) × scale + shift
    [[0, 0.06, 1, 0, 0], [1e4, 50, 100, 1e3, 2], [0.7, 1, 0.4, 0.7, 1], [-3.2, 0, 0.4, -0.4, 0.4]], np.float32
)
_SQUASH_ROWS = tuple(_SQUASH[..., None])


class StepNet(nn.Module):
    """A small MLP beside a linear controller, with biases and linear gains that follow the clock."""

    momentum, factors = True, "both"

    def __init__(self, width: int = 12) -> None:
        super().__init__()
        self.config, schedule = {"width": width}, torch.from_numpy(_FIRST_SCHEDULE / _UNIT / _REACH[:, None])
        self.embed = nn.Parameter(torch.randn(width, _INPUTS) * _INPUTS**-0.5)
        self.bias = nn.Parameter(torch.cat([schedule, torch.zeros(len(_REACH), width)], dim=1))
        self.gain = nn.Parameter(torch.zeros(len(_REACH), 2 * _INPUTS))
        self.head = nn.Parameter(torch.zeros(2, width))

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """α and β (..., 2), and the running means of the features (..., 5)."""
        constants = _clock(view.iteration, view.horizon), _SQUASH, _UNIT
        clock, squash, unit = (torch.from_numpy(one).to(self.bias, non_blocking=True) for one in constants)
        now = ((view.features[..., :5].to(squash) - squash[0]) * squash[1]).asinh() * squash[2] + squash[3]
        state = now if state is None else state + _FORGETTING * (now - state)
        inputs, bias, gain = torch.cat([now, state], dim=-1), clock @ self.bias, (clock @ self.gain).view(2, -1)
        feedback = (inputs @ self.embed.T + bias[2:]).tanh() @ self.head.T + inputs @ gain.T
        logits = unit * (bias[:2] + feedback / 2)
        return 2 * logits.clamp(-LARGEST_LOGIT, LARGEST_LOGIT).sigmoid(), state

    def in_numpy(self, view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """`forward` on the numba solver's view, up to rounding."""
        return step_factors({name: weight[None] for name, weight in weights_of(self).items()}, view, state)


def step_factors(weights: dict[str, np.ndarray], view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """`StepNet.forward` for weights with a further first axis: of 1, or of N for a set of weights in each slot."""
    clock, sets = _clock(view.iteration, view.horizon), len(weights["head"])
    slots, (centre, slope, scale, shift) = view.features.shape[:2], _SQUASH_ROWS

    def as_rows(by_slot: np.ndarray) -> np.ndarray:
        """(sets, 5, slots that share a set). NumPy is quick only along a long last axis."""
        return by_slot.reshape(-1, sets, by_slot.shape[-1]).transpose(1, 2, 0)[:, :5].copy()

    def by_slot(rows: np.ndarray) -> np.ndarray:
        return rows.transpose(2, 0, 1).reshape(*slots, -1)

    means = now = np.arcsinh((as_rows(view.features) - centre) * slope) * scale + shift
    if state is not None:
        means = as_rows(state)
        means += _FORGETTING * (now - means)
    inputs, bias = np.concatenate([now, means], axis=1), (clock @ weights["bias"])[..., None]
    feedback = weights["head"] @ np.tanh(weights["embed"] @ inputs + bias[:, 2:])
    feedback += (clock @ weights["gain"]).reshape(sets, 2, -1) @ inputs
    halves = _UNIT[:, None] / 2 * (bias[:, :2] + feedback / 2)
    return by_slot(1 + np.tanh(np.minimum(np.maximum(halves, -LARGEST_LOGIT / 2), LARGEST_LOGIT / 2))), by_slot(means)


@functools.lru_cache(maxsize=4096)
def _clock(iteration: int, horizon: int) -> np.ndarray:
    """The weight of each knot at this iteration. The last knot's is constant."""
    since, until = knot_shares(_SINCE, iteration), knot_shares(_UNTIL, max(horizon - iteration, 0) + 1)
    return np.concatenate([since, until, [1]], dtype=np.float32) * _REACH
