"""The default recipe for `knet` and `knet-plus`: learn what each edge is worth, then act on that.

Once the schedule has settled, RBGs do not interact. So two branches of one decision give K separate comparisons, where
the total WSR gives one. The critic, an `EdgeNet`, is fitted to them. `knet-plus` is that critic, played through a
matching. K-Net follows the policy gradient of the critic's value of its decoded orders, which needs no simulation.
"""

import abc
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import mumimo_gym as mg
from mumimo_agents.networks.layers import Tensors, torch_generator
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_agents.wsr.edge_net import EXPLORATION, RATE_UNIT, EdgeNet, EdgeValues
from mumimo_agents.wsr.refined_net import RefinedNet
from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.algorithms.branching import play_branches, rollout_env
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, score_network
from mumimo_train.training.learners.knet import ActorSettings
from mumimo_train.training.learners.knet_plus import CriticSettings
from mumimo_train.training.team import Metrics, Team, mean_metrics

_IMAGINED_ORDERS = 32
_PLAY, _DRAW, _IMAGINE = range(3)  # keys of the random streams


class BranchLearning(WsrAlgorithm, GradientAlgorithm):
    """An update plays the branches of some decisions, and learns from those and from recent ones."""

    settings: CriticSettings

    def __init__(self, settings: CriticSettings, team: Team) -> None:
        super().__init__(settings, team)
        self._replay: list[dict[str, Any]] = []

    @abc.abstractmethod
    def play(self, item: int, rng: np.random.Generator) -> tuple[dict[str, Any], Metrics]:
        """A record of one decision's branches."""

    @abc.abstractmethod
    def loss(self, item: tuple[dict[str, Any], np.random.Generator]) -> tuple[Tensor, Metrics]:
        """Of one record."""

    def update(self) -> Metrics:
        settings = self.settings
        played = self.team.map(lambda item: self.play(item, self.rng(_PLAY, item)), range(settings.batch))
        records, outcomes = zip(*played, strict=True)
        self._replay = [*self._replay, *records][-settings.replay :]
        steps = []
        for step in range(settings.gradient_steps):
            drawn = self.rng(_DRAW, step).integers(len(self._replay), size=2 * settings.batch)
            items = [(self._replay[index], self.rng(_IMAGINE, step, n)) for n, index in enumerate(drawn)]
            steps.append(self.descend(self.loss, items))
        self.episodes += settings.batch * settings.group
        return mean_metrics(outcomes) | mean_metrics(steps)

    def state(self) -> dict[str, Any]:
        return {**super().state(), "replay": self._replay}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._replay = state["replay"]


class EdgeCritic(BranchLearning):
    def __init__(self, settings: CriticSettings, team: Team) -> None:
        super().__init__(settings, team)
        self._critic: EdgeValues = EdgeNet()
        self.optimise(*self._actors(), self._critic)
        self._envs = [rollout_env(split.scenario, settings) for split in self.splits]

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        if content["network"] == "refined-net" and self.network is self._critic:
            self._use_refined_net()
        super().start_from(file, content)

    def restore(self, state: dict[str, Any]) -> None:
        if any(name.startswith("0.correction.") for name in state["networks"]) and self.network is self._critic:
            self._use_refined_net()
        super().restore(state)

    def _use_refined_net(self) -> None:
        """A refined start keeps its correction, which goes on learning together with its base."""
        self._critic = RefinedNet().requires_grad_(True)
        self.optimise(self._critic)

    def play(self, item: int, rng: np.random.Generator) -> tuple[dict[str, Any], Metrics]:
        env = self._envs[self.scenario_of(item)]
        return play_branches(env, self.draw_instance(item, rng), self.network, self.settings.group, rng, self.team)

    def loss(self, item: tuple[dict[str, Any], np.random.Generator]) -> tuple[Tensor, Metrics]:
        (record, rng), device = item, self.team.device
        observation = {key: value.to(device) for key, value in record["observation"].items()}
        chosen, rate, rbg_rate = (record[key].to(device) for key in ("chosen", "rate", "rbg_rate"))
        own, value = self._critic(observation)

        assigned = chosen >= 0
        own_error = (at_chosen(own, chosen) - rate / RATE_UNIT) * assigned
        predicted = torch.zeros_like(rbg_rate, dtype=value.dtype).scatter_add(
            1, chosen.clamp_min(0).flatten(1), at_chosen(value, chosen).flatten(1)
        )
        error = predicted - rbg_rate / RATE_UNIT
        # Only differences between branches count. What they share on an RBG is no part of the decision.
        losses = {
            "loss/own_rate": _huber(own_error) / assigned.sum().clamp_min(1),
            "loss/edge_value": _huber(error - error.mean(dim=0)) / error.numel(),
        }
        acting, entropy = self._acting(observation, value.detach(), rng)
        metrics = {name: float(loss.detach()) for name, loss in (losses | acting).items()}
        return torch.stack([*losses.values(), *acting.values()]).sum(), metrics | {"train/entropy": entropy}

    def _actors(self) -> list[ScoreNetwork]:
        return []

    def _acting(self, observation: Tensors, value: Tensor, rng: np.random.Generator) -> tuple[dict[str, Tensor], float]:
        """Further losses, and the entropy. The critic samples only the noise on a user's slot values."""
        return {}, value.shape[1] * float(np.log(EXPLORATION * np.sqrt(2 * np.pi * np.e)))


class ActorCritic(EdgeCritic):
    settings: ActorSettings
    network: ScoreNetwork

    def _actors(self) -> list[ScoreNetwork]:
        return [score_network(self.settings)]

    def _acting(self, observation: Tensors, value: Tensor, rng: np.random.Generator) -> tuple[dict[str, Tensor], float]:
        bonus = self.settings.entropy_bonus * max(1 - self.episodes / self.settings.episodes, 0)
        loss, entropy = _policy_loss(self.network, observation, value, bonus, rng)
        return {"loss/policy": loss}, entropy


def _policy_loss(
    actor: ScoreNetwork, observation: Tensors, value: Tensor, bonus: float, rng: np.random.Generator
) -> tuple[Tensor, float]:
    """REINFORCE, where each user's order earns the value of its own edges, against the mean of its samples."""
    policy = actor.distribution(observation)
    orders = policy.sample((_IMAGINED_ORDERS,), torch_generator(rng))
    utility = observation["utility"].cpu().numpy()
    chosen = torch.tensor(np.array([mg.decode(utility, order) for order in orders.cpu().numpy()]), device=value.device)
    log_prob = policy.log_prob(orders)
    reward = at_chosen(value, chosen).sum(dim=-1) - bonus * log_prob.detach()
    loss = -((reward - reward.mean(dim=0)) * log_prob).mean()
    return loss, float(policy.entropy(orders[0]).detach().mean())


def at_chosen(edges: Tensor, chosen: Tensor) -> Tensor:
    """Entries of `edges` (U, N, K) on the `chosen` RBGs (branches, U, N), and 0 for idle slots."""
    return edges.gather(2, chosen.clamp_min(0).permute(1, 2, 0)).permute(2, 0, 1) * (chosen >= 0)


def _huber(error: Tensor) -> Tensor:
    return functional.huber_loss(error, torch.zeros_like(error), reduction="sum")
