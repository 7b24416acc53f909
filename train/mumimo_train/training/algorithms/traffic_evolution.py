"""Evolution strategies for the traffic task. They count all that one user's power costs the others, now or later."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.traffic.networks import OwnPriorities, TrafficNet, TrafficNetwork
from mumimo_gym.traffic import read_observation
from mumimo_train.training.algorithms.evolution import INSTANCES, Evolution
from mumimo_train.training.algorithms.traffic_task import TrafficAlgorithm
from mumimo_train.training.learners.traffic_net import TrafficEvolutionSettings
from mumimo_train.training.team import Metrics, Team


class TrafficEvolution(TrafficAlgorithm, Evolution):
    settings: TrafficEvolutionSettings
    network: TrafficNetwork

    def __init__(self, settings: TrafficEvolutionSettings, team: Team) -> None:
        super().__init__(settings, team)
        own = settings.policy is not None
        self.optimise(OwnPriorities(settings.policy, settings.policy_args) if own else TrafficNet())
        self.evolve(self.network.part(self.traffic).named_parameters())
        for split in self.splits:
            self._make_envs(split.scenario).close()  # refuses more pairs than fit in memory

    def outcome(self, scores: np.ndarray) -> Metrics:
        return self.score_metrics(scores.mean())

    def play(self, item: int, candidates: dict[str, Tensor]) -> np.ndarray:
        settings, network = self.settings, self.network
        forward = _each_on_its_own(network.part(self.traffic), candidates, at_once=settings.policy is None)
        envs = self._make_envs(self.splits[self.scenario_of(item)].scenario)
        observation, infos = envs.reset(
            seed=2 * self.rng(INSTANCES, item).integers(2**62, size=settings.pairs).tolist()
        )
        scores, playing = np.zeros(envs.num_envs), np.ones(envs.num_envs, np.bool_)
        while playing.any():  # a user's own traces may differ in length
            seen = read_observation(observation)[0]
            numbers = forward(torch.as_tensor(network.features(seen), device=self.team.device))
            observation, _, _, truncated, infos = envs.step(network.shares(seen, numbers.cpu().numpy()))
            scores[playing], playing = infos["score"][playing], playing & ~truncated
        envs.close()
        return scores

    def _make_envs(self, scenario: Any) -> Any:
        options = {"scenario": scenario, "traffic": self.traffic, "horizon": self.settings.training_steps, "threads": 1}
        return gym.make_vec(self.env_id, 2 * self.settings.pairs, **options)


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
