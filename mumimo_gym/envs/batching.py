"""The arguments that every vector env reads alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from mumimo_gym import checks
from mumimo_gym.machine import usable_cores
from mumimo_gym.threads import Threads

Seed = int | Sequence[int | None] | None
_MODES = {
    "next-step": AutoresetMode.NEXT_STEP,
    "same-step": AutoresetMode.SAME_STEP,
    "disabled": AutoresetMode.DISABLED,
}


def read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if mode in (*AutoresetMode, *(one.value for one in AutoresetMode)):
        return AutoresetMode(mode)
    return _MODES[checks.choice("autoreset_mode", mode, _MODES)]


def read_threads(threads: int | None) -> Threads:
    return Threads(usable_cores() if threads is None else checks.integer("threads", threads, 1))


def read_seeds(seed: Seed, count: int) -> list[int | None]:
    """Env n gets `seed + n`, or the n-th of a list."""
    if not isinstance(seed, Sequence | np.ndarray):
        seed = [None if seed is None else checks.integer("seed", seed, 0) + n for n in range(count)]
    seeds = [None if one is None else checks.integer("seed", one, 0) for one in np.array(seed, dtype=object)]
    if len(seeds) != count:
        raise ValueError(f"seed must be one integer or a list of {count}, got {len(seeds)}")
    return seeds


def read_mask(options: dict[str, Any] | None, count: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Which envs to reset, and the other options."""
    options = dict(options or {})
    mask = np.asarray(options.pop("reset_mask", [True] * count))
    if mask.dtype != np.bool_ or mask.shape != (count,):
        raise ValueError(f"options['reset_mask'] must be a boolean array of shape ({count},)")
    return mask, options


def refuse_ended(ended: np.ndarray, mode: AutoresetMode) -> None:
    if mode == AutoresetMode.DISABLED and ended.any():
        raise ResetNeeded(f"the episodes of the envs {np.flatnonzero(ended).tolist()} have ended; reset them")
