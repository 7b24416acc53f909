"""The network of `pnet-plus`: both factors for each slot, from its features and from the time that is left."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import LARGEST_LOGIT, weights_of

_INPUTS, _FORGETTING = 10, 0.25  # five features, and their running means
# The controller's gains are interpolated between these iterations, counted from the start and back from the end.
_SINCE = np.log([1, 4, 8, 14, 24, 40, 70, 120, 400])
_UNTIL = np.log([1, 2, 4, 8, 16, 32, 64, 128])
# Logits of α and β: the untrained network's, and their change for a unit of output. The WSR is far more sensitive to β.
_START, _UNIT = np.array([4.0, 0.0], np.float32), np.array([4.0, 0.25], np.float32)
_SQUASH = np.array(  # for asinh((x − centre) × gain) × scale + shift
    [[0, 0.06, 1, 0, 0], [1e4, 50, 100, 1e3, 2], [0.7, 1, 0.4, 0.7, 1], [-3.2, 0, 0.4, -0.4, 0.4]], np.float32
)


class StepNet(nn.Module):
    """A small MLP beside a linear controller, with biases and linear gains that follow the clock.

    Evolution strategies train it. On the numba solver it runs in NumPy, as `step_factors`.
    """

    momentum, factors = True, "both"

    def __init__(self, width: int = 12) -> None:
        super().__init__()
        self.config, knots = {"width": width}, len(_SINCE) + len(_UNTIL) + 1
        self.embed = nn.Parameter(torch.randn(_INPUTS, width) * _INPUTS**-0.5)
        self.bias = nn.Parameter(torch.zeros(knots, width + 2))
        self.gain = nn.Parameter(torch.zeros(knots, _INPUTS, 2))
        self.head = nn.Parameter(torch.zeros(width, 2))

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """α and β (..., 2), and the running means of the features (..., 5)."""
        constants = _clock(view.iteration, view.horizon), _SQUASH, _START, _UNIT
        clock, squash, start, unit = (torch.from_numpy(one).to(self.bias, non_blocking=True) for one in constants)
        now = ((view.features[..., :5].float() - squash[0]) * squash[1]).asinh() * squash[2] + squash[3]
        state = now if state is None else state + _FORGETTING * (now - state)
        inputs, bias, gain = torch.cat([now, state], dim=-1), clock @ self.bias, torch.tensordot(clock, self.gain, 1)
        logits = start + unit * ((inputs @ self.embed + bias[2:]).tanh() @ self.head + inputs @ gain + bias[:2])
        return 2 * logits.clamp(-LARGEST_LOGIT, LARGEST_LOGIT).sigmoid(), state

    def in_numpy(self, view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        return step_factors(weights_of(self), view, state)


def step_factors(weights: dict[str, np.ndarray], view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """α and β (U, N, 2), and the running means (U, N, 5). With a first axis of N, `weights` differ by slot."""
    clock, now = _clock(view.iteration, view.horizon), _squashed(view.features)
    state = now if state is None else state + _FORGETTING * (now - state)
    inputs = np.concatenate([now, state], axis=-1).swapaxes(0, 1)
    bias, gain = (clock @ weights["bias"])[..., None, :], np.einsum("k,...kio->...io", clock, weights["gain"])
    hidden = np.tanh(inputs @ weights["embed"] + bias[..., 2:])
    logits = _START + _UNIT * (hidden @ weights["head"] + inputs @ gain + bias[..., :2])
    return 1 + np.tanh(logits.clip(-LARGEST_LOGIT, LARGEST_LOGIT).swapaxes(0, 1) / 2), state


@functools.lru_cache(maxsize=4096)
def _clock(iteration: int, horizon: int) -> np.ndarray:
    """A weight for each knot. The last is constant."""
    moments = ((_SINCE, iteration), (_UNTIL, max(horizon - iteration, 0) + 1))
    shares = []
    for knots, moment in moments:
        place = np.interp(np.log(moment), knots, np.arange(len(knots)))
        shares.append(np.maximum(1 - np.abs(np.arange(len(knots)) - place), 0))
    return np.concatenate([*shares, [1]], dtype=np.float32)


def _squashed(features: np.ndarray) -> np.ndarray:
    """P-Net's first five, each with a mean near 0 and a spread near 1."""
    return np.arcsinh((features[..., :5] - _SQUASH[0]) * _SQUASH[1]) * _SQUASH[2] + _SQUASH[3]
