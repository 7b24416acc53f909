"""PPO on whole arrays, in which each user has its own value and probability ratio.

A user's action is credited with the advantages of the users whom it can affect. Its own alone would teach it to take
power and priority from the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import torch_generator
from mumimo_train.training.process_group import Metrics, mean_metrics
from mumimo_train.training.traffic._task import TrafficAlgorithm

Inputs = dict[str, Tensor]
_INSTANCES, _NOISE = 2, 3  # keys of the random streams
_PART = 256  # observations that the critic takes at once, so that its layers stay in the cache


class Turn(NamedTuple):
    """What a batch of N observations means to the learner."""

    inputs: Inputs  # of the networks
    acting: np.ndarray  # the users whose actions count, (N, U)
    action: Callable[[np.ndarray], np.ndarray]  # from their numbers (N, U, n) to the envs' actions
    reach: Callable[[], np.ndarray] | None = None  # how far a user's advantage counts for each other, (N, U, U)


class Networks(NamedTuple):
    actor: Callable[[Inputs], Tensor]  # to the mean actions (batch, U, n)
    critic: Callable[[Inputs], Tensor]  # to (batch, U, 1). The values are that over √U, so that their sum is of order 1
    log_std: Tensor
    optimiser: torch.optim.Optimizer
    rollout_actor: Callable[[Inputs], Tensor] | None = None  # a quicker one, without gradients
    action_decay: float = 0.0  # the weight of the squared mean actions in the loss


class _Step(NamedTuple):
    acting: np.ndarray
    noise: Tensor  # standard normal
    actions: Tensor
    rewards: np.ndarray
    playing: np.ndarray  # the envs whose episodes had not ended, (N,)


class UserPpo:
    """Plays one fresh episode in each of the `envs`, and learns from them.

    Args:
        algorithm: The recipe, whose settings are `TrafficPpoSettings`.
        envs: This process's vector env.
        read: Makes the `Turn` of their observation and `info`.
        returns: The running statistics of the discounted return, by which the rewards are scaled.
    """

    def __init__(self, algorithm: TrafficAlgorithm, envs: Any, read: Callable[..., Turn], returns: Any) -> None:
        self._algorithm, self._envs, self._read, self._returns = algorithm, envs, read, returns
        self._settings: Any = algorithm.settings

    def update(self, networks: Networks) -> Metrics:
        algorithm, group, count = self._algorithm, self._algorithm.group, self._envs.num_envs
        generator = torch_generator(algorithm.rng(_NOISE, group.rank), group.device)
        for weights in networks.optimiser.param_groups:
            weights["lr"] = rate = algorithm.learning_rate()
        seeds = algorithm.rng(_INSTANCES, group.rank).integers(2**62, size=count).tolist()
        turn, playing = self._read(*self._envs.reset(seed=seeds)), np.ones(count, np.bool_)
        (scores, paid, discounted), std = np.zeros((3, count)), networks.log_std.detach().exp()
        inputs, steps, returns, reach = [turn.inputs], [], [], turn.reach and turn.reach()
        for _ in range(algorithm.steps):
            with torch.no_grad():
                mean = (networks.rollout_actor or networks.actor)(turn.inputs)
            noise = torch.randn(mean.shape, generator=generator, device=mean.device, dtype=mean.dtype)
            actions = torch.addcmul(mean, std, noise)
            observation, reward, _, ended, infos = self._envs.step(turn.action(actions.cpu().float().numpy()))
            steps.append(_Step(turn.acting & playing[:, None], noise, actions, infos["user_rewards"], playing))
            scores[playing], paid = infos["score"][playing], paid + playing * reward
            returns.append(discounted := self._settings.gamma * discounted + playing * reward)
            turn, playing = self._read(observation, infos), playing & ~ended  # users' own traces may differ in length
            inputs.append(turn.inputs)
        self._returns.update(np.concatenate(returns))
        metrics = self._learn(networks, inputs, steps, reach, generator)
        score, paid = np.mean(group.gather([(scores.mean(), paid.mean())]), axis=0)
        algorithm.episodes += sum(group.gather([count]))
        return metrics | algorithm.score_metrics(score) | {"train/return": paid, "train/learning_rate": rate}

    def _learn(self, networks: Networks, seen: list[Inputs], steps: list[_Step], reach: Any, generator: Any) -> Metrics:
        settings, like = self._settings, networks.log_std
        inputs = {key: torch.cat([one[key] for one in seen]) for key in seen[0]}
        acting, noise, actions, rewards, playing = zip(*steps, strict=True)
        acting, playing = np.array(acting), np.array(playing)[..., None]
        with torch.no_grad():
            parts = (slice(first, first + _PART) for first in range(0, len(seen) * acting.shape[1], _PART))
            found = [_values(networks, {key: value[part] for key, value in inputs.items()}) for part in parts]
            old = -(torch.cat(noise).square() / 2 + networks.log_std).sum(dim=2)
        values = torch.cat(found).cpu().float().numpy().reshape(len(seen), *acting.shape[1:])
        own = self._advantages(np.array(rewards) / np.sqrt(self._returns.var + 1e-8), values, playing)
        if reach is None:
            credited = np.broadcast_to((own * acting).sum(axis=2, keepdims=True), acting.shape)
        else:
            credited = ((own * acting).swapaxes(0, 1) @ reach).swapaxes(0, 1)
        if acting.any():
            credited = (credited - credited[acting].mean()) / (credited[acting].std() + 1e-8)
        arrays = credited, own + values[:-1], acting, playing
        columns = [torch.cat(actions), old, *(torch.tensor(one).to(like).flatten(0, 1) for one in arrays)]
        rows = []
        for _ in range(settings.gradient_steps):
            order = torch.randperm(len(old), generator=generator, device=like.device)
            for chosen in order.tensor_split(min(settings.minibatches, len(order))):
                part = {key: value.index_select(0, chosen) for key, value in inputs.items()}
                rows.append(self._step(networks, part, *(one.index_select(0, chosen) for one in columns)))
        explained = 1 - own.var() / max((own + values[:-1]).var(), 1e-12)
        entropy = float(networks.log_std.detach().mean()) + np.log(2 * np.pi * np.e) / 2
        return mean_metrics(rows) | {"train/explained_variance": explained, "train/entropy": entropy}

    def _advantages(self, rewards: np.ndarray, values: np.ndarray, playing: np.ndarray) -> np.ndarray:
        """Generalised advantage estimation for each user, (steps, N, U). An episode's end only truncates it."""
        gamma, decay = self._settings.gamma, self._settings.gamma * self._settings.gae_lambda
        advantages = (rewards + gamma * values[1:] - values[:-1]) * playing
        for step in reversed(range(len(advantages) - 1)):
            advantages[step] += decay * advantages[step + 1]
        return advantages

    def _step(self, networks: Networks, inputs: Inputs, *columns: Tensor) -> Metrics:
        actions, old, advantages, targets, acting, playing = columns
        mean, clip = networks.actor(inputs), self._settings.clip
        noise = (actions - mean) * (-networks.log_std).exp()
        change = (-noise.square().sum(dim=2) / 2 - networks.log_std.sum() - old) * acting
        ratio, count = change.exp(), acting.sum().clamp(min=1)
        gains = torch.minimum(ratio * advantages, ratio.clamp(1 - clip, 1 + clip) * advantages)
        if networks.action_decay:
            gains = gains - networks.action_decay * mean.square().sum(dim=2)
        losses = {"loss/policy": -(gains * acting).sum() / count}
        losses["loss/value"] = ((_values(networks, inputs) - targets).square() * playing).sum() / len(targets)
        networks.optimiser.zero_grad()
        (losses["loss/policy"] + losses["loss/value"] / 2).backward()
        nn.utils.clip_grad_norm_(networks.optimiser.param_groups[0]["params"], 0.5)
        networks.optimiser.step()
        excess = ratio.detach() - 1
        losses |= {"train/approx_kl": (excess - change).sum() / count}
        losses |= {"train/clip_fraction": (excess.abs() > clip).sum() / count}
        return {name: float(value.detach()) for name, value in losses.items()}


def _values(networks: Networks, inputs: Inputs) -> Tensor:
    parts = networks.critic(inputs)[..., 0]
    return parts / parts.shape[1] ** 0.5
