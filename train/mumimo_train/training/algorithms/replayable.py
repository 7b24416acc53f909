"""Lets a checkpoint hold an episode that is under way, as plain data."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch


class Replayable(gym.Wrapper):
    """The run's seed, the env's number and a count fix each instance. Dynamics are deterministic, so the actions so
    far restore the rest.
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
