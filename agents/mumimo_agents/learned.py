"""Trained networks as agents."""

from typing import Any

import numpy as np
import torch

from mumimo_agents.networks.layers import as_tensors
from mumimo_gym.solver.observation import Observation
from mumimo_gym.solver.schedulers import FunctionAgent


class NetworkAgent:
    """Plays a network that has `orders(observation, count, generator)`. It samples unless `deterministic`."""

    def __init__(self, network: Any, seed: int = 0) -> None:
        self.network = network
        self.rng = np.random.default_rng(seed)

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        return FunctionAgent(lambda single: self._order(single, deterministic)).predict(observation)

    def _order(self, observation: Observation, deterministic: bool) -> np.ndarray:
        tensors = as_tensors(observation, next(self.network.parameters()).device)
        return self.network.orders(tensors, 1, None if deterministic else torch_generator(self.rng))[0].copy()


def torch_generator(rng: np.random.Generator) -> torch.Generator:
    return torch.Generator().manual_seed(int(rng.integers(2**63)))
