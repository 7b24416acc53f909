"""PPO on the paper's task. Its episodes differ in length, so they run on from one update into the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from mumimo_agents.sb3.presets import Preset
from mumimo_train.training.ppo_driver import PpoDriver, PpoSettings
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.settings import setting
from mumimo_train.training.wsr._task import WsrAlgorithm, outcome_metrics

_SHORT = {"MuMimoRBG-v0": "MuMimoRBGShort-v0", "MuMimoRBGFlat-v0": "MuMimoRBGFlatShort-v0"}


@dataclass(frozen=True, kw_only=True)
class WsrPpoSettings(PpoSettings):
    """The settings of PPO on the paper's task."""

    training_horizon: int = setting("iterations with an action in a training episode; 0 is the whole horizon")
    rollout_steps: int = setting("steps of each env per update", least=2)


def ppo_defaults(preset: Preset, **others: Any) -> WsrPpoSettings:
    usual = {"scenario": "joint", "horizon": 100, "training_horizon": 2, "rollout_steps": preset.n_steps}
    return WsrPpoSettings.of(preset, **usual | others)


def _gain(info: dict[str, Any]) -> Metrics:
    return outcome_metrics(info["wsr"], info["reference_wsr"])


class WsrPpo(PpoDriver):
    """A driver whose checkpoints also hold the episodes that are under way.

    A scheduler trains on the short env, unless its training horizon is the whole horizon.
    """

    def __init__(self, algorithm: Any, preset: Preset, activations: int = 0) -> None:
        env_id, settings = algorithm.env_id, algorithm.settings
        steps = settings.training_horizon or settings.horizon
        arguments = preset.env | {"horizon": steps}
        if env_id in _SHORT and steps < settings.horizon:
            env_id, arguments = _SHORT[env_id], {"horizon": settings.horizon, "decisions": steps, "reward": "relative"}
        preset = replace(preset, env=arguments | {"wrappers": [Replayable]})
        super().__init__(algorithm, env_id, preset, settings.rollout_steps, activations)
        self._positions: Sequence[dict[str, Any]] = ()  # of all processes' envs, after the last update

    def learn(self, outcome: Callable[[dict[str, Any]], Metrics] = _gain) -> Metrics:
        if self.model._last_obs is None:
            self._take_up_episodes()
        metrics = super().learn(outcome)
        pairs = zip(self.envs.env_method("position"), self.envs.returns.tolist(), strict=True)
        self._positions = self.algorithm.group.gather([position | {"return": so_far} for position, so_far in pairs])
        return metrics

    def _take_up_episodes(self) -> None:
        """Bring the envs to where the checkpoint left them, or else to fresh episodes."""
        algorithm, envs, saved = self.algorithm, self.envs, self._positions
        fresh = {"episode": algorithm.episodes, "actions": [], "return": 0.0}
        own = [saved[number] if saved else fresh for number in self.numbers]
        for place, (number, position) in enumerate(zip(self.numbers, own, strict=True)):
            envs.env_method("begin", algorithm.settings.seed, number, algorithm.splits[0].size, position, indices=place)
        self.model._last_obs = envs.reset()
        self.model._last_episode_starts = np.array([not position["actions"] for position in own])
        envs.returns = np.array([position["return"] for position in own])

    def state(self) -> dict[str, Any]:
        return super().state() | {"envs": list(self._positions)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._positions = state["envs"]


class PpoAlgorithm(WsrAlgorithm):
    """A learner that runs `WsrPpo` with its `preset`."""

    preset: Preset
    activations = 0  # see `PpoDriver`

    def setup(self) -> None:
        self.optimiser = WsrPpo(self, self.preset, self.activations)
        self.network = self.optimiser.network

    def update(self) -> Metrics:
        return self.optimiser.learn()


class Replayable(gym.Wrapper):
    """Gives an episode that is under way as plain data, and takes it up again.

    The run's seed, the env's number and a count of episodes fix the instance. The dynamics are deterministic, so the
    actions so far restore the rest.
    """

    def begin(self, seed: int, number: int, instances: int, saved: dict[str, Any]) -> None:
        """Make the next `reset` go to where `saved`, from `position`, left off."""
        self._seed, self._number, self._instances = seed, number, instances
        self._episode, self._pending = saved["episode"] - 1, [action.numpy() for action in saved["actions"]]

    def position(self) -> dict[str, Any]:
        return {"episode": self._episode, "actions": [torch.from_numpy(action) for action in self._actions]}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._episode += 1
        rng = np.random.default_rng([self._seed, self._number, self._episode])
        observation, info = self.env.reset(options={"instance": int(rng.integers(self._instances))})
        self._actions, self._pending = self._pending, []
        for action in self._actions:
            observation, _, _, _, info = self.env.step(action)
        return observation, info

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._actions.append(np.array(action))
        return result
