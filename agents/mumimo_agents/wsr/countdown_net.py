"""The network of `pnet`: a P-Net that counts the iterations left, under a ceiling on α that holds at any horizon."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.wsr.pnet import PNet

_FAR = 16  # iterations left, beyond which the clock stands still


class CountdownNet(nn.Module):
    """α is a learned share of the ceiling, and β is 1. The share is near 1 until the last few iterations."""

    momentum, factors = True, "alpha"

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.config, self.pnet = {"width": width}, PNet(width)
        self.pnet.start_near(1.98)
        self.pnet.spread_clocks(_FAR // 2)

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor]:
        """α (...), and the new state (..., width). A state of None is zero."""
        return self._step(torch, self.pnet, view, state)

    def in_numpy(self, view: Any, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """`forward` on the solver's own view, up to rounding."""
        return self._step(np, self.pnet.in_numpy, view, state)

    @staticmethod
    def _step(xp: Any, pnet: Any, view: Any, state: Any) -> tuple[Any, Any]:
        try:
            left = min(max(view.horizon - view.iteration, 0) + 1, _FAR)
        except TypeError:  # an env shows only the features, so the end is never near
            left = _FAR
        features = view.features
        clock = xp.full_like(features[..., 5:], left / (left + 10))
        alpha, state = pnet(SimpleNamespace(features=xp.concatenate([features[..., :5], clock], axis=-1)), state)
        return alpha / 2 * _ceiling(xp, features), state


def _ceiling(xp: Any, features: Any) -> Any:
    """The largest α, from 1 to 2. It falls where the step does not shrink like 1 / τ², or turns against the momentum.

    At α = 2 a slot can oscillate without end, which in a long run costs more than long steps gain.
    """
    step, alignment, stage = features[..., 0], features[..., 4], features[..., 5].clip(max=1 - 1e-6)
    iteration = 10 * stage / (1 - stage)
    return (5.5 * xp.exp(alignment / 3) * (step * iteration**2 + 1e-3) ** -0.25).clip(1, 2)
