"""`knet-plus-v1`: an edge critic with a correction, which tells apart the slots that compete for one RBG."""

import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors
from mumimo_agents.networks.scoring import squash
from mumimo_agents.wsr.edge_net import EdgeNet, EdgeValues

_QUANTITIES, _VIEWS = 11, 6
_SECOND_DECISION = 0.1  # `progress` is below this in iteration 1 alone


class RefinedNet(EdgeValues):
    """A fixed `EdgeNet`, and an MLP that corrects its values at the first decision.

    Good orders nearly agree on which user gets which RBG, and differ in the slot that brings its beam there. So the MLP
    reads each edge against the user's other slots on that RBG, and against the slot's other RBGs.
    """

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.config = {"width": width}
        self.base = EdgeNet().requires_grad_(False)
        last = nn.Linear(width, 2)
        for parameter in last.parameters():
            nn.init.zeros_(parameter)
        inputs = 2 + _VIEWS * _QUANTITIES
        self.correction = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)

    def forward(self, observation: Tensors) -> tuple[Tensor, Tensor]:
        own, value = self.base(observation)
        if observation["progress"] > _SECOND_DECISION:
            return own, value
        usable = (observation["utility"] > 0).nonzero(as_tuple=True)
        inputs = torch.cat([own[usable][:, None], value[usable][:, None], *_contrasts(observation, usable)], dim=-1)
        to_own, to_value = (0.1 * self.correction(inputs.to(own))).unbind(dim=-1)
        return own.index_put(usable, to_own, accumulate=True), value.index_put(usable, to_value, accumulate=True)


def _contrasts(observation: Tensors, usable: tuple[Tensor, ...]) -> list[Tensor]:
    """The edge's quantities, and five comparisons with other edges. Each is (usable edges, `_QUANTITIES`)."""
    every, (user, slot, rbg) = _quantities(observation), usable
    edge, (rivals, rival_spread), (offers, offer_spread) = every[usable], _moments(every, 1), _moments(every, 2)
    rivals, rival_spread, offer_spread = rivals[user, rbg], rival_spread[user, rbg], offer_spread[user, slot]
    against_rivals = (edge - rivals) / (rival_spread + 0.01)
    against_offers = (edge - offers[user, slot]) / (offer_spread + 0.01)
    slot_lead = 3 * (offers - offers.mean(dim=1, keepdim=True))[user, slot]
    return [edge, against_rivals, against_offers, slot_lead, rivals, offer_spread]


def _moments(values: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    mean = values.mean(dim=dim, keepdim=True)
    return mean.squeeze(dim), (values - mean).square().mean(dim=dim).sqrt()


def _quantities(observation: Tensors) -> Tensor:
    """What is compared, (U, N, K, `_QUANTITIES`). The terms of ξ also appear divided by 1 + SINR, their scale."""
    utility, signal, rate = observation["utility"], observation["signal"], observation["rate"][..., None]
    penalty, scale = (signal - utility).clamp_min(1e-9), rate.exp2()
    quantities = (
        squash(utility),
        squash(signal),
        penalty.log() / 3,
        (1 - observation["candidate_power"]).clamp_min(1e-4).log() / 4,
        (observation["rbg"][..., None] == torch.arange(utility.shape[-1], device=utility.device)).float(),
        rate.clamp_min(1e-6).log() / 2,
        rate.asinh(),
        (observation["sensitivity"][..., None] + 1e-12).log() / 5,
        (signal / scale).asinh(),
        (penalty.log() - scale.log()) / 3,
        (utility / scale).asinh(),
    )
    return torch.stack(torch.broadcast_tensors(*quantities), dim=-1)
