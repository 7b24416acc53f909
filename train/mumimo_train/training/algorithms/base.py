"""What the loop asks of an algorithm, and what algorithms share."""

import abc
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from mumimo_agents import checkpoints
from mumimo_agents.policies import choose_policy
from mumimo_agents.stored import find_file
from mumimo_train.tasks import Task
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Loss, Metrics, Team, trainable


class Algorithm(abc.ABC):
    """`network` is the product, which is validated on `task`. `episodes` and `updates` count what has been done."""

    network: nn.Module
    env_id: str  # of the env whose task the network learns
    is_trial = False  # a run of one update only tries the set-up, so its episodes may be too short for a score

    def __init__(self, settings: Settings, team: Team, task: Task) -> None:
        self.settings, self.team, self.task = settings, team, task
        self.episodes = self.updates = 0
        self.splits = [task.split(scenario, "train") for scenario in settings.scenario]

    @abc.abstractmethod
    def update(self) -> Metrics:
        """Play some episodes, count them, and learn from them."""

    @abc.abstractmethod
    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as tensors, numbers, text, lists and dicts."""

    @abc.abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    @abc.abstractmethod
    def numbers_of(self, split: Any, index: int) -> list[Any]:
        """The numbers and arrays that tell an instance from any other."""

    def begin(self) -> None:
        """What a run does in place of `restore`, if it has no checkpoint yet: take the weights of `start`."""
        if start := self.settings.start:
            if (file := find_file(start)) is None:
                raise ValueError(f"start {start!r}: no such run, checkpoint or shipped network")
            self.start_from(file, checkpoints.read(file))

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        self.take_weights(self.network, file, content)

    def take_weights(self, network: Any, file: Path, content: dict[str, Any]) -> None:
        """Of a checkpoint that was made as `network` is."""
        start, name, found = self.settings.start, checkpoints.kind_of(network)[0], content["config"]
        if content["network"] != name:
            raise ValueError(f"start {start!r} holds a {content['network']} network, and this run needs {name}")
        if "policy" in found:
            choose_policy(file, found["policy"], [self.settings.policy])
        for key in sorted((found.keys() | network.config.keys()) - {"policy"}):
            usual = "alpha" if key == "factors" else None
            if (theirs := found.get(key, usual)) != (ours := network.config.get(key, usual)):
                what = "--policy-args" if key == "arguments" else key
                raise ValueError(f"start {start!r} was made with other {what}: {theirs!r}, and this run has {ours!r}")
        checkpoints.load_weights(network, file, content)

    def export(self) -> dict[str, bytes]:
        """The model in Stable-Baselines3's files, if it is one of theirs, by the end of their names."""
        return {}

    def check_policy(self) -> None:
        """Try the user's network on each scenario, before anything is written. A learner that takes one needs this."""
        raise NotImplementedError

    def item_bytes(self) -> int:
        """The least that an update holds for each item of its batch."""
        return 1000

    def learning_rate(self) -> float:
        done = min(self.episodes / self.settings.episodes, 1.0)
        return self.settings.learning_rate * (0.05 + 0.95 * (1 + math.cos(math.pi * done)) / 2)

    def seed(self, *key: int) -> np.random.SeedSequence:
        """A stream of its own for this run, update and `key`. A resumed run so needs no generator's state."""
        return np.random.SeedSequence(self.settings.seed, spawn_key=(self.updates, *key))

    def rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(self.seed(*key))

    def draw_instance(self, item: int, rng: np.random.Generator) -> int:
        """An index in the training split of that item's scenario."""
        return int(rng.integers(self.splits[self.scenario_of(item)].size))

    def scenario_of(self, item: int) -> int:
        """Which of the scenarios an item of this update's batch comes from."""
        return (self.updates * self.settings.batch + item) % len(self.settings.scenario)


class GradientAlgorithm(Algorithm):
    def optimise(self, *networks: nn.Module) -> None:
        """Run Adam on `networks`, of which the first is the product."""
        self.networks = nn.ModuleList(networks).to(self.team.device)
        self.network = networks[0]
        self.optimiser = torch.optim.Adam([{"params": list(self.networks.parameters())}])

    def item_bytes(self) -> int:
        return 8 * sum(parameter.numel() for parameter in trainable(self.networks))  # its gradient, in float64

    def descend(self, loss: Callable[[Any], Loss], items: Sequence[Any]) -> Metrics:
        """One step on the mean loss. A gradient that is not finite is dropped, so it cannot ruin the weights."""
        metrics = self.team.set_gradients(trainable(self.networks), loss, items)
        norms = [float(nn.utils.clip_grad_norm_(network.parameters(), 1.0)) for network in self.networks]
        self.optimiser.param_groups[0]["lr"] = self.learning_rate()
        if math.isfinite(sum(norms)):
            self.optimiser.step()
        return {**metrics, "train/gradient_norm": norms[0], "train/learning_rate": self.learning_rate()}

    def state(self) -> dict[str, Any]:
        return {"networks": self.networks.state_dict(), "optimiser": self.optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        try:
            self.networks.load_state_dict(state["networks"])
        except RuntimeError as error:
            raise ValueError(f"the run's weights do not fit this network. {error}") from None
        self.optimiser.load_state_dict(state["optimiser"])
