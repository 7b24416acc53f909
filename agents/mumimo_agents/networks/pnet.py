"""P-Net, the paper's beam rule."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import beam_features

_LARGEST_LOGIT = 12.0  # keeps α strictly between 0 and 2 in float32
_CLOCK_SLOPE = 25.0  # per unit of log τ: a switch takes about 4% of the iterations so far


class PNet(nn.Module):
    """A GRU, shared by all slots, from a slot's six features to its relaxation factor α = 2 sigmoid(z)."""

    momentum = True

    def __init__(self, width: int = 128) -> None:
        super().__init__()
        self.config = {"width": width}
        self.memory = nn.GRUCell(6, width)
        self.head = nn.Linear(width, 1)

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
        """α (...) and the new state (..., width), from `view.features` (..., 6). A state of None is zero."""
        inputs = beam_features(view.features)
        state = self.memory(inputs.flatten(end_dim=-2), None if state is None else state.flatten(end_dim=-2))
        state = state.unflatten(0, inputs.shape[:-1])
        return 2 * self.head(state).squeeze(-1).clamp(-_LARGEST_LOGIT, _LARGEST_LOGIT).sigmoid(), state
