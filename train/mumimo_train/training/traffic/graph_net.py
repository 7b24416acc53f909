"""`graph-net`: message passing over `user_graph`, whose six numbers a user are the arguments of `pair_users`."""

import functools
import os
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from torch import Tensor, nn

from mumimo_agents.networks.layers import as_tensors
from mumimo_agents.traffic import messages
from mumimo_agents.traffic.graph_net import GraphNet, MessagePassing, OwnGraphNet
from mumimo_gym.machine import check_memory
from mumimo_gym.traffic import GRAPH_FEATURES, Observed, graph_of, read_observation
from mumimo_train.training.algorithm import Descent
from mumimo_train.training.process_group import Loss, Metrics, mean_metrics, total_loss, trainable
from mumimo_train.training.settings import setting
from mumimo_train.training.soap import Soap
from mumimo_train.training.traffic import _hindsight
from mumimo_train.training.traffic._evolving import Act, Evolving, TrafficEvolutionSettings, each_on_its_own
from mumimo_train.training.traffic._ppo import TrafficPpoSettings
from mumimo_train.training.traffic._task import TrafficAlgorithm, TrafficSettings
from mumimo_train.training.traffic._teachers import Teacher, find_teacher
from mumimo_train.training.traffic._user_ppo import Inputs, Networks, Turn, UserPpo

_CRITIC_ALONE = 3  # updates on each scenario, after a --start
_DISTURBED = 4  # a cell answers wholly for a user if it causes a quarter of that user's noise and interference


@dataclass(frozen=True, kw_only=True)
class GraphSettings(TrafficSettings):
    """The settings of every recipe of graph-net."""

    without: str = setting("hides the messages or the channels from it", "nothing", among=tuple(messages.HIDDEN))

    def __post_init__(self) -> None:
        if self.observation == "raw" or self.extras or self.wrappers:
            raise ValueError("graph-net reads mg.user_graph. ppo-shared takes --wrappers, --extras and --observation")
        super().__post_init__()


