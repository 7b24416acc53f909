"""The paper's recipe for K-Net: REINFORCE on the final WSR, with the Hungarian reference as baseline."""

import copy

import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.learned import torch_generator
from mumimo_agents.networks.layers import as_tensors
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, outcome_metrics, score_network
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Metrics, Team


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
        metrics = self.descend(self._episode_loss, range(self.settings.batch))
        self.episodes += self.settings.batch
        return metrics

    def _episode_loss(self, item: int) -> tuple[Tensor, Metrics]:
        """`knet_reinforce_final`. Orders of uncontested users change nothing, so leaving them out adds no bias."""
        rng, env = self.rng(item), copy.copy(self._envs[self.scenario_of(item)])
        observation, info = env.reset(options={"instance": self.draw_instance(item, rng)})
        generator, log_probs, entropies, terminated = torch_generator(rng), [], [], False
        while not terminated:
            tensors = as_tensors(observation, self.team.device)
            policy = self.network.distribution(tensors)
            order = policy.sample(generator=generator)
            log_probs.append((policy.log_prob(order) * tensors["contested"]).sum())
            entropies.append(float(policy.entropy(order).detach().mean()))
            observation, advantage, terminated, _, info = env.step(order.cpu().numpy())
        loss = -advantage * torch.stack(log_probs).sum()
        metrics = {"train/entropy": entropies[0], "loss/policy": float(loss.detach())}
        return loss, metrics | outcome_metrics(info["wsr"], info["reference_wsr"])
