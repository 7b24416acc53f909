"""PPO on the paper's task: stock, with a policy over orders, or with `SharedPolicy`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mumimo_agents.sb3.policy import PlackettLucePolicy
from mumimo_agents.sb3.shared_policy import SharedPolicy
from mumimo_agents.sb3.stock_mlp import StockMlp
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, outcome_metrics
from mumimo_train.training.algorithms.replayable import Replayable
from mumimo_train.training.algorithms.sb3_ppo import Sb3Ppo
from mumimo_train.training.learners.ppo import WsrPpoSettings
from mumimo_train.training.team import Metrics, Team

_REPLAYABLE = {"wrappers": [Replayable]}
_ENV = {"reward": "relative", "skip_uncontested": True, **_REPLAYABLE}


class _WsrPpo(WsrAlgorithm, Sb3Ppo):
    """Episodes differ in length, so they run on from one update into the next."""

    settings: WsrPpoSettings
    _positions: Sequence[dict[str, Any]] = ()  # of all processes' envs, after the last update

    @property
    def rollout_steps(self) -> int:
        return self.settings.rollout_steps

    def prepare_envs(self) -> None:
        """At first, take up the episodes where the checkpoint left them, or else fresh ones."""
        envs, model, saved = self.envs, self.model, self._positions
        if model._last_obs is not None:
            return
        own = [saved[n] if saved else {"episode": self.episodes, "actions": [], "return": 0.0} for n in self.numbers]
        for place, (number, position) in enumerate(zip(self.numbers, own, strict=True)):
            envs.env_method("begin", self.settings.seed, number, self.splits[0].size, position, indices=place)
        model._last_obs = envs.reset()
        model._last_episode_starts = np.array([not position["actions"] for position in own])
        envs.returns = np.array([position["return"] for position in own])

    def outcome(self, info: dict[str, Any]) -> Metrics:
        return outcome_metrics(info["wsr"], info["reference_wsr"])

    def update(self) -> Metrics:
        metrics = super().update()
        pairs = zip(self.envs.env_method("position"), self.envs.returns.tolist(), strict=True)
        self._positions = self.team.gather([position | {"return": so_far} for position, so_far in pairs])
        return metrics

    def state(self) -> dict[str, Any]:
        return super().state() | {"envs": list(self._positions)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._positions = state["envs"]


class FlatPpo(_WsrPpo):
    env_id = "MuMimoRBGFlat-v0"

    def __init__(self, settings: WsrPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        narrow = {"log_std_init": -1.5}  # wider noise would clip into ties
        model = self.make_model(_ENV, "MultiInputPolicy", narrow)
        self.network = StockMlp.holding(model.policy)


class OrderPpo(_WsrPpo):
    activations = 128

    def __init__(self, settings: WsrPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor(_ENV, PlackettLucePolicy)


class SharedScoresPpo(_WsrPpo):
    env_id = "MuMimoRBGFlat-v0"

    def __init__(self, settings: WsrPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.train_actor(_ENV, SharedPolicy)


class SharedStepsPpo(_WsrPpo):
    reference, env_id = "nesterov", "MuMimoBeamforming-v0"

    def __init__(self, settings: WsrPpoSettings, team: Team) -> None:
        super().__init__(settings, team)
        options = {"reference": None, **_REPLAYABLE}  # its steps would only add noise to the rewards
        self.train_actor(options, SharedPolicy, log_std_init=-1.0, common_std=0.4)

    def outcome(self, info: dict[str, Any]) -> Metrics:
        return {"train/return": float(info["episode"]["r"]), "train/wsr": info["wsr"]}
