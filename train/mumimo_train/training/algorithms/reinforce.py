"""The paper's recipe for K-Net: REINFORCE on the final WSR, with the Hungarian reference as baseline.

Episodes are played first, and differentiated afterwards at their contested decisions. The orders of uncontested users
change nothing, so leaving them out adds no bias.
"""

import copy
from typing import Any, NamedTuple

import gymnasium as gym
import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.networks.layers import Tensors, as_tensors, torch_generator
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, outcome_metrics, score_network
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Loss, Metrics, Team


class _Episode(NamedTuple):
    decisions: list[tuple[Tensors, Tensor]]  # the observation and the order; the first is always there
    wsr: float
    reference_wsr: float


class Reinforce(WsrAlgorithm, GradientAlgorithm):
    network: ScoreNetwork

    def __init__(self, settings: Settings, team: Team) -> None:
        super().__init__(settings, team)
        self.optimise(score_network(settings))
        self._envs = [
            mg.MultiCellSchedulingEnv(split.scenario, horizon=settings.horizon, skip_uncontested=True)
            for split in self.splits
        ]

    def update(self) -> Metrics:
        items = range(self.settings.batch)
        if self.team.device.type == "cpu":  # where the numba envs are far faster
            metrics = self.descend(lambda item: self._loss(self._play(item)), items)
        else:
            episodes: dict[int, _Episode] = {}
            for scenario in range(len(self.splits)):
                if own := [item for item in self.team.share_of(items) if self.scenario_of(item) == scenario]:
                    episodes |= zip(own, self._play_on_device(own), strict=True)
            metrics = self.descend(lambda item: self._loss(episodes[item]), items)
        self.episodes += self.settings.batch
        return metrics

    @torch.no_grad()
    def _play(self, item: int) -> _Episode:
        rng, env = self.rng(item), copy.copy(self._envs[self.scenario_of(item)])
        observation, info = env.reset(options={"instance": self.draw_instance(item, rng)})
        generator, decisions, terminated = torch_generator(rng), [], False
        while not terminated:
            tensors: Tensors = as_tensors(observation)
            decisions.append((tensors, order := self.network.distribution(tensors).sample(generator=generator)))
            observation, _, terminated, _, info = env.step(order.numpy())
        return _Episode(decisions, info["wsr"], info["reference_wsr"])

    @torch.no_grad()
    def _play_on_device(self, items: list[int]) -> list[_Episode]:
        """Items of one scenario, as one batch."""
        device, horizon, scenario = self.team.device, self.settings.horizon, self.splits[self.scenario_of(items[0])]
        options = {"scenario": scenario.scenario, "horizon": horizon, "threads": self.team.threads.count}
        envs: Any = gym.make_vec("MuMimoRBG-v0", len(items), device=device, **options)
        observation, infos = envs.reset(seed=[int(self.rng(item).integers(2**63)) for item in items])
        generator, steps = torch_generator(self.rng(items[0], 1), device), []
        for _ in range(horizon):
            steps.append((observation, orders := self.network.distribution(observation).sample(generator=generator)))
            observation, _, _, _, infos = envs.step(orders)
        envs.close()
        contested = torch.stack([seen["contested"].any(dim=-1) for seen, _ in steps]).cpu()
        wsr, reference_wsr = (infos[key].cpu().tolist() for key in ("wsr", "reference_wsr"))
        episodes = [_Episode([], *ends) for ends in zip(wsr, reference_wsr, strict=True)]
        contested[0] = True
        for step, n in contested.nonzero().tolist():
            seen, orders = steps[step]
            episodes[n].decisions.append(({key: value[n] for key, value in seen.items()}, orders[n]))
        return episodes

    def _loss(self, episode: _Episode) -> Loss:
        """`knet_reinforce_final`."""
        policies = [self.network.distribution(observation) for observation, _ in episode.decisions]
        pairs = zip(policies, episode.decisions, strict=True)
        log_probs = [
            (policy.log_prob(order) * observation["contested"]).sum() for policy, (observation, order) in pairs
        ]
        loss = (episode.reference_wsr - episode.wsr) * torch.stack(log_probs).sum()
        entropy = policies[0].entropy(episode.decisions[0][1]).detach().mean()
        metrics = {"train/entropy": float(entropy), "loss/policy": float(loss.detach())}
        return loss, metrics | outcome_metrics(episode.wsr, episode.reference_wsr)
