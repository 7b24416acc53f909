"""What the loop asks of a learner, and what learners share."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from mumimo_agents.learned import NetworkAgent
from mumimo_gym.envs.instances import Split
from mumimo_gym.envs.rewards import relative_gain
from mumimo_gym.solver.cell_power import require_beam_limit
from mumimo_train.evaluation.runner import evaluate
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Loss, Metrics, Team, mean_metrics


class Learner(abc.ABC):
    """`network` is the product. `episodes` and `updates` count what has been done."""

    network: nn.Module

    def __init__(self, settings: Settings, team: Team) -> None:
        self.settings, self.team = settings, team
        self.episodes = self.updates = 0
        self.splits = [Split(scenario, "train") for scenario in settings.scenario]
        for split in self.splits:
            require_beam_limit(split.example(), "training")

    @abc.abstractmethod
    def update(self) -> Metrics:
        """Play some episodes, count them, and learn from them."""

    @abc.abstractmethod
    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as tensors, numbers, text, lists and dicts."""

    @abc.abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    def export(self) -> bytes | None:
        """The model as a Stable-Baselines3 file, if it is one."""
        return None

    def validate(self) -> Metrics:
        """The gain over the reference and the WSR on the validation split, averaged over the scenarios."""
        settings, rows = self.settings, []
        for scenario in dict(zip(settings.scenario, (split.scenario for split in self.splits), strict=True)).values():
            instances = min(settings.validation_instances, Split(scenario, "validation").size)
            shared: dict[str, Any] = {
                "instances": instances,
                "horizon": settings.horizon,
                "workers": 1,
            }
            row = evaluate(scenario=scenario, split="validation", **shared | self.contest()).summary()[0]
            rows.append({"validation/gain": row["gain"], "validation/wsr": row["wsr"]})
        return mean_metrics(rows)

    def contest(self) -> dict[str, Any]:
        """The arguments of `evaluate` that judge `network`."""
        return {"methods": [NetworkAgent(self.network)], "skip_uncontested": True}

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


class GradientLearner(Learner):
    """A learner that runs Adam on `networks`, of which the first is the product."""

    def __init__(self, settings: Settings, team: Team, *networks: nn.Module) -> None:
        super().__init__(settings, team)
        self.networks = nn.ModuleList(networks).to(team.device)
        self.network = networks[0]
        self.optimiser = torch.optim.Adam(self.networks.parameters())

    def descend(self, loss: Callable[[Any], Loss], items: Sequence[Any]) -> Metrics:
        """One step on the mean loss. A gradient that is not finite is dropped, so it cannot ruin the weights."""
        metrics = self.team.set_gradients(list(self.networks.parameters()), loss, items)
        norms = [float(nn.utils.clip_grad_norm_(network.parameters(), 1.0)) for network in self.networks]
        self.optimiser.param_groups[0]["lr"] = self.learning_rate()
        if math.isfinite(sum(norms)):
            self.optimiser.step()
        return {**metrics, "train/gradient_norm": norms[0], "train/learning_rate": self.learning_rate()}

    def state(self) -> dict[str, Any]:
        return {"networks": self.networks.state_dict(), "optimiser": self.optimiser.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        self.networks.load_state_dict(state["networks"])
        self.optimiser.load_state_dict(state["optimiser"])


def outcome_metrics(wsr: float, reference_wsr: float) -> Metrics:
    return {"train/return": wsr - reference_wsr, "train/gain": relative_gain(wsr, reference_wsr), "train/wsr": wsr}
