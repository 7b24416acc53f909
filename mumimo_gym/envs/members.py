"""A vector env that one simulator plays, and its members, as Gymnasium's `call` and `get_attr` reach them."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv
from gymnasium.vector.utils import batch_space

from mumimo_gym.envs.attributes import ADVICE
from mumimo_gym.envs.batching import Batch

_FOR_OBJECTS = "env_wrappers=[gym.Wrapper], or in make_sb3_vec_env wrappers=[gym.Wrapper]"


class JointVectorEnv(Batch):
    """One simulator plays all its envs. `envs` are views of them, which give it `SyncVectorEnv`'s attributes."""

    _streams: Sequence[gym.Env]  # each holds one env's `np_random` and `np_random_seed`

    call, get_attr = SyncVectorEnv.call, SyncVectorEnv.get_attr
    np_random, np_random_seed = SyncVectorEnv.np_random, SyncVectorEnv.np_random_seed  # type: ignore[assignment]

    @property
    def envs(self) -> list["Member"]:
        return [Member(self, n) for n in range(self.num_envs)]

    def _set_spaces(self, action_space: gym.Space[Any], observation_space: gym.Space[Any]) -> None:
        self.single_action_space, self.single_observation_space = action_space, observation_space
        self.action_space = batch_space(action_space, self.num_envs)
        self.observation_space = batch_space(observation_space, self.num_envs)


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
            raise AttributeError(f"one simulator plays all these envs, so {name!r} cannot be set. {ADVICE}")
        self._batch._streams[self._n].np_random = value

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        raise TypeError("these envs begin their episodes together. Call the vector env's reset()")

    def step(self, action: Any) -> Any:
        raise TypeError(f"these envs step together. For CPU envs that can step alone, pass {_FOR_OBJECTS}")

    def render(self) -> None:
        """Draw nothing, as its `render_mode` is None."""
