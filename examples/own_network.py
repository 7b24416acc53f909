"""Your own network, with no training code.

mumimo train knet --policy examples/own_network.py:Attention --scenario joint --episodes 900 --out runs/attention
mumimo evaluate runs/attention knet most-links --policy examples/own_network.py:Attention --skip-uncontested
"""

import torch
from torch import nn


class Attention(nn.Module):
    """Each slot sums up its offers, and then attends to the other slots of its user, which compete with it."""

    def __init__(self, width=32, heads=4):
        super().__init__()
        self.edge = nn.Sequential(nn.Linear(5, width), nn.ReLU(), nn.Linear(width, width))
        self.attend = nn.TransformerEncoderLayer(width, heads, 2 * width, dropout=0, batch_first=True, norm_first=True)
        self.score = nn.Linear(width, 1)

    def forward(self, obs):
        utility = obs["utility"]  # (..., users, slots, RBGs), raw: it spans ten decades
        usable = (utility > 0).float()
        share = utility.relu() / utility.amax(dim=-1, keepdim=True).clamp_min(1e-30)
        rivals = usable.mean(dim=-2, keepdim=True).expand_as(usable)
        edges = torch.stack([usable, share**4, rivals, utility.mul(10).asinh() / 3, obs["signal"].asinh()], dim=-1)
        slots = (self.edge(edges) * usable[..., None]).sum(dim=-2) / usable.sum(dim=-1, keepdim=True).add(1).sqrt()
        return self.score(self.attend(slots.flatten(end_dim=-3))).reshape(obs["rbg"].shape)  # high scores choose first
