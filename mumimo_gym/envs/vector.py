"""The vector env on threads, which plays an env object for each member of its batch."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array
from gymnasium.wrappers import RenderCollection, TimeLimit

from mumimo_gym import checks
from mumimo_gym.envs.batching import Batch, Seed
from mumimo_gym.envs.copies import spread
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.sizes import ENV_BYTES

Wrap = Callable[[Env], Env]


class ThreadedVectorEnv(Batch, SyncVectorEnv):
    """Plays exactly the episodes of Gymnasium's `SyncVectorEnv`, but resets and steps its envs on threads.

    Args:
        env_class: the single env.
        openers: for each argument that stands for an object, how to open it. That is done once, as it may name a file.
        num_envs: how many envs.
        autoreset_mode: an `AutoresetMode` or its value, or `next-step`, `same-step` or `disabled`.
        threads: by default one for each core that this process may use. Each env has its own copy of a scenario, a
            beam rule or a precoder. With 1, they share the objects given.
        max_episode_steps: as in `gym.make`.
        env_wrappers: functions from an env to a wrapped one, applied in turn to each env.
        arguments: those of the single env.
    """

    def __init__(
        self,
        env_class: type[Env],
        openers: Mapping[str, Callable[[Any], Any]],
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        max_episode_steps: int | None = None,
        env_wrappers: Sequence[Wrap] = (),
        **arguments: Any,
    ) -> None:
        super().__init__(num_envs, autoreset_mode, threads)
        num_envs = self.num_envs
        objects = {name: opened(arguments[name]) for name, opened in openers.items() if name in arguments}
        if not isinstance(env_wrappers, Sequence) or not all(map(callable, env_wrappers)):
            raise TypeError(f"wrappers must be a list of functions from an env to an env, got {env_wrappers!r}")
        self._sees_actions = not env_wrappers  # a wrapper may take other actions than its env
        if max_episode_steps is not None:
            limit = checks.integer("max_episode_steps", max_episode_steps, 1)
            env_wrappers = [functools.partial(TimeLimit, max_episode_steps=limit), *env_wrappers]
        if arguments.get("render_mode") == "rgb_array_list":  # as `gym.make` provides it
            arguments["render_mode"], env_wrappers = "rgb_array", [RenderCollection, *env_wrappers]
        check_memory("the batch", {"num_envs": num_envs}, num_envs * ENV_BYTES)
        copies, self._threads = spread(objects, num_envs, self._threads, share=threads == 1)
        makers = [functools.partial(_make, env_class, arguments | own, env_wrappers) for own in copies]
        first: Any = makers[0]()
        first.unwrapped._sizes.check(f"a batch of {num_envs} envs", num_envs)
        SyncVectorEnv.__init__(self, [lambda: first, *makers[1:]], autoreset_mode=self.autoreset_mode)
        self.env_fns = makers  # a lambda would keep this object from being pickled
        self._latest: list[Any] = [None] * num_envs
        self._ended = np.zeros(num_envs, np.bool_)

    def reset(self, *, seed: Seed = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Env n gets `seed + n`, or the n-th of a list. `options["reset_mask"]` resets only some envs."""
        seeds, mask, options = self._read_reset(seed, options)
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
        self._refuse_ended(self._ended)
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
        SyncVectorEnv.close_extras(self, **arguments)
        super().close_extras(**arguments)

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
