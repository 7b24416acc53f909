"""The envs that `gym.make_vec` gives by default."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array
from gymnasium.wrappers import TimeLimit

from mumimo_gym import checks
from mumimo_gym.envs.base import SolverEnv
from mumimo_gym.envs.beamforming import BeamformingEnv
from mumimo_gym.envs.flat import FlatSchedulingEnv
from mumimo_gym.envs.scheduling import MultiCellSchedulingEnv
from mumimo_gym.radio.sources import as_scenario
from mumimo_gym.threads import Threads, usable_cores

Wrap = Callable[[Env], Env]
_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}


class ThreadedVectorEnv(SyncVectorEnv):
    """Plays exactly the episodes of Gymnasium's `SyncVectorEnv`, but resets and steps its envs on threads.

    Args:
        num_envs: how many envs.
        autoreset_mode: an `AutoresetMode` or its value, or `next-step`, `same-step` or `disabled`.
        threads: by default one for each core that this process may use. A beam rule or a scenario is shared by the
            envs, so use 1 if it is not safe to call from several threads.
        max_episode_steps: as in `gym.make`.
        env_wrappers: functions from an env to a wrapped one, applied in turn to each env.
        arguments: those of the single env.
    """

    env_class: type[SolverEnv]
    envs: list[Any]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        env_wrappers: Sequence[Wrap] = (),
        **arguments: Any,
    ) -> None:
        num_envs = checks.integer("num_envs", num_envs, 1)
        self._threads = Threads(usable_cores() if threads is None else checks.integer("threads", threads, 1))
        if autoreset_mode not in (*AutoresetMode, *(mode.value for mode in AutoresetMode)):
            autoreset_mode = _MODES[checks.choice("autoreset_mode", autoreset_mode, _MODES)]
        if "scenario" in arguments:  # open a file once
            arguments["scenario"] = as_scenario(arguments["scenario"])
        if not isinstance(env_wrappers, Sequence) or not all(map(callable, env_wrappers)):
            raise TypeError(f"wrappers must be a list of functions from an env to an env, got {env_wrappers!r}")
        self._sees_actions = not env_wrappers  # a wrapper may take other actions than its env
        if max_episode_steps is not None:
            limit = checks.integer("max_episode_steps", max_episode_steps, 1)
            env_wrappers = [functools.partial(TimeLimit, max_episode_steps=limit), *env_wrappers]
        maker: Any = functools.partial(_make, self.env_class, arguments, env_wrappers)
        super().__init__([maker] * num_envs, autoreset_mode=autoreset_mode)
        self._latest: list[Any] = [None] * num_envs
        self._ended = np.zeros(num_envs, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Env n gets `seed + n`, or the n-th of a list. `options["reset_mask"]` resets only some envs."""
        if not isinstance(seed, Sequence | np.ndarray):
            seed = [None if seed is None else checks.integer("seed", seed, 0) + n for n in range(self.num_envs)]
        seeds = [None if one is None else checks.integer("seed", one, 0) for one in np.array(seed, dtype=object)]
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one integer or a list of {self.num_envs}, got {len(seeds)}")
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", [True] * self.num_envs))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise ValueError(f"options['reset_mask'] must be a boolean array of shape ({self.num_envs},)")
        chosen = np.flatnonzero(mask).tolist()
        results = self._threads.map(lambda n: self.envs[n].reset(seed=seeds[n], options=options), chosen)
        infos: dict[str, Any] = {}
        for n, (observation, info) in zip(chosen, results, strict=True):
            self._latest[n], infos = observation, self._add_info(infos, info, n)
        self._ended[mask] = False
        return self._batched(), infos

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """One bad action is refused before any env moves, unless the envs have wrappers."""
        if not hasattr(actions, "__len__") or len(actions) != self.num_envs:
            raise ValueError(f"actions must hold one action for each of the {self.num_envs} envs")
        if self._ended.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded(f"the episodes of the envs {np.flatnonzero(self._ended).tolist()} have ended; reset them")
        if self._sees_actions:
            for n in np.flatnonzero(~self._ended).tolist():
                self.envs[n].unwrapped._checked_action(actions[n])
        results = self._threads.map(lambda n: self._step_one(n, actions[n]), range(self.num_envs))
        observations, rewards, terminations, truncations, all_infos = zip(*results, strict=True)
        self._latest = list(observations)
        infos: dict[str, Any] = {}
        for n, env_infos in enumerate(all_infos):
            for info in env_infos:
                infos = self._add_info(infos, info, n)
        terminated, truncated = np.array(terminations), np.array(truncations)
        self._ended = (terminated | truncated) & (self.autoreset_mode != AutoresetMode.SAME_STEP)
        return self._batched(), np.array(rewards), terminated, truncated, infos

    def close_extras(self, **arguments: Any) -> None:
        super().close_extras(**arguments)
        self._threads.close()

    def _step_one(self, n: int, action: Any) -> tuple[Any, float, bool, bool, list[dict[str, Any]]]:
        env = self.envs[n]
        if self._ended[n]:
            observation, info = env.reset()
            return observation, 0.0, False, False, [info]
        observation, reward, terminated, truncated, info = env.step(action)
        if (terminated or truncated) and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = {"final_obs": observation, "final_info": info}
            observation, info = env.reset()
            return observation, reward, terminated, truncated, [final, info]
        return observation, reward, terminated, truncated, [info]

    def _batched(self) -> Any:
        space = self.single_observation_space
        out: Any = create_empty_array(space, self.num_envs, np.empty)
        return concatenate(space, self._latest, out)


def _make(kind: Callable[..., Env], arguments: dict[str, Any], wrappers: Sequence[Wrap]) -> Env:
    env = kind(**arguments)
    for wrap in wrappers:
        env = wrap(env)
    return env


class ThreadedMultiCellSchedulingEnv(ThreadedVectorEnv):
    env_class = MultiCellSchedulingEnv


class ThreadedFlatSchedulingEnv(ThreadedVectorEnv):
    env_class = FlatSchedulingEnv


class ThreadedBeamformingEnv(ThreadedVectorEnv):
    env_class = BeamformingEnv
