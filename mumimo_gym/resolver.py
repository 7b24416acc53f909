"""How names, paths and other libraries' models reach `mumimo_agents`, which this package never imports."""

import functools
import os
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any

from mumimo_gym import checks
from mumimo_gym.roles import Role


def resolve(role: Role, given: Any, built_in: Collection[str]) -> Any:
    """The agent or beam rule that `given` stands for. `built_in` lists the caller's own names, for suggestions."""
    resolver = _registered_resolver()
    if resolver is not None:
        return resolver(role, given, built_in)
    if isinstance(given, str | os.PathLike):
        raise ValueError(f"{checks.unknown(role, os.fspath(given), built_in)}. Others need mumimo-gym to be installed")
    return given


@functools.cache
def _registered_resolver() -> Callable[..., Any] | None:
    for entry_point in metadata.entry_points(group="mumimo_gym", name="resolver"):
        return entry_point.load()
    return None
