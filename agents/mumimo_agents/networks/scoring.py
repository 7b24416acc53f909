"""What turns a score for each slot into a policy."""

from __future__ import annotations

import numpy as np
import torch
from torch import nn

from mumimo_agents.networks.layers import Tensors
from mumimo_agents.networks.plackett_luce import PlackettLuce


class ScoreNetwork(nn.Module):
    """Its `forward` maps an observation of tensors to priority logits, (..., U, N)."""

    def distribution(self, observation: Tensors) -> PlackettLuce:
        return PlackettLuce(self(observation), observation["rbg"] >= 0, validate_args=False)

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        """`count` orders (count, U, N) for one observation: sampled, or the best guess if there is no generator."""
        policy = self.distribution(observation)
        orders = policy.mode.expand(count, -1, -1) if generator is None else policy.sample((count,), generator)
        return orders.cpu().numpy()
