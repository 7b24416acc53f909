"""`knet-plus --recipe refine`: fit `RefinedNet`'s correction to branches of the first decision.

A branch follows its order, plays `most-links` at the second decision, and then keeps that schedule. With the schedule
fixed, Nesterov's step covers the task's T iterations in about 3.6 √T.
"""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.networks.layers import as_tensors, torch_generator
from mumimo_agents.wsr.edge_net import RATE_UNIT
from mumimo_agents.wsr.heuristics import most_links
from mumimo_agents.wsr.refined_net import RefinedNet
from mumimo_gym.solver import Problem, rates_by_rbg, run
from mumimo_train.training.algorithms.edge_critic import BranchLearning, at_chosen
from mumimo_train.training.learners.knet_plus import CriticSettings
from mumimo_train.training.team import Metrics, Team

_OWN_WEIGHT = 10.0  # a link's error is that much smaller than an RBG's


class Refinement(BranchLearning):
    network: RefinedNet

    def __init__(self, settings: CriticSettings, team: Team) -> None:
        super().__init__(settings, team)
        if not settings.start:
            raise ValueError("the recipe refine needs a start: knet-plus-v0, or another checkpoint of knet-plus")
        self.optimise(RefinedNet())
        exact = settings.exact_rollouts or settings.horizon <= 12  # where shortening would not pay
        self._tail = 0 if exact else math.ceil(3.6 * math.sqrt(settings.horizon))
        options: dict[str, Any] = {"horizon": settings.horizon if exact else 2, "skip_uncontested": exact}
        self._envs = [mg.MultiCellSchedulingEnv(split.scenario, reference=None, **options) for split in self.splits]

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        self.take_weights(self.network if content["network"] == "refined-net" else self.network.base, file, content)

    def play(self, item: int, rng: np.random.Generator) -> tuple[dict[str, Any], Metrics]:
        """The record's `rate` is (branches, U, K), per stream and in the observation's weights."""
        env = copy.copy(self._envs[self.scenario_of(item)])
        first, _ = env.reset(options={"instance": self.draw_instance(item, rng)})
        orders = self.network.orders(as_tensors(first, self.team.device), self.settings.group, torch_generator(rng))
        problem, network = Problem(env.network), env.network
        rates = np.array([self._final_rates(copy.copy(env), problem, order) for order in orders])
        record = {
            "observation": as_tensors(first),
            "chosen": torch.tensor(np.array([mg.decode(first["utility"], order) for order in orders])),
            "rate": torch.tensor(rates / network.streams / (network.weights.max() or 1), dtype=torch.float32),
        }
        return record, {"train/wsr": float(rates.sum() / len(rates))}

    def loss(self, item: tuple[dict[str, Any], np.random.Generator]) -> tuple[Tensor, Metrics]:
        record, device = item[0], self.team.device
        chosen, rate = record["chosen"].to(device), record["rate"].to(device) / RATE_UNIT
        own, value = self.network({key: value.to(device) for key, value in record["observation"].items()})

        def by_rbg(slots: Tensor) -> Tensor:
            return torch.zeros_like(rate, dtype=slots.dtype).scatter_add(2, chosen.clamp_min(0), slots)

        # What the branches share on a link or an RBG depends on the channels, which the network cannot see.
        in_all = by_rbg((chosen >= 0).float()).amin(dim=0)
        losses = {
            "loss/own_rate": _OWN_WEIGHT * _spread((by_rbg(at_chosen(own, chosen)) - rate) * in_all),
            "loss/edge_value": _spread((by_rbg(at_chosen(value, chosen)) - rate).sum(dim=1)),
        }
        return torch.stack(list(losses.values())).sum(), {name: float(loss.detach()) for name, loss in losses.items()}

    def _final_rates(self, env: mg.MultiCellSchedulingEnv, problem: Problem, order: np.ndarray) -> np.ndarray:
        observation, _, terminated, _, _ = env.step(order)
        while not terminated:
            observation, _, terminated, _, _ = env.step(most_links(observation))
        return rates_by_rbg(problem, run(problem, env.allocation, self._tail, mg.Relaxed(1.0), None).allocation)


def _spread(errors: Tensor) -> Tensor:
    """Their variance between the branches."""
    return errors.var(dim=0, correction=0).mean()
