"""Copies of a user's scenario, beam rule or precoder, so that envs on threads share nothing that can change."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from mumimo_gym.machine import check_memory
from mumimo_gym.threads import Threads


def spread(objects: dict[str, Any], count: int, threads: Threads, *, share: bool) -> tuple[list[Any], Threads]:
    """The `objects` of each of `count` envs, and the threads that may play them.

    Each env gets a copy, unless they are to `share` the objects on one thread. They also share what cannot be copied:
    a function, whose closure a copy would share, or something that holds an open file.
    """
    if not share and not any(map(inspect.isfunction, objects.values())):
        arrays = list(_arrays(objects, set()))
        copied_bytes = sum(array.nbytes for array in arrays if array.flags.writeable)
        name = f"a copy of the writeable arrays of your {' and '.join(objects)} for each env"
        check_memory(name, {"num_envs": count}, count * copied_bytes)
        shared = {id(array): array for array in arrays if not array.flags.writeable}
        try:
            return [copy.deepcopy(objects, dict(shared)) for _ in range(count)], threads
        except (TypeError, RuntimeError, ValueError, copy.Error):  # as pickle, torch and ctypes refuse
            pass
    return [objects] * count, Threads(1)


def _arrays(value: Any, seen: set[int]) -> Iterator[np.ndarray]:
    """The arrays that a deep copy reaches through containers and attributes."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _arrays(part, seen)
    elif hasattr(value, "__dict__") and not (hasattr(value, "__deepcopy__") or inspect.ismodule(value)):
        yield from _arrays(vars(value), seen)
