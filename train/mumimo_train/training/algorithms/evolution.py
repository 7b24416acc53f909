"""Evolution strategies on shared traces.

A change of the weights and its opposite play the same channels and packets, so the difference of their scores holds
nothing but that change. It needs no critic, and counts all that one user's power costs the others, now or later.
"""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.own import OwnPriorities
from mumimo_agents.networks.traffic import TrafficNet, TrafficNetwork
from mumimo_gym.seams.traffic import read_observation
from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.algorithms.traffic_task import TrafficAlgorithm
from mumimo_train.training.learners.traffic_net import EvolutionSettings
from mumimo_train.training.team import Metrics, Team

_CHANGES, _TRACES = range(2)  # keys of the random streams


class Evolution(TrafficAlgorithm, GradientAlgorithm):
    settings: EvolutionSettings
    network: TrafficNetwork

    def __init__(self, settings: EvolutionSettings, team: Team) -> None:
        super().__init__(settings, team)
        own = settings.policy is not None
        self.optimise(OwnPriorities(settings.policy, settings.policy_args) if own else TrafficNet())
        named = self.network.part(self.traffic).named_parameters()
        self._weights = {name: weight for name, weight in named if weight.requires_grad}
        for split in self.splits:
            self._make_envs(split.scenario).close()  # refuses more pairs than fit in memory

    def update(self) -> Metrics:
        settings, items = self.settings, range(self.settings.batch)
        scores = np.array(self.team.map(self._play, items))  # (batch, 2, pairs)
        leads = self.task.score.sign * (scores[:, 0] - scores[:, 1])
        scenarios = np.array([self.scenario_of(item) for item in items])
        for scenario in np.unique(scenarios):  # each counts alike, whatever the scale of its scores
            leads[scenarios == scenario] /= np.sqrt(np.mean(leads[scenarios == scenario] ** 2)) or 1.0
        changes = [self._changes(item) for item in items]
        for name, weight in self._weights.items():
            stacked = torch.cat([own[name] for own in changes])
            weight.grad = -torch.tensordot(torch.as_tensor(leads.ravel()).to(stacked), stacked, dims=1) / leads.size
        self.optimiser.param_groups[0]["lr"] = rate = self.learning_rate()
        self.optimiser.step()
        self.episodes += 2 * settings.pairs * settings.batch
        return {"train/score": float(scores.mean()), "train/learning_rate": rate}

    def item_bytes(self) -> int:
        return 16 * self.settings.pairs * sum(weight.numel() for weight in self._weights.values())

    def _changes(self, item: int) -> dict[str, Tensor]:
        """Standard normal, with a first axis for the pairs."""
        rng, pairs = self.rng(_CHANGES, item), self.settings.pairs
        return {
            name: torch.as_tensor(rng.standard_normal((pairs, *weight.shape))).to(weight)
            for name, weight in self._weights.items()
        }

    @torch.no_grad()
    def _play(self, item: int) -> np.ndarray:
        """The scores with each change added, and subtracted."""
        settings, network = self.settings, self.network
        candidates = {
            name: self._weights[name] + settings.noise * torch.cat([change, -change])
            for name, change in self._changes(item).items()
        }
        forward = _each_on_its_own(network.part(self.traffic), candidates, at_once=settings.policy is None)
        envs = self._make_envs(self.splits[self.scenario_of(item)].scenario)
        observation, infos = envs.reset(seed=2 * self.rng(_TRACES, item).integers(2**62, size=settings.pairs).tolist())
        scores, playing = np.zeros(envs.num_envs), np.ones(envs.num_envs, np.bool_)
        while playing.any():  # a user's own traces may differ in length
            seen = read_observation(observation)[0]
            numbers = forward(torch.as_tensor(network.features(seen), device=self.team.device))
            observation, _, _, truncated, infos = envs.step(network.shares(seen, numbers.cpu().numpy()))
            scores[playing], playing = infos["score"][playing], playing & ~truncated
        envs.close()
        return scores.reshape(2, -1)

    def _make_envs(self, scenario: Any) -> Any:
        options = {"scenario": scenario, "traffic": self.traffic, "horizon": self.settings.training_steps, "threads": 1}
        return gym.make_vec("MuMimoTraffic-v0", 2 * self.settings.pairs, **options)


def _each_on_its_own(part: nn.Module, candidates: dict[str, Tensor], *, at_once: bool) -> Callable[[Tensor], Tensor]:
    """Gives each candidate its own row of a batch. `vmap` is the faster way, but refuses many layers of a user's."""
    if at_once:
        part = copy.deepcopy(part)  # the call below swaps its weights, and threads share the original
        mapped = torch.vmap(lambda weights, features: torch.func.functional_call(part, weights, features))
        return lambda features: mapped(candidates, features)
    copies = [copy.deepcopy(part) for _ in next(iter(candidates.values()))]
    for n, module in enumerate(copies):
        for name, weights in candidates.items():
            module.get_parameter(name).copy_(weights[n])
    return lambda features: torch.cat([module(own) for module, own in zip(copies, features.split(1), strict=True)])
