"""The one seam through which names and paths reach `mumimo_agents`, which this package never imports."""

import functools
import os
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any, Literal

from mumimo_gym import checks

Kind = Literal["scheduler", "beamformer"]


def resolve(kind: Kind, name: str | os.PathLike[str], built_in: Collection[str]) -> Any:
    """The agent or beam rule that `name` stands for. `built_in` lists the caller's own names, for suggestions."""
    resolver = _registered_resolver()
    if resolver is None:
        raise ValueError(f"{checks.unknown(kind, os.fspath(name), built_in)}. Others need mumimo-gym to be installed")
    return resolver(kind, name, built_in)


@functools.cache
def _registered_resolver() -> Callable[..., Any] | None:
    for entry_point in metadata.entry_points(group="mumimo_gym", name="resolver"):
        return entry_point.load()
    return None
