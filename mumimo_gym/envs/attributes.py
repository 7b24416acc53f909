"""Setting an env's attributes from outside, as `set_attr` does. A value that nothing would read is refused."""

import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

ADVICE = "An env's arguments are fixed when it is made, so make a new one"


class FixedArguments(gym.Env[Any, Any]):
    """Refuses a new value for an argument of its constructor, which Gymnasium would store where nothing reads it."""

    @classmethod
    def _argument_names(cls) -> list[str]:
        """The names that its constructor takes, with those of its parent's if it passes `**arguments` on."""
        names: list[str] = []
        for kind in cls.__mro__:
            constructor = inspect.getfullargspec(inspect.unwrap(kind.__init__))  # type: ignore[misc]
            names += constructor.args[1:] + constructor.kwonlyargs
            if constructor.varkw is None:
                break
        return list(dict.fromkeys(names))

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if name in self._argument_names() and not has_attribute(self, name):
            raise AttributeError(f"setting {name!r} would change nothing. {ADVICE}")
        return super().set_wrapper_attr(name, value, force=force)


def has_attribute(env: gym.Env, name: str) -> bool:
    """Whether the env or one of its wrappers has that attribute, also before the first `reset`."""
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
        raise AttributeError(f"the envs have no attribute {name!r}, so setting it would change nothing. {ADVICE}")
    for env, value in zip(envs, values, strict=True):
        env.set_wrapper_attr(name, value)
