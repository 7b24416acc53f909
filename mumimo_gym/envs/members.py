"""The members of a vector env, as Gymnasium's `call`, `get_attr` and `set_attr` reach them."""

import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import SyncVectorEnv, VectorEnv

_ADVICE = "An env's arguments are fixed when it is made, so make a new one"
_FOR_OBJECTS = "env_wrappers=[gym.Wrapper], or in make_sb3_vec_env wrappers=[gym.Wrapper]"


class FixedArguments(gym.Env[Any, Any]):
    """Refuses a new value for an argument of its constructor, which Gymnasium would store where nothing reads it."""

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if name in inspect.signature(type(self).__init__).parameters and not has_attribute(self, name):
            raise AttributeError(f"setting {name!r} would change nothing. {_ADVICE}")
        return super().set_wrapper_attr(name, value, force=force)


def has_attribute(env: gym.Env, name: str) -> bool:
    try:
        return env.has_wrapper_attr(name)
    except ResetNeeded:  # a property of the episode
        return True


def set_attribute(envs: Sequence[gym.Env], name: str, values: Any) -> None:
    """As `SyncVectorEnv.set_attr`, but only for an attribute that the envs or their wrappers have."""
    values = values if isinstance(values, list | tuple) else [values] * len(envs)
    if len(values) != len(envs):
        raise ValueError(f"values must hold one value for each of the {len(envs)} envs, got {len(values)}")
    if not all(has_attribute(env, name) for env in envs):
        raise AttributeError(f"the envs have no attribute {name!r}, so setting it would change nothing. {_ADVICE}")
    for env, value in zip(envs, values, strict=True):
        env.set_wrapper_attr(name, value)


class JointVectorEnv(VectorEnv[Any, Any, Any]):
    """One simulator plays all its envs. `envs` are views of them, which give it `SyncVectorEnv`'s attributes."""

    _streams: Sequence[gym.Env]  # each holds one env's `np_random` and `np_random_seed`

    call, get_attr = SyncVectorEnv.call, SyncVectorEnv.get_attr
    np_random, np_random_seed = SyncVectorEnv.np_random, SyncVectorEnv.np_random_seed  # type: ignore[assignment]

    @property
    def envs(self) -> list["Member"]:
        return [Member(self, n) for n in range(self.num_envs)]

    def set_attr(self, name: str, values: Any) -> None:
        set_attribute(self.envs, name, values)


class Member(gym.Env[Any, Any]):
    """One env of a `JointVectorEnv`. Only its `np_random` can be set."""

    _batch: Any
    _n: int

    def __init__(self, batch: JointVectorEnv, n: int) -> None:
        spaces = {"action_space": batch.single_action_space, "observation_space": batch.single_observation_space}
        vars(self).update(spaces, metadata=batch.metadata, _batch=batch, _n=n)

    @property  # type: ignore[misc]
    def np_random(self) -> np.random.Generator:
        return self._batch._streams[self._n].np_random

    @property
    def np_random_seed(self) -> int:
        return self._batch._streams[self._n].np_random_seed

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "np_random":
            raise AttributeError(f"one simulator plays all these envs, so {name!r} cannot be set. {_ADVICE}")
        self._batch._streams[self._n].np_random = value

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        raise TypeError("these envs begin their episodes together. Call the vector env's reset()")

    def step(self, action: Any) -> Any:
        raise TypeError(f"these envs step together. For CPU envs that can step alone, pass {_FOR_OBJECTS}")

    def render(self) -> None:
        """Nothing, as its `render_mode` is None."""
