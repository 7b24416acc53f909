"""PPO on the priority env: stock, or with `SharedPolicy`."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mumimo_agents.sb3.shared_policy import SharedPolicy
from mumimo_agents.sb3.stock_mlp import StockMlp
from mumimo_train.training.algorithms.sb3_ppo import Sb3Ppo
from mumimo_train.training.algorithms.traffic_task import TrafficAlgorithm
from mumimo_train.training.learners.ppo import StockPpoSettings, TrafficPpoSettings
from mumimo_train.training.team import Metrics, Team

# A hidden layer of 64 would pass on too little of 16 numbers a user, and learned more slowly than none.
_LAYERS = {"pi": [], "vf": [64, 64]}


class _TrafficPpo(TrafficAlgorithm, Sb3Ppo):
    """An update plays one fresh episode in each env. So none is ever under way, and one simulator can play them all."""

    env_id = "MuMimoTrafficPriority-v0"

    @property
    def rollout_steps(self) -> int:
        return max(self.settings.training_steps, 2)  # SB3's least

    def prepare_envs(self) -> None:
        self.envs.seed(int(self.rng(2, self.team.rank).integers(2**62)))
        self.model._last_obs, self.model._last_episode_starts = self.envs.reset(), np.ones(len(self.numbers), np.bool_)

    def outcome(self, info: dict[str, Any]) -> Metrics:
        return self.score_metrics(info["score"]) | {"train/return": float(info["episode"]["r"])}


class StockPpo(_TrafficPpo):
    """The observations are normalised, with the leading process's statistics."""

    settings: StockPpoSettings
    network: StockMlp

    def __init__(self, settings: StockPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        # Most weights tie one user's action to another's features. Without decay they drift, and drown the rest.
        decay = {"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": {"weight_decay": settings.weight_decay}}
        options = {"log_std_init": settings.log_std_init, "net_arch": _LAYERS, **decay}
        model = self.make_model({"traffic": self.traffic}, "MlpPolicy", options, normalise=True)
        model.policy.log_std.requires_grad_(False)  # decay would pull the noise up to 1
        self.network = StockMlp.holding(model.policy)

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        """The normaliser goes on from the start's statistics, which weigh as much as the episodes behind them."""
        super().start_from(file, content)
        self.model.policy.log_std.fill_(self.settings.log_std_init)
        count = max(content.get("episodes", 0), self.settings.batch) * self.rollout_steps
        self._use([self.network.mean.cpu().clone(), self.network.variance.cpu().clone(), float(count)])

    def update(self) -> Metrics:
        metrics = super().update()
        self._use(self.team.from_leader(self._statistics()))
        return metrics

    def state(self) -> dict[str, Any]:
        return super().state() | {"observations": self._statistics()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._use(state["observations"])

    def export(self) -> dict[str, bytes]:
        return super().export() | {"_vecnormalize.pkl": pickle.dumps(self.envs)}

    def _statistics(self) -> list[Any]:
        running = self.envs.obs_rms
        return [torch.tensor(running.mean), torch.tensor(running.var), float(running.count)]

    def _use(self, statistics: list[Any]) -> None:
        (mean, variance, count), running = statistics, self.envs.obs_rms
        running.mean, running.var, running.count = mean.numpy(), variance.numpy(), count
        self.network.mean.copy_(mean)
        self.network.variance.copy_(variance)


class SharedPpo(_TrafficPpo):
    def __init__(self, settings: TrafficPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor({"traffic": self.traffic}, SharedPolicy, log_std_init=settings.log_std_init)
