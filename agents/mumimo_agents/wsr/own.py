"""A user's own network as a scheduler or a beam rule of the WSR task."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from mumimo_agents.networks.layers import Tensors, in_precision
from mumimo_agents.networks.own import OwnNetwork
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_agents.policies import PolicyLike
from mumimo_agents.wsr.beam_layers import as_factors


class OwnScheduler(OwnNetwork, ScoreNetwork):
    """A user's scheduler. Its `module` always gets exactly one batch axis, which any network can take."""

    def forward(self, observation: Tensors) -> Tensor:
        shape = observation["rbg"].shape
        batch = {key: value.reshape(-1, *value.shape[len(shape) - 2 :]) for key, value in observation.items()}
        expected = tuple(batch["rbg"].shape)
        return self._checked(
            self.module(in_precision(batch, self._precision)), expected, "a score for each slot, (batch, users, slots)"
        ).reshape(shape)

    def check(self, first: Tensors, second: Tensors) -> None:
        """Try it on two observations, alone and as a batch."""
        alone = self(first)
        self._check_learnable(alone, self(first))
        self._check_separate(alone, self({key: torch.stack([first[key], second[key]]) for key in first})[0])


class OwnRule(OwnNetwork):
    """`module(view, state)` returns (α, state), as a beam rule does, but in tensors with any leading axes."""

    def __init__(self, policy: PolicyLike, arguments: Mapping[str, Any], factors: str = "alpha") -> None:
        super().__init__(policy, arguments)
        self.factors = factors
        self.config |= {} if factors == "alpha" else {"factors": factors}

    @property
    def momentum(self) -> bool:
        return bool(getattr(self.module, "momentum", True))

    def forward(self, view: Any, state: Tensor | None) -> tuple[Tensor, Tensor | None]:
        answer, slots = self.module(view, state), tuple(view.features.shape[:-1])
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"{self.config['policy']} must return a pair (alpha, state), got {type(answer).__name__}")
        alpha, state = answer
        if state is not None and not (torch.is_tensor(state) and state.shape[: len(slots)] == slots):
            raise ValueError(f"the state of {self.config['policy']} must be None or a tensor that begins with {slots}")
        if self.factors == "both":
            return self._checked(alpha, (*slots, 2), "an alpha and a beta for each slot"), state
        alpha = self._checked(alpha, slots, "an alpha for each slot, view.features.shape[:-1]")
        return as_factors(alpha, self.factors), state

    def check(self, view: Any) -> None:
        """Try it on a view for two iterations."""
        alpha, state = self(view, None)
        self._check_learnable(alpha, self(view, None)[0])
        if not ((alpha > 0) & (alpha < 2)).all():
            raise ValueError(f"the alpha of {self.config['policy']} must lie between 0 and 2: try 2 * torch.sigmoid(z)")
        self(view, state)
