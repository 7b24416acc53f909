"""Trained networks as agents and beam rules."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from mumimo_agents.networks.layers import LazyView, as_tensors
from mumimo_gym.roles import TRAFFIC, Declared, Role
from mumimo_gym.seams.agents import BeamView, FunctionAgent, Observation
from mumimo_gym.seams.traffic import read_observation


def as_player(network: Any, task: str, role: Role, seed: int = 0) -> Declared:
    if task == TRAFFIC:
        return TrafficAgent(network)
    return NetworkRule(network) if role is Role.BEAM_RULE else NetworkAgent(network, seed)


class NetworkAgent(Declared):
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


class TrafficAgent(Declared):
    """Plays a `TrafficNetwork` on `MuMimoTraffic-v0`. It never samples."""

    task = TRAFFIC

    def __init__(self, network: Any) -> None:
        self.network = network

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        seen, batch = read_observation(observation)
        shares = self.network.decide(seen)
        return shares.reshape(*batch, *shares.shape[1:]), None


class NetworkRule(Declared):
    """A beam network on the fast solver. Set `safeguard` to buy monotone ascent.

    A network that reads only `features` is also an agent of `MuMimoBeamforming-v0`.
    """

    role = Role.BEAM_RULE

    def __init__(self, network: Any) -> None:
        self.network = network
        self.momentum, self.safeguard = network.momentum, False

    def __call__(self, view: BeamView, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        action, state = self._act(lambda name: getattr(view, name), state)
        return 1 + action.astype(np.float64), state  # as the env does, so both give the same bits

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """α − 1 for features (..., U, N, 6). Pass the returned state back in, as for SB3's recurrent policies."""

        def read(name: str) -> np.ndarray:
            if name != "features":
                raise TypeError(f"this network reads view.{name}, which no env shows. Give it as the beamformer")
            return observation

        if state is not None and episode_start is not None:
            batch = np.shape(observation)[:-3]
            state = np.where(np.reshape(episode_start, batch + (1,) * (state.ndim - len(batch))), 0, state)
        return self._act(read, state)

    @torch.no_grad()
    def _act(self, read: Callable[[str], Any], state: Any) -> tuple[np.ndarray, Any]:
        device = next(self.network.parameters()).device
        view = LazyView(
            lambda name: read(name) if name == "iteration" else as_tensors({name: read(name)}, device)[name]
        )
        alpha, state = self.network(view, None if state is None else torch.as_tensor(state, device=device))
        return (alpha - 1).cpu().numpy(), None if state is None else state.cpu().numpy()


def torch_generator(rng: np.random.Generator) -> torch.Generator:
    return torch.Generator().manual_seed(int(rng.integers(2**63)))
