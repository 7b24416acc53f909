"""Trained networks as schedulers and beam rules of the WSR task."""

import copy
from typing import Any

import numpy as np
import torch

from mumimo_agents.networks.layers import inputs_of, torch_generator
from mumimo_agents.wsr.beam_layers import LazyView
from mumimo_agents.wsr.edge_net import EdgeValues
from mumimo_gym.roles import Declared, Role
from mumimo_gym.solver import BeamView, FunctionAgent, Observation, index_order


class NetworkAgent(Declared):
    """Plays a network that has `orders(observation, count, generator)`. It samples unless `deterministic`."""

    def __init__(self, network: Any, seed: int = 0) -> None:
        self.network, self.has_kernels = network, isinstance(network, EdgeValues)
        self.seed(seed)

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        return FunctionAgent(lambda single: self._order(single, deterministic)).predict(observation)

    def _order(self, observation: Observation, deterministic: bool) -> np.ndarray:
        if deterministic and not observation["contested"].any():  # every order gives the same schedule
            return index_order(observation["rbg"].shape)
        tensors = inputs_of(self.network, observation)
        return self.network.orders(tensors, 1, None if deterministic else torch_generator(self.rng))[0].copy()


class NetworkRule(Declared):
    """Plays a network as a beam rule of the numba solver. Set `safeguard` to make sure that the WSR never falls.

    A network that reads only `features` is also an agent of `MuMimoBeamforming-v0`, made with its `factors`.
    """

    role = Role.BEAM_RULE

    def __init__(self, network: Any) -> None:
        self.network = network
        self.momentum, self.safeguard = network.momentum, False
        self.factors = getattr(network, "factors", "alpha")
        self._in_numpy = hasattr(network, "in_numpy")
        self.leaves_state_alone = self._in_numpy  # so the solver need not copy it
        self.has_kernels = self._in_numpy

    def __call__(self, view: BeamView, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        action, state = self._act(view, state)
        return 1 + action.astype(np.float64), state  # as the env does, so both give the same bits

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """The action for features (..., U, N, 6). Pass the returned state back in, as for SB3's recurrent policies."""

        def read(name: str) -> np.ndarray:
            if name != "features":
                raise TypeError(f"this network reads view.{name}, which no env shows. Give it as the beamformer")
            return np.array(observation, np.float32)

        if state is not None and episode_start is not None:
            batch = np.shape(observation)[:-3]
            state = np.where(np.reshape(episode_start, batch + (1,) * (state.ndim - len(batch))), 0, state)
        action, state = self._act(LazyView(read), state)
        return action[..., 0] if self.factors == "paper" else action, state

    def on_tensors(self, device: torch.device) -> Any:
        """A frozen copy of the network, which is a beam rule of `mumimo_gym.torch`."""
        network = copy.deepcopy(self.network).to(device).requires_grad_(False)
        network.safeguard = self.safeguard
        return network

    def _act(self, view: Any, state: Any) -> tuple[np.ndarray, Any]:
        factors, state = (self.network.in_numpy if self._in_numpy else self._in_torch)(view, state)
        return factors - 1, state

    @torch.no_grad()
    def _in_torch(self, view: Any, state: Any) -> tuple[np.ndarray, Any]:
        device = next(self.network.parameters()).device

        def read(name: str) -> Any:
            value = getattr(view, name)
            if name == "bound" and device.type != "mps":  # float64, wherever the device has it
                return torch.tensor(value, device=device)
            return value if isinstance(value, int) else inputs_of(self.network, {name: value})[name]

        factors, state = self.network(LazyView(read), None if state is None else torch.as_tensor(state, device=device))
        return factors.cpu().numpy(), None if state is None else state.cpu().numpy()
