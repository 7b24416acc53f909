"""Trained networks as agents and beam rules."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from mumimo_agents.networks.layers import as_tensors
from mumimo_gym.solver.observation import Observation
from mumimo_gym.solver.rules import BeamView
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


class NetworkRule:
    """A beam network on the fast solver. Set `safeguard` to buy monotone ascent.

    A network that reads only `features` is also an agent of `MuMimoBeamforming-v0`.
    """

    def __init__(self, network: Any) -> None:
        self.network = network
        self.momentum, self.safeguard = network.momentum, False

    def __call__(self, view: BeamView, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        action, state = self._act({name: getattr(view, name) for name in self.network.inputs}, view.iteration, state)
        return 1 + action.astype(np.float64), state  # as the env does, so both give the same bits

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """α − 1 for features (..., U, N, 6). Pass the returned state back in, as for SB3's recurrent policies."""
        if self.network.inputs != ("features",):
            raise TypeError(
                f"{type(self.network).__name__} reads the beams, which no env shows. Give it as the beamformer"
            )
        if state is not None and episode_start is not None:
            state = np.where(np.reshape(episode_start, (*state.shape[:-3], 1, 1, 1)), 0, state)
        return self._act({"features": observation}, None, state)

    @torch.no_grad()
    def _act(self, inputs: dict[str, np.ndarray], iteration: int | None, state: Any) -> tuple[np.ndarray, Any]:
        device = next(self.network.parameters()).device
        view = SimpleNamespace(iteration=iteration, **as_tensors(inputs, device))
        alpha, state = self.network(view, None if state is None else torch.as_tensor(state, device=device))
        return (alpha - 1).cpu().numpy(), None if state is None else state.cpu().numpy()


def torch_generator(rng: np.random.Generator) -> torch.Generator:
    return torch.Generator().manual_seed(int(rng.integers(2**63)))
