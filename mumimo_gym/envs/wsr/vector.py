"""The vector envs of the paper's task, which `gym.make_vec` gives."""

import functools
from typing import Any

from gymnasium.vector import VectorEnv

from mumimo_gym.envs.vector import ThreadedVectorEnv
from mumimo_gym.envs.wsr.beamforming import BeamformingEnv
from mumimo_gym.envs.wsr.flat import FlatSchedulingEnv
from mumimo_gym.envs.wsr.scheduling import MultiCellSchedulingEnv
from mumimo_gym.envs.wsr.short import FlatShortSchedulingEnv, ShortSchedulingEnv
from mumimo_gym.radio.sources import as_scenario
from mumimo_gym.solver.beamformers import as_beamformer

_OPENERS: Any = {"scenario": as_scenario, "beamformer": as_beamformer}

make_flat_envs = functools.partial(ThreadedVectorEnv, FlatSchedulingEnv, _OPENERS)
make_short_envs = functools.partial(ThreadedVectorEnv, ShortSchedulingEnv, _OPENERS)
make_flat_short_envs = functools.partial(ThreadedVectorEnv, FlatShortSchedulingEnv, _OPENERS)
make_beamforming_envs = functools.partial(ThreadedVectorEnv, BeamformingEnv, _OPENERS)


def make_scheduling_envs(num_envs: int = 1, device: Any = None, **arguments: Any) -> VectorEnv:
    """Make envs of `MuMimoRBG-v0` on threads, or on a torch `device` if one is named."""
    if device is None:
        return ThreadedVectorEnv(MultiCellSchedulingEnv, _OPENERS, num_envs, **arguments)
    from mumimo_gym.envs.wsr.device import DeviceSchedulingEnv  # nothing else here needs torch

    return DeviceSchedulingEnv(num_envs, device, **arguments)
