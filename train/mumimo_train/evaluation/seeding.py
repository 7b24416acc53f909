"""Makes a random agent's episode depend on the seed and the instance, not on what its process played before."""

import contextlib
import functools
import inspect
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mumimo_gym.seams.agents import FunctionAgent
from mumimo_train.provenance import is_users

_SEARCH_DEPTH = 4
_LONGEST_SEARCHED = 1000  # a longer container is a store of data


@contextlib.contextmanager
def seeded(owners: list[Any], seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the global generators and those that `owners` hold; afterwards, put every one back as it was.

    An owner with a method `seed` is then called with an integer, for whatever else it draws from.
    """
    # The modules `random`, `np.random` and `torch` stand for their global generators.
    generators = [random, np.random, *_held_generators(owners)]
    torch = sys.modules.get("torch")
    seeds = [int(word) for word in seed.generate_state(1 + len(generators) + len(owners))]
    with contextlib.ExitStack() as restore:
        if torch is not None:
            restore.enter_context(seeded_torch(seeds[0]))
        for generator, word in zip(generators, seeds[1:], strict=False):
            _seed(generator, word, restore)
        for owner, word in zip(owners, seeds[1 + len(generators) :], strict=True):
            _call_hook(owner.policy if isinstance(owner, FunctionAgent) else owner, word)
        yield


@contextlib.contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Its global generators, those of the GPUs too. Asking for their state would start CUDA, so that waits."""
    import torch

    with contextlib.ExitStack() as restore:
        restore.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
        if torch.cuda.is_initialized():
            restore.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
            torch.cuda.manual_seed_all(seed)
        yield


def _call_hook(owner: Any, seed: int) -> None:
    hook: Any = getattr(owner, "seed", None)
    try:
        inspect.signature(hook).bind(seed)
    except (TypeError, ValueError):  # no method, or one of another meaning
        return
    hook(seed)


def _seed(generator: Any, seed: int, restore: contextlib.ExitStack) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        restore.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif hasattr(generator, "getstate"):
        restore.callback(generator.setstate, generator.getstate())
        generator.seed(seed)
    else:
        restore.callback(generator.set_state, generator.get_state())
        getattr(generator, "manual_seed", generator.seed)(seed)


def _held_generators(owners: list[Any]) -> list[Any]:
    """Generators among the owners' attributes, closures, defaults and the globals they use, in a fixed order."""
    kinds = (
        np.random.Generator,
        np.random.RandomState,
        random.Random,
        getattr(sys.modules.get("torch"), "Generator", ()),
    )
    found, seen, level = [], {}, owners
    for _ in range(_SEARCH_DEPTH + 1):
        deeper: list[Any] = []
        for thing in level:
            if id(thing) in seen or isinstance(thing, random.SystemRandom):
                continue
            seen[id(thing)] = thing
            if isinstance(thing, kinds):
                found.append(thing)
            else:
                deeper += _references(thing)
        level = deeper
    return found


def _references(thing: Any) -> list[Any]:
    if inspect.isfunction(thing):
        cells = []
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # not assigned yet
                cells.append(cell.cell_contents)
        used = [thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__]
        return [*cells, *(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values(), *used]
    if inspect.ismethod(thing):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, list | tuple | dict):
        return list(thing.values() if isinstance(thing, dict) else thing) if len(thing) <= _LONGEST_SEARCHED else []
    if inspect.ismodule(thing):
        own = is_users(vars(thing).get("__file__") or "<built in>")
        return [value for name, value in sorted(vars(thing).items()) if own and not name.startswith("__")]
    if isinstance(thing, type):
        return []
    members = {**vars(type(thing)), **getattr(thing, "__dict__", {})} if hasattr(thing, "__dict__") else {}
    return [members[name] for name in sorted(members, key=str)]


def _names(code: Any) -> list[str]:
    """The names in a function, its comprehensions and lambdas included."""
    return [*code.co_names, *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names(inner))]
