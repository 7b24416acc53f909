"""The network of `knet-plus`: a model of each link's final rate, and the search for an order under it."""

import numpy as np
import torch
from torch import Tensor, nn

import mumimo_gym as mg
from mumimo_agents.networks.layers import Tensors, in_precision
from mumimo_agents.wsr import link_features
from mumimo_agents.wsr.annealing import anneal
from mumimo_agents.wsr.edge_net import EdgeValues
from mumimo_agents.wsr.heuristics import most_links
from mumimo_agents.wsr.link_features import Features, features_of

_SAMPLING_NOISE = 0.03  # on each edge's value, in `RATE_UNIT`
QUICK_SWEEPS, _FULL_SWEEPS = 10, 150
_ROUNDS = 3
_SECOND_DECISION = 0.1  # `progress` is below this in iteration 1 alone


class LinkNet(EdgeValues):
    """Predicts the final rate of each link that the first decision makes, given the others on its RBG.

    A link sends a message to those others, pooled within its cell and outside it. So the model knows what a link does
    to the rest from their own rates, which say far more than an RBG's sum. Later decisions go to `most-links`.
    """

    def __init__(self, width: int = 40, message: int = 8) -> None:
        super().__init__()
        self.config = {"width": width, "message": message}
        self.from_link = nn.Linear(link_features.EDGE_FEATURES + link_features.SLOT_FEATURES, width)
        self.from_rbg = nn.Linear(link_features.RBG_FEATURES, width, bias=False)
        self.from_user = nn.Sequential(
            nn.Linear(link_features.USER_FEATURES, width), nn.SiLU(), nn.Linear(width, width)
        )
        self.embed = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.send, self.own = nn.Linear(width, message), nn.Linear(width, width)
        self.receive, self.rate = nn.Linear(2 * message, width, bias=False), nn.Linear(width, 1)

    def rates(self, links: Tensor, held: Tensor, rbg: Tensor, user: Tensor, pools: Tensor) -> Tensor:
        """The rates (..., U, K) of schedules that have `links` (..., U, K, features) where `held` is 1."""
        hidden = self.embed(self.from_link(links) + self._background(rbg, user))
        return self._rate(self.own(hidden) + self._heard(self.send(hidden) * held[..., None], pools)) * held

    def forward(self, observation: Tensors) -> tuple[Tensor, Tensor]:
        observation = in_precision(observation, self.rate.weight.dtype)
        return self.edge_values(observation, features_of(observation))

    def edge_values(self, observation: Tensors, features: Features) -> tuple[Tensor, Tensor]:
        """Each edge's weighted rate, and that plus its first-order effect on the others' in a tentative schedule.

        In each round, all users answer that schedule at once. Averaging the rounds keeps them from overshooting.
        """
        utility, weight, pools = observation["utility"], observation["weight"], features.pools
        user, _, rbg = usable = (utility > 0).nonzero(as_tuple=True)
        background = self._background(features.rbg, features.user)
        hidden = self.embed(self.from_link(features.of_links(*usable)) + background[user, rbg])
        own, sent = self.own(hidden), self.send(hidden)
        array, value = utility.cpu().numpy(), torch.zeros_like(utility)
        order = most_links({"utility": array})
        for done in range(_ROUNDS):
            if done:
                order = anneal(array, value.detach().cpu().numpy(), order, QUICK_SWEEPS)
            chosen = torch.as_tensor(mg.decode(array, order), device=rbg.device)[usable[:2]] == rbg
            links = user[chosen], rbg[chosen]
            messages = sent.new_zeros(*background.shape[:2], sent.shape[1]).index_put(links, sent[chosen])
            inputs = own + self._heard(messages, pools)[user, rbg]
            slopes = weight[links[0], None] * _silu_slope(inputs[chosen]) * self.rate.weight
            wishes = (torch.zeros_like(background).index_put(links, slopes) @ self.receive.weight).chunk(2, dim=-1)
            prices = _pooled(pools[0], wishes[0]) + _pooled(pools[1], wishes[1])  # pools are symmetric
            rates = weight[user] * self._rate(inputs)
            values = torch.zeros_like(utility).index_put(usable, rates + (prices[user, rbg] * sent).sum(dim=-1))
            value = value.lerp(values, 0.5 if done else 1.0)
        return torch.zeros_like(utility).index_put(usable, rates), value

    @torch.no_grad()
    def orders(self, observation: Tensors, count: int, generator: torch.Generator | None) -> np.ndarray:
        utility = observation["utility"].cpu().float().numpy()
        start = most_links({"utility": utility})
        if observation["progress"] > _SECOND_DECISION:
            return np.array([start] * count)
        values = self(observation)[1].cpu().expand(count, -1, -1, -1)
        if generator is not None:
            values = values + _SAMPLING_NOISE * torch.randn(values.shape, generator=generator, dtype=torch.float32)
        return np.array([anneal(utility, sample, start, _FULL_SWEEPS) for sample in values.float().numpy()])

    def _background(self, rbg: Tensor, user: Tensor) -> Tensor:
        return self.from_rbg(rbg) + self.from_user(user)[:, None]

    def _heard(self, messages: Tensor, pools: Tensor) -> Tensor:
        return self.receive(torch.cat([_pooled(pool, messages) for pool in pools], dim=-1))

    def _rate(self, inputs: Tensor) -> Tensor:
        return self.rate(nn.functional.silu(inputs))[..., 0]


def _pooled(pool: Tensor, messages: Tensor) -> Tensor:
    return (pool @ messages.flatten(-2)).view_as(messages)


def _silu_slope(inputs: Tensor) -> Tensor:
    gate = inputs.sigmoid()
    return gate * (1 + inputs * (1 - gate))
