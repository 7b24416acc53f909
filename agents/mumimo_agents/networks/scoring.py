"""What K-Net shares with the other schedulers of the WSR task: its inputs, and the step from scores to orders."""

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors
from mumimo_agents.networks.plackett_luce import PlackettLuce


class ScoreNetwork(nn.Module):
    """A scheduler whose `forward` maps an observation of tensors to priority logits, (..., U, N)."""

    def distribution(self, observation: Tensors) -> PlackettLuce:
        """The distribution of each user's order, with the idle slots masked out."""
        return PlackettLuce(self(observation), observation["rbg"] >= 0, validate_args=False)

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        """Orders (count, U, N) for one observation: sampled, or the most likely if there is no generator."""
        policy = self.distribution(observation)
        orders = policy.mode.expand(count, -1, -1) if generator is None else policy.sample((count,), generator)
        return orders.cpu().numpy()


def squash(utility: Tensor) -> Tensor:
    """A signed logarithm, as utilities span ten decades."""
    return torch.asinh(utility * 10) / 3.3


def edge_features(observation: Tensors) -> Tensor:
    """The paper's nine features (..., U, N, K, 9), squashed to order 1.

    They are ξ, its signal and penalty terms, x, δ, the candidate's power, r_eff, χ and τ / (τ + 10). What decides
    about ξ is its sign and how near it is to its slot's best, so a positive ξ is scaled by that best. Its size still
    shows in its two terms.
    """
    utility, signal, rbg = observation["utility"], observation["signal"], observation["rbg"][..., None]
    best = utility.amax(dim=-1, keepdim=True).clamp_min(1e-30)
    features = (
        torch.where(utility > 0, 1 + (utility.relu() / best) ** 4, squash(utility) - 0.5),
        squash(signal),
        squash(signal - utility),
        (rbg == torch.arange(utility.shape[-1], device=rbg.device)).to(utility),
        (rbg >= 0).to(utility),
        observation["candidate_power"],
        observation["rate"][..., None].asinh(),
        (observation["sensitivity"][..., None] * 1e8).asinh() / 8,
        observation["progress"][..., None, None],
    )
    return torch.stack(torch.broadcast_tensors(*features), dim=-1)
