"""`knet`: the paper's scheduler, which samples an order of each user's slots."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.networks.knet import KNet
from mumimo_agents.networks.layers import Tensors, as_tensors, torch_generator
from mumimo_agents.wsr.edge_net import EdgeNet
from mumimo_agents.wsr.own import OwnScheduler
from mumimo_train.training.algorithm import Descent
from mumimo_train.training.process_group import Loss, Metrics, total_loss
from mumimo_train.training.settings import Settings, setting
from mumimo_train.training.wsr import _branching as branching
from mumimo_train.training.wsr._task import WsrAlgorithm, outcome_metrics

_IMAGINED_ORDERS = 32


@dataclass(frozen=True, kw_only=True)
class ActorSettings(branching.BranchSettings):
    """The settings of K-Net and its critic."""

    entropy_bonus: float = setting("the weight of entropy at the start; it falls to 0", 0.01)


class ActorCritic(WsrAlgorithm):
    """The paper's scheduler K-Net, trained against a critic of each edge.

    The critic learns from branching episodes. K-Net follows the policy gradient of the critic's value of its decoded
    orders, which needs no simulation.
    """

    settings: ActorSettings
    defaults = ActorSettings(scenario="joint", horizon=100, episodes=2400, batch=2, learning_rate=3e-3)
    takes_policy = True

    def setup(self) -> None:
        self.critic, self.network = EdgeNet(), _make_actor(self.settings)
        self.optimiser = branching.ReplayDescent(self, self.network, self.critic)
        self.branches = branching.Branches(self)

    def update(self) -> Metrics:
        return self.optimiser.learn(self.branches.play, self.loss)

    def loss(self, record: branching.Record, rng: np.random.Generator) -> Loss:
        observation = branching.observation_of(record, self.group.device)
        own, value = self.critic(observation)
        losses = branching.critic_losses(own, value, record)
        bonus = self.settings.entropy_bonus * max(1 - self.episodes / self.settings.episodes, 0)
        losses["loss/policy"], entropy = policy_loss(self.network, observation, value.detach(), bonus, rng)
        return total_loss(losses, {"train/entropy": entropy})


def policy_loss(actor: Any, observation: Tensors, value: Tensor, bonus: float, rng: Any) -> tuple[Tensor, float]:
    """Return REINFORCE's loss and the entropy. An order earns the `value` of its edges, less the samples' mean."""
    policy = actor.distribution(observation)
    orders = policy.sample((_IMAGINED_ORDERS,), torch_generator(rng))
    chosen = branching.decode_all(observation["utility"].cpu().numpy(), orders.cpu().numpy()).to(value.device)
    log_prob = policy.log_prob(orders)
    reward = branching.at_chosen(value, chosen).sum(dim=-1) - bonus * log_prob.detach()
    loss = -((reward - reward.mean(dim=0)) * log_prob).mean()
    return loss, float(policy.entropy(orders[0]).detach().mean())


class _Episode(NamedTuple):
    decisions: list[tuple[Tensors, Tensor]]  # the observation and the order; the first is always there
    wsr: float
    reference_wsr: float


class Reinforce(WsrAlgorithm):
    """K-Net as the paper trains it: REINFORCE on the final WSR.

    The Hungarian reference is the baseline. Episodes are played first, and differentiated afterwards at their contested
    decisions. The orders of uncontested users change nothing, so leaving them out adds no bias.
    """

    defaults = Settings(scenario="joint", horizon=100, episodes=4000, batch=8, learning_rate=1e-4)
    takes_policy = True

    def setup(self) -> None:
        self.network = _make_actor(self.settings)
        self.optimiser = Descent(self, self.network)
        options: Any = {"horizon": self.settings.horizon, "skip_uncontested": True}
        self.envs = [mg.MultiCellSchedulingEnv(split.scenario, **options) for split in self.splits]

    def update(self) -> Metrics:
        if self.group.device.type == "cpu":  # where the numba envs are far faster
            return self.optimiser.learn_from_batch(lambda item: self.loss(self.play(item)))
        episodes: dict[int, _Episode] = {}
        items = self.group.share_of(range(self.settings.batch))
        for scenario in range(len(self.splits)):
            if own := [item for item in items if self.scenario_of(item) == scenario]:
                episodes |= zip(own, self.play_on_device(own), strict=True)
        return self.optimiser.learn_from_batch(lambda item: self.loss(episodes[item]))

    @torch.no_grad()
    def play(self, item: int) -> _Episode:
        rng, env = self.rng(item), copy.copy(self.envs[self.scenario_of(item)])
        observation, info = env.reset(options={"instance": self.draw_instance(item, rng)})
        generator, decisions, terminated = torch_generator(rng), [], False
        while not terminated:
            tensors: Tensors = as_tensors(observation)
            decisions.append((tensors, order := self.network.distribution(tensors).sample(generator=generator)))
            observation, _, terminated, _, info = env.step(order.numpy())
        return _Episode(decisions, info["wsr"], info["reference_wsr"])

    @torch.no_grad()
    def play_on_device(self, items: list[int]) -> list[_Episode]:
        """Play the items of one scenario as one batch of the torch env."""
        device, horizon, split = self.group.device, self.settings.horizon, self.splits[self.scenario_of(items[0])]
        options = {"scenario": split.scenario, "horizon": horizon, "threads": self.group.threads.count}
        envs: Any = gym.make_vec(self.env_id, len(items), device=device, **options)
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

    def loss(self, episode: _Episode) -> Loss:
        """Return minus the episode's lead over the reference, times the log-probability of its contested orders."""
        policies = [self.network.distribution(seen) for seen, _ in episode.decisions]
        pairs = zip(policies, episode.decisions, strict=True)
        log_probs = [(policy.log_prob(order) * seen["contested"]).sum() for policy, (seen, order) in pairs]
        loss = (episode.reference_wsr - episode.wsr) * torch.stack(log_probs).sum()
        entropy = policies[0].entropy(episode.decisions[0][1]).detach().mean()
        metrics = {"train/entropy": float(entropy), "loss/policy": float(loss.detach())}
        return loss, metrics | outcome_metrics(episode.wsr, episode.reference_wsr)


def _make_actor(settings: Settings) -> torch.nn.Module:
    return KNet() if settings.policy is None else OwnScheduler(settings.policy, settings.policy_args)


RECIPES = {"default": ActorCritic, "paper": Reinforce}
