"""Orders and their decoding, on tensors. `utility` is (I, U, N, K)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from mumimo_gym.radio.allocation import IDLE
from mumimo_gym.solver.orders import checked_order, matching_order
from mumimo_gym.torch.tensors import as_tensor, check_shape

Observation = dict[str, Tensor]


def decode(utility: Tensor, order: Tensor) -> Tensor:
    """Decode orders greedily (the paper's `knet_greedy_decoding`). All users of all instances take a turn at once."""
    rbgs = torch.arange(utility.shape[-1], device=utility.device)
    taken, choices = torch.zeros_like(utility[:, :, 0], dtype=torch.bool), []
    for offers in utility.take_along_dim(order[..., None], dim=2).unbind(dim=2):
        best, rbg = offers.masked_fill(taken, 0).max(dim=-1, keepdim=True)  # the first of equal ones
        choices.append(rbg := rbg.masked_fill(~(best > 0), IDLE))
        taken = taken | (rbg == rbgs)
    return torch.empty_like(order).scatter_(2, order, torch.cat(choices, dim=-1))


def find_contested(utility: Tensor) -> Tensor:
    """Mark the users (I, U) of whom two slots have the same best RBG, of positive utility."""
    best, rbg = utility.max(dim=-1, keepdim=True)
    wanted = (rbg == torch.arange(utility.shape[-1], device=utility.device)) & (best > 0)
    return (wanted.sum(dim=2) > 1).any(dim=-1)


def valid_order(order: Any, like: Tensor, name: str) -> Tensor:
    """`order` as int64 on the device of `like` (I, U, N), if each row is a permutation. It waits for it once."""
    order = as_tensor(name, order).detach()
    check_shape(name, order, tuple(like.shape), "instances, users, slots")
    slots = torch.arange(like.shape[-1], device=order.device)
    if order.is_complex() or order.dtype == torch.bool or not (order.sort(dim=-1).values == slots).all():
        checked_order(order.cpu().tolist(), tuple(like.shape), name)  # raises, and names the row
    return order.to(like.device, torch.int64)


def greedy(observation: Observation) -> Tensor:
    """The order in which each user's slots choose by their index."""
    rbg = observation["rbg"]
    return torch.arange(rbg.shape[-1], device=rbg.device).expand(rbg.shape).contiguous()


def hungarian(observation: Observation) -> Tensor:
    """The maximum-weight matching. It is solved on the CPU, which gets the utilities of contested users alone."""
    order, users = greedy(observation), observation["contested"].flatten().nonzero()[:, 0]
    if len(users):
        matched = matching_order(observation["utility"].detach().flatten(0, 1)[users].cpu().numpy())
        order.flatten(0, 1)[users] = torch.from_numpy(matched).to(order.device)
    return order


SCHEDULERS: dict[str, Callable[[Observation], Tensor]] = {"greedy": greedy, "hungarian": hungarian}
