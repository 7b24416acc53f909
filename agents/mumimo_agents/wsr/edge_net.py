"""The critic of `knet`, and `knet-plus-v0`: a value for every usable edge, and the order that collects most of it."""

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, in_precision, mlp
from mumimo_agents.networks.scoring import edge_features, squash
from mumimo_agents.wsr.order_search import best_order

RATE_UNIT = 5.0  # values are in this many bit/s/Hz per stream, which makes them of order 1
EXPLORATION = 0.1  # the noise on sampled values, in that unit


class EdgeValues(nn.Module):
    """A scheduler whose `forward` gives each edge's own weighted rate and whole value: (U, N, K), 0 where ξ ≤ 0."""

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        """`count` orders (count, U, N) for one observation: from noisy values, or plain if there is no generator."""
        values = self(observation)[1].cpu().expand(count, -1, -1, -1)
        if generator is not None:
            values = values + EXPLORATION * torch.randn(*values.shape[:-1], 1, generator=generator, dtype=torch.float32)
        utility = observation["utility"].cpu().float().numpy()
        return np.array([best_order(utility, sample) for sample in values.float().numpy()])


class EdgeNet(EdgeValues):
    """Predicts what putting a slot on an RBG adds to the final WSR: the link's own rate, less the harm to others.

    A graph network over the edges with ξ > 0, the only ones that can be chosen. Messages pass among the edges of a
    slot, of a user on one RBG (which compete for it), of a user, of a cell on one RBG, of an RBG, of a cell, and of the
    whole network. It takes one observation as tensors, of any size.
    """

    def __init__(self, width: int = 48, rounds: int = 2) -> None:
        super().__init__()
        self.config = {"width": width, "rounds": rounds}
        self.embed = mlp(14, width, width)
        self.rounds = nn.ModuleList(_Round(width, 7) for _ in range(rounds))
        self.head = mlp(width, width, 2)

    def forward(self, observation: Tensors) -> tuple[Tensor, Tensor]:
        observation = in_precision(observation, next(self.parameters()).dtype)
        utility = observation["utility"]
        users, slots, rbgs = utility.shape
        usable = (utility > 0).nonzero(as_tuple=True)
        user, slot, rbg = usable
        cell = observation["serving"].long().unique(return_inverse=True)[1][user]
        best, value = utility.amax(dim=-1)[user, slot], utility[usable]
        extras = (
            value / best,
            squash(value),
            squash(best),
            observation["weight"][user],
            torch.full_like(value, np.log(users) - 3),  # how crowded the network is, which no mean can tell
        )
        hidden = self.embed(torch.cat([edge_features(observation)[usable], torch.stack(extras, dim=-1)], dim=-1))
        groups = [
            _Group(user * slots + slot, users * slots, 1),
            _Group(user * rbgs + rbg, users * rbgs, rbgs / slots),
            _Group(user, users, 1 / slots),
            _Group(cell * rbgs + rbg, users * rbgs, rbgs / slots),
            _Group(rbg, rbgs, rbgs / slots / users),
            _Group(cell, users, 1 / slots),
            _Group(torch.zeros_like(user), 1, 1 / slots / users),
        ]
        for messages in self.rounds:
            hidden = messages(hidden, groups)
        own, harm = self.head(hidden).unbind(dim=-1)
        empty = torch.zeros_like(utility)
        return empty.index_put(usable, own), empty.index_put(usable, own.detach() - harm)


class _Group:
    """A partition of the edges. `unit` scales the sizes of its parts, so that they do not grow with the network."""

    def __init__(self, index: Tensor, parts: int, unit: float) -> None:
        self.index = index
        sizes = torch.bincount(index, minlength=parts)[:, None].float()
        self.inverse_size, self.log_size = 1 / sizes.clamp_min(1), (sizes * unit).log1p()

    def summarise(self, hidden: Tensor) -> Tensor:
        """Each part's mean of `hidden`, with the logarithm of its size appended."""
        sums = hidden.new_zeros(len(self.log_size), hidden.shape[1]).index_add(0, self.index, hidden)
        return torch.cat([sums * self.inverse_size, self.log_size], dim=-1)


class _Round(nn.Module):
    def __init__(self, width: int, groups: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.own = nn.Linear(width, width)
        self.messages = nn.ModuleList(nn.Linear(width + 1, width, bias=False) for _ in range(groups))
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor, groups: list[_Group]) -> Tensor:
        normed = self.norm(hidden)
        mixed = self.own(normed)
        for message, group in zip(self.messages, groups, strict=True):
            mixed = mixed + message(group.summarise(normed)).index_select(0, group.index)
        return hidden + self.out(mixed.relu())
