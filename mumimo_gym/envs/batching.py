"""What every vector env does alike: it reads seeds, masks and the autoreset mode, and owns its threads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from loky import cpu_count

from mumimo_gym import checks
from mumimo_gym.envs.attributes import set_attribute
from mumimo_gym.threads import Threads

Seed = int | Sequence[int | None] | None
_MODES = {mode.name.lower().replace("_", "-"): mode for mode in AutoresetMode}


class Batch(VectorEnv[Any, Any, Any]):
    """The base of our vector envs. A subclass provides `envs`, `reset` and `step`."""

    envs: Any

    def __init__(self, num_envs: int, autoreset_mode: AutoresetMode | str, threads: int | None) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        if autoreset_mode in (*AutoresetMode, *(mode.value for mode in AutoresetMode)):
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        else:
            self.autoreset_mode = _MODES[checks.choice("autoreset_mode", autoreset_mode, _MODES)]
        self._threads = Threads(cpu_count() if threads is None else checks.integer("threads", threads, 1))

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each env. One that no env or wrapper has is refused, as nothing would read it."""
        set_attribute(self.envs, name, values)

    def close_extras(self, **arguments: Any) -> None:
        self._threads.close()

    def _read_reset(self, seed: Seed, options: dict[str, Any] | None) -> tuple[list[int | None], np.ndarray, Any]:
        """Each env's seed, which envs to reset, and the options for those. Env n gets `seed + n`, or a list's n-th."""
        count, options = self.num_envs, dict(options or {})
        if not isinstance(seed, Sequence | np.ndarray):
            seed = [None if seed is None else checks.integer("seed", seed, 0) + n for n in range(count)]
        seeds = [None if one is None else checks.integer("seed", one, 0) for one in np.array(seed, dtype=object)]
        if len(seeds) != count:
            raise ValueError(f"seed must be one integer or a list of {count}, got {len(seeds)}")
        mask = np.asarray(options.pop("reset_mask", [True] * count))
        if mask.dtype != np.bool_ or mask.shape != (count,):
            raise ValueError(f"options['reset_mask'] must be a boolean array of shape ({count},)")
        return seeds, mask, options

    def _refuse_ended(self, ended: np.ndarray) -> None:
        if self.autoreset_mode == AutoresetMode.DISABLED and ended.any():
            raise ResetNeeded(f"the episodes of the envs {np.flatnonzero(ended).tolist()} have ended; reset them")