class GraphAlgorithm(TrafficAlgorithm):
    """What all three recipes share.

    Attributes:
        part: The module that this run trains: the expert for its traffic, or the user's network.
    """

    settings: Any
    takes_policy = True

    def fits_both_links(self) -> bool:
        return True

    def make_network(self) -> None:
        own, without = (self.settings.policy, self.settings.policy_args), self.settings.without
        self.network = GraphNet(without) if own[0] is None else OwnGraphNet(*own, without)
        self.part = self.network.part(self.traffic)

    def start_from(self, *arguments: Any) -> None:
        super().start_from(*arguments)
        self.network.part(self.traffic)  # the start's record of what was trained has replaced ours

    def check_policy(self) -> None:
        for split in self.splits:
            envs = gym.make_vec(self.env_id, 2, scenario=split.scenario, threads=1, **self.training_arguments())
            self.network.check(read_observation(envs.reset(seed=0)[0])[0])

    def make_envs(self, place: int) -> Any:
        """Return this process's share of a batch of envs."""
        users = len(self.splits[place].trace(0, self.traffic, self.steps).serving)
        most = max(self.settings.batch_users // (users * self.group.size), 1) * self.group.size
        batch = min(self.settings.batch, most)
        task = {"scenario": self.splits[place].scenario, "threads": self.group.threads.count}
        count = len(self.group.share_of_envs(batch))
        envs: Any = gym.make_vec(self.env_id, count, **self.training_arguments() | task)
        sizes = {"batch": batch, "training_horizon": self.steps}
        check_memory("the episodes' graphs", sizes, 8 * count * self.steps * users * (users + 2 * GRAPH_FEATURES))
        return envs

    def inputs(self, seen: Observed) -> Inputs:
        graph, like = messages.visible_graph(seen, self.settings.without), next(self.part.parameters())
        return {key: torch.as_tensor(value).to(like) for key, value in graph.items()}

    def turn(self, seen: Observed) -> Turn:
        acting = (seen.queue_bits + seen.retransmit_bits > 0) & (seen.symbols > 0)
        return Turn(self.inputs(seen), acting, functools.partial(messages.shares, seen), lambda: _reach(seen))


def _reach(seen: Observed) -> np.ndarray:
    """A user's advantage counts for its own cell, and for the others as far as they disturb it."""
    graph = graph_of(seen)
    return (graph["serves"] + _DISTURBED * graph["disturbs"]).clip(max=1).swapaxes(1, 2) @ graph["serves"]


@dataclass(frozen=True, kw_only=True)
class _WatchingSettings(GraphSettings):
    """The settings of the recipes that keep a batch of episodes."""

    batch_users: int = setting("an update plays fewer episodes than --batch if they would hold more users", 600)


@dataclass(frozen=True, kw_only=True)
class GraphPpoSettings(TrafficPpoSettings, _WatchingSettings):
    """The settings of PPO for graph-net."""

    action_decay: float = setting("the weight of the squared outputs in the loss; it frees those that saturate", 0.003)


class _Exploration(nn.Module):
    """What only PPO needs: the critic, the noise, and the statistics of each scenario's returns."""

    def __init__(self, log_std: float, scenarios: int) -> None:
        super().__init__()
        self.critic = MessagePassing(1, inputs=GRAPH_FEATURES + _hindsight.FEATURES)
        self.log_std = nn.Parameter(torch.full([messages.OUTPUTS], log_std))
        self.register_buffer("returns", torch.tensor([[0.0, 1.0, 1e-4]] * scenarios, dtype=torch.float64))

    def values(self, inputs: Inputs) -> Tensor:
        return self.critic(inputs | {"features": torch.cat([inputs["features"], inputs["hindsight"]], dim=2)})


def _without_hindsight(inputs: Inputs) -> Inputs:
    return {key: value for key, value in inputs.items() if key != "hindsight"}


class GraphPpo(GraphAlgorithm):
    """A graph network of the users, trained by PPO."""

    defaults = GraphPpoSettings(
        scenario="small",
        horizon=200,
        episodes=2240,
        batch=16,
        learning_rate=3e-3,
        training_horizon=200,
        gradient_steps=1,
        minibatches=10,
        gamma=0.95,
        gae_lambda=0.7,
        log_std_init=-1.5,
    )

    def setup(self) -> None:
        self.make_network()
        self._aids = _Exploration(self.settings.log_std_init, len(self.splits))
        self.optimiser = Descent(self, self.network, self._aids, adam=Soap)
        used = trainable(self.part) + trainable(self._aids)
        self.optimiser.adam.register_step_pre_hook(lambda *_: self.group.average_gradients(used))
        self._envs = [self.make_envs(place) for place in range(len(self.splits))]

    def update(self) -> Metrics:
        place, aids, returns = self.updates % len(self.splits), self._aids, RunningMeanStd()
        stored = aids.get_buffer("returns")[place]
        returns.mean, returns.var, returns.count = stored.tolist()
        read, weight = functools.partial(self._read, _hindsight.Hindsight(self.steps)), aids.log_std
        quick = self._by_kernel if self.settings.policy is None and weight.is_cpu and weight.itemsize == 4 else None
        networks = Networks(
            self._actor, aids.values, aids.log_std, self.optimiser.adam, quick, self.settings.action_decay
        )
        metrics = UserPpo(self, self._envs[place], read, returns).update(networks)
        stored[:] = torch.tensor(self.group.from_leader([returns.mean, returns.var, returns.count]))
        return metrics | {"steps": self.episodes * self.steps}

    def _read(self, hindsight: _hindsight.Hindsight, observation: Any, infos: dict[str, Any]) -> Turn:
        turn = self.turn(seen := read_observation(observation)[0])
        turn.inputs["hindsight"] = torch.as_tensor(hindsight.features(seen, infos)).to(turn.inputs["features"])
        return turn

    def _actor(self, inputs: Inputs) -> Tensor:
        """A --start brings no critic, and the advantages of an untrained one would make the actor short-sighted."""
        is_waiting = bool(self.settings.start) and self.updates < _CRITIC_ALONE * len(self.splits)
        with torch.set_grad_enabled(torch.is_grad_enabled() and not is_waiting):
            return self.part(_without_hindsight(inputs))

    def _by_kernel(self, inputs: Inputs) -> Tensor:
        graph = {key: value.numpy() for key, value in _without_hindsight(inputs).items()}
        layers = [self.part.get_parameter(name).detach().numpy()[None] for name in messages.LAYERS]
        return torch.from_numpy(messages.actions(graph, layers))


@dataclass(frozen=True, kw_only=True)
class ImitationSettings(_WatchingSettings):
    """The settings of imitation."""

    training_horizon: int = setting("steps in a training episode, at most the horizon; 0 is the horizon", 0)
    gradient_steps: int = setting("in an update, each on four random steps of every env", least=1)
    teachers: Any = setting(
        "triage or a trained graph-net; one for all scenarios, or one for each", "triage", nargs="+", metavar="NAME"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.teachers if isinstance(self.teachers, list | tuple) else [self.teachers]
        vars(self)["teachers"] = list(map(os.fspath, names))


class GraphImitation(GraphAlgorithm):
    """The same network, which learns to choose the numbers that a teacher gives the pairing.

    An update watches a batch of episodes of every scenario.
    """

    defaults = ImitationSettings(
        scenario="small", horizon=200, episodes=160, batch=16, learning_rate=0.01, gradient_steps=100, validations=1
    )

    def episodes_per_update(self) -> int:
        return self.settings.batch * len(self.splits)

    def setup(self) -> None:
        names, count = self.settings.teachers, len(self.splits)
        if len(names) not in (1, count):
            raise ValueError(f"give one teacher, or one for each of the {count} scenarios, and not {len(names)}")
        self._teachers = [find_teacher(name, self.traffic) for name in names] * (count // len(names))
        self.make_network()
        self.optimiser = Descent(self, self.network, adam=Soap)
        self._envs = [self.make_envs(place) for place in range(len(self.splits))]

    def update(self) -> Metrics:
        rng = self.rng(0, self.group.rank)
        shown = [self._watch(*pair, rng) for pair in zip(self._teachers, self._envs, strict=True)]

        def loss(_: int) -> Loss:
            errors = [self._error([steps[n] for n in rng.integers(len(steps), size=4)]) for steps in shown]
            return total_loss({"loss/imitation": torch.stack(errors).mean()}, {})

        rows = [self.optimiser.step(loss, range(self.group.size)) for _ in range(self.settings.gradient_steps)]
        self.episodes += sum(self.group.gather([envs.num_envs for envs in self._envs]))
        return mean_metrics(rows)

    def _watch(self, teacher: Teacher, envs: Any, rng: np.random.Generator) -> list[Inputs]:
        """Return the inputs and the teacher's choices in each step."""
        observation, steps = envs.reset(seed=rng.integers(2**62, size=envs.num_envs).tolist())[0], []
        for _ in range(self.steps):
            turn = self.turn(seen := read_observation(observation)[0])
            target, sent, shares = teacher(seen)
            chosen = {"target": target, "acting": turn.acting, "sent": sent}
            steps.append(turn.inputs | as_tensors(chosen, self.group.device))
            observation = envs.step(shares)[0]
        return steps

    def _error(self, steps: list[Inputs]) -> Tensor:
        """Of a user on whom the teacher has given up, only the price counts."""
        batch = {key: torch.cat([one[key] for one in steps]) for key in steps[0]}
        target, acting, sent = (batch.pop(key) for key in ("target", "acting", "sent"))
        errors = nn.functional.smooth_l1_loss(self.part(batch), target, reduction="none", beta=0.1)
        total = (errors.sum(dim=2) * sent + errors[..., messages.PRICE] * (acting & ~sent)).sum()
        return total / acting.sum().clamp(min=1)


@dataclass(frozen=True, kw_only=True)
class GraphEvolutionSettings(TrafficEvolutionSettings, GraphSettings):
    """The settings of evolution strategies for graph-net."""


class GraphEvolution(GraphAlgorithm, Evolving):
    """The same network, improved by evolution strategies. Give it a --start."""

    defaults = GraphEvolutionSettings(
        scenario="small", horizon=200, episodes=12_800, batch=6, learning_rate=0.004, pairs=16, noise=0.02
    )

    def setup(self) -> None:
        self.make_network()
        self.evolve(self.part)

    def actor(self, candidates: dict[str, Tensor]) -> Act:
        forward = None if isinstance(self.network, GraphNet) else each_on_its_own(self.part, candidates)
        layers = [] if forward else [candidates[name].cpu().float().numpy() for name in messages.LAYERS]

        def act(observation: Any) -> np.ndarray:
            seen = read_observation(observation)[0]
            if forward:
                return messages.shares(seen, forward(self.inputs(seen)).cpu().float().numpy())
            return messages.shares(seen, messages.actions(messages.visible_graph(seen, self.settings.without), layers))

        return act


RECIPES = {"default": GraphPpo, "imitation": GraphImitation, "evolution": GraphEvolution}
