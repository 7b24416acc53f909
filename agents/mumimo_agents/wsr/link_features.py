"""What `LinkNet` reads of a first decision.

An edge's terms are products of what belongs to its slot, to its RBG, and to the fit of the two. So they are taken in
logarithms, and split into a mean for the slot, a mean for the user on that RBG, and the rest.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mumimo_agents.networks.layers import Tensors

EDGE_FEATURES, SLOT_FEATURES, RBG_FEATURES, USER_FEATURES = 16, 27, 19, 30
_NEIGHBOURS = 6  # of a cell; only so many others interfere, however large the network is
_LARGEST = 8.0  # features are of order 1, and this bounds those of degenerate networks


class Features(NamedTuple):
    edge: Tensor  # (U, N, K, EDGE_FEATURES)
    slot: Tensor  # (U, N, SLOT_FEATURES)
    rbg: Tensor  # (U, K, RBG_FEATURES)
    user: Tensor  # (U, USER_FEATURES)
    pools: Tensor  # (2, U, U): each user's weights on the others in its cell, and on those in other cells

    def of_links(self, user: Tensor, slot: Tensor, rbg: Tensor) -> Tensor:
        """The features of the indexed edges, with their slots'."""
        return torch.cat([self.edge[user, slot, rbg], self.slot[user, slot]], dim=-1)


def features_of(observation: Tensors) -> Features:
    utility, signal, power = observation["utility"], observation["signal"], observation["candidate_power"]
    rate, sensitivity = observation["rate"][..., None], observation["sensitivity"][..., None]
    stays = (observation["rbg"][..., None] == torch.arange(utility.shape[-1], device=utility.device)).to(utility)
    active = stays.sum(dim=2, keepdim=True)
    moves = active - stays  # a slot's beam is fitted to its own RBG, so that edge would spoil the means
    penalty, streams_worth = (signal - utility).clamp_min(1e-12), rate.clamp_max(60).exp2()
    size = _mean(signal.square(), moves, 2).sqrt() + 1e-12
    terms = _stack(
        penalty.log() / 2 - 1,
        signal / size - 1,
        2 * (signal / penalty).asinh() - 2,
        (1.001 - power).log() / 2 + 2,
        (10 * utility).asinh() / 2,
        (10 * signal).asinh() / 2 - 2,
        (signal / streams_worth).asinh(),
    )
    moving = moves[..., None]
    by_slot = _mean(terms, moving, 2)
    by_rbg = _mean(terms - by_slot, moving, 1)
    rest = terms - by_slot - by_rbg
    spread = (_mean(rest.square(), moving, 2) + 1e-4).sqrt()
    edge = torch.cat([terms, rest / spread / 2, _stack(2 * stays - 1, 10 * (1 - power))], dim=-1)

    log_sinr, log_sensitivity = (math.log(2) * rate).expm1().clamp(1e-7, 1e12).log(), (sensitivity + 1e-20).log()
    log_gain = 2 * log_sinr - log_sensitivity  # at a low SINR, this is the own channel's, up to a constant
    usable = (utility > 0).to(utility).mean(dim=2, keepdim=True)
    scalars = _stack(log_sinr / 2, rate / 2, log_sensitivity / 3 + 2, size.log() / 2, 4 * usable, log_gain / 3 - 2)
    at_home = (terms * stays[..., None]).sum(dim=2, keepdim=True)
    slot = torch.cat([by_slot, spread.log() + 1, at_home, scalars], dim=-1)
    by_user = _mean(slot, active[..., None], 1)

    pools = _pools(observation["serving"]).to(utility)
    gain, held = _mean(log_gain, active, 1)[:, 0].exp(), stays.sum(dim=1)
    tilt = (log_sensitivity - _mean(log_sensitivity, active, 1))[..., None]
    # Interference received grows with a slot's sensitivity, and that caused does not. This slope tells them apart.
    slope = _mean(rest * tilt, moving, 1) / (_mean(tilt.square(), moving, 1) + 0.1)
    curvature = pools[0] @ (gain * (stays * sensitivity).sum(dim=1))
    crowd = _stack(held - 1, *(pools @ held - 1), _log(curvature), _log(pools[0] @ (gain * held) / gain))
    rbg = torch.cat([2 * by_rbg[:, 0], 5 * slope[:, 0], crowd], dim=-1)
    user = torch.cat([by_user[:, 0, 0], pools.sum(dim=2).T - 1.5, _log(pools[0] @ gain / gain)], dim=-1)
    parts = edge, 2 * (slot - by_user)[:, :, 0], rbg, user
    edge, slot, rbg, user = (part.nan_to_num().clamp(-_LARGEST, _LARGEST) for part in parts)
    return Features(edge, slot, rbg, user, pools)


def _pools(serving: Tensor) -> Tensor:
    same, cells = (serving[:, None] == serving).float(), len(serving.unique())
    return torch.stack([same - torch.eye(len(same), device=same.device), (1 - same) / 2 / max(cells - 1, _NEIGHBOURS)])


def _mean(values: Tensor, mask: Tensor, dim: int) -> Tensor:
    return (values * mask).sum(dim=dim, keepdim=True) / mask.sum(dim=dim, keepdim=True).clamp_min(1)


def _log(ratio: Tensor) -> Tensor:
    return (ratio + 1e-3).log() / 4


def _stack(*features: Tensor) -> Tensor:
    return torch.stack(features, dim=-1)
