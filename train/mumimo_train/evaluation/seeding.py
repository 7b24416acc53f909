"""Makes a random agent's episode depend on the seed and the instance, not on what its process played before."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mumimo_gym.solver import FunctionAgent


@contextlib.contextmanager
def seeded(agents: list[Any], seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the global generators of torch, Python and NumPy for a while, and call each agent's `seed` if it has one."""
    of_torch, of_python, of_numpy, *words = seed.generate_state(3 + len(agents)).tolist()
    with contextlib.ExitStack() as restore:
        if sys.modules.get("torch") is not None:
            restore.enter_context(seeded_torch(of_torch))
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(of_python)
        np.random.seed(of_numpy)  # noqa: NPY002
        for agent, word in zip(agents, words, strict=True):
            if callable(hook := getattr(agent.policy if isinstance(agent, FunctionAgent) else agent, "seed", None)):
                hook(word)
        yield


@contextlib.contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Seed torch's global generators for a while. Those of the GPUs count only once CUDA has started."""
    import torch

    with torch.random.fork_rng(devices=range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)):
        torch.default_generator.manual_seed(seed)
        if torch.cuda.is_initialized():
            torch.cuda.manual_seed_all(seed)
        yield
