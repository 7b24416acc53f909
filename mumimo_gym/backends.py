"""What `gym.make_vec("MuMimoRBG-v0")` calls."""

from typing import Any

from gymnasium.vector import VectorEnv

from mumimo_gym.envs.vector import ThreadedMultiCellSchedulingEnv


def make_scheduling_envs(num_envs: int = 1, device: Any = None, **arguments: Any) -> VectorEnv:
    """Envs on threads, or on a torch `device` if one is named."""
    if device is None:
        return ThreadedMultiCellSchedulingEnv(num_envs, **arguments)
    from mumimo_gym.torch.vector import DeviceSchedulingEnv  # nothing else here needs torch

    return DeviceSchedulingEnv(num_envs, device, **arguments)
