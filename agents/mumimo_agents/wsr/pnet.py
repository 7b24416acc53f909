"""P-Net, the paper's beam rule."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.wsr.beam_layers import LARGEST_LOGIT, as_factors, beam_features, beam_features_in_numpy, weights_of
from mumimo_agents.wsr.gru import gru_state
from mumimo_gym import checks
from mumimo_gym.solver import FACTORS

_CLOCK_SLOPE = 25.0  # per unit of log τ: a switch takes about 4% of the iterations so far


class PNet(nn.Module):
    """A GRU, shared by all slots, from a slot's six features to its factor, 2 sigmoid(z).

    `factors` is `alpha` for β = 1, `paper` for β = α, or `both` for two outputs. Where it sets β, its clock levels
    off, or β would go on falling past the iterations that it was trained on.
    """

    momentum = True

    def __init__(self, width: int = 128, factors: str = "alpha") -> None:
        super().__init__()
        self.factors = checks.choice("factors", factors, FACTORS)
        self.config = {"width": width} | ({} if factors == "alpha" else {"factors": factors})
        self.memory = nn.GRUCell(6, width)
        self.head = nn.Linear(width, 1 + (factors == "both"))

    def start_near(self, alpha: float) -> None:
        """Make the untrained network almost that constant."""
        with torch.no_grad():
            self.head.bias.fill_(math.log(alpha / (2 - alpha)))

    def spread_clocks(self, horizon: int) -> None:
        """Make half of the units switch, each at its own iteration. From small weights, timing takes long to learn."""
        width = self.memory.hidden_size
        candidates = slice(2 * width, 2 * width + width // 2)  # a GRU stacks its reset, update and candidate rows
        thresholds = (torch.linspace(0.2, 1.2, width // 2) * horizon / 10).log()
        with torch.no_grad():
            self.memory.weight_ih[candidates, -1] = _CLOCK_SLOPE
            self.memory.bias_ih[candidates] = -_CLOCK_SLOPE * thresholds

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """α (...) or both factors (..., 2), and the new state (..., width). A state of None is zero."""
        inputs = beam_features(view.features.to(self.head.weight.dtype))
        if self.factors != "alpha":
            inputs = torch.cat([inputs[..., :5], 2 * inputs[..., 5:].tanh()], dim=-1)
        state = self.memory(inputs.flatten(end_dim=-2), None if state is None else state.flatten(end_dim=-2))
        state = state.unflatten(0, inputs.shape[:-1])
        output = 2 * self.head(state).squeeze(-1).clamp(-LARGEST_LOGIT, LARGEST_LOGIT).sigmoid()
        return as_factors(output, self.factors), state

    def in_numpy(self, view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """`forward` on the solver's own view, up to rounding."""
        head, width, slots = weights_of(self.head), self.memory.hidden_size, view.features.shape[:-1]
        inputs = beam_features_in_numpy(view.features.reshape(-1, 6))
        if self.factors != "alpha":
            inputs[:, 5] = 2 * np.tanh(inputs[:, 5])
        state = np.zeros((len(inputs), width), np.float32) if state is None else state.reshape(-1, width)
        state = gru_state(inputs, state, weights_of(self.memory))
        logits = (state @ head["weight"].T + head["bias"]).clip(-LARGEST_LOGIT, LARGEST_LOGIT)
        factors = (1 + np.tanh(logits / 2)).reshape(*slots, -1)
        factors = factors[..., 0] if self.factors == "alpha" else np.broadcast_to(factors, (*slots, 2))
        return factors, state.reshape(*slots, width)
