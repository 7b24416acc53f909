"""The traffic task with one agent for each cell, as a PettingZoo `ParallelEnv`."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from mumimo_gym import checks
from mumimo_gym.envs.traffic.single import TrafficEnv, TrafficPriorityEnv
from mumimo_gym.traffic.observation import cell_part

_ENVS = {"shares": TrafficEnv, "priority": TrafficPriorityEnv}


class CellEnv(ParallelEnv):
    """The env that `mg.parallel_env` returns and describes."""

    def __init__(self, scenario: Any, action: str, reward: str, arguments: dict[str, Any]) -> None:
        self._env = _ENVS[checks.choice("action", action, _ENVS)](scenario, **arguments)
        self._pays_team = checks.choice("reward", reward, ["team", "cell"]) == "team"
        self.metadata, self.render_mode = self._env.metadata | {"name": "MuMimoTraffic-v0"}, self._env.render_mode
        core = self._env._core
        self._counts = np.bincount(serving := core.first_serving, minlength=core.sizes.cells)
        self._cells = {f"cell_{b}": b for b in np.flatnonzero(self._counts).tolist()}
        self.possible_agents: list[str] = list(self._cells)
        self.agents: list[str] = []
        self._assign(serving)
        core.check_trace = self._check_trace
        seen: Any = self._env.observation_space
        self.state_space = spaces.flatten_space(seen)
        self.observation_spaces = {agent: self._own_space(seen, agent) for agent in self._cells}
        self.action_spaces = {agent: self._own_space(self._env.action_space, agent) for agent in self._cells}
        for space in self.action_spaces.values():
            space.per_cell = True  # so that a saved model is played cell by cell
        self._observation: Any = None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that `reset` seeds. SuperSuit's wrappers draw from it."""
        return self._env.np_random

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        if isinstance(options, Mapping):  # PettingZoo's own test passes the key "options"
            options = {key: value for key, value in options.items() if key != "options"}
        self._observation, info = self._env.reset(seed=seed, options=options)
        self._assign(self._env.trace.serving)
        self.agents = list(self._cells)
        return self._by_agent(self._observation), self._by_agent(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before step(), and again when the episode has ended")
        checks.instance_of("actions", actions, Mapping)
        if set(actions) != set(self.agents):
            raise ValueError(f"actions must have one for each of {self.agents}, got {list(actions)}")
        joined = np.empty(self._env.action_space.shape or ())
        by_user = joined.reshape(self._counts.sum(), -1)
        for agent, users in self._users.items():
            own = checks.finite_array(name := f"the action of {agent}", actions[agent])
            checks.shape(name, own, self.action_spaces[agent].shape, "its own users first")
            by_user[users] = own.reshape(users.sum(), -1)
        self._observation, reward, terminated, truncated, info = self._env.step(joined)
        infos = self._by_agent(info)
        rewards = {agent: reward if self._pays_team else float(infos[agent]["user_rewards"].sum()) for agent in infos}
        self.agents = [] if terminated or truncated else self.agents
        flags = dict.fromkeys(infos, terminated), dict.fromkeys(infos, truncated)
        return self._by_agent(self._observation), rewards, *flags, infos

    def state(self) -> np.ndarray:
        """Return the single agent's observation, flattened."""
        if self._observation is None:
            raise gym.error.ResetNeeded("call reset() before using state()")
        return np.asarray(spaces.flatten(self._env.observation_space, self._observation))

    def render(self) -> Any:
        return self._env.render()

    def _check_trace(self, name: str, trace: Any) -> None:
        if not np.array_equal(counts := np.bincount(trace.serving, minlength=len(self._counts)), self._counts):
            raise ValueError(
                f"{name} has {counts.tolist()} users in its cells, but the agents' spaces are for "
                f"{self._counts.tolist()}. Give every instance the same `serving`"
            )

    def _assign(self, serving: np.ndarray) -> None:
        self._users = {agent: serving == b for agent, b in self._cells.items()}

    def _by_agent(self, whole: Any) -> dict[str, Any]:
        return {agent: cell_part(whole, b, self._users[agent]) for agent, b in self._cells.items()}

    def _own_space(self, space: Any, agent: str, key: str = "") -> Any:
        if isinstance(space, spaces.Dict):
            return spaces.Dict({key: self._own_space(box, agent, key) for key, box in space.items()})
        low, high = (cell_part(bound, self._cells[agent], self._users[agent], key) for bound in (space.low, space.high))
        return spaces.Box(low, high, dtype=space.dtype)
