"""A user's own network, in the form that the learners and the players expect of ours."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from mumimo_agents.networks.layers import Tensors, as_factors, in_precision
from mumimo_agents.networks.scoring import ScoreNetwork
from mumimo_agents.policies import PolicyLike, build, describe_policy
from mumimo_agents.traffic.networks import TrafficNetwork


class OwnNetwork(nn.Module):
    """`module` always runs in eval mode. Dropout or batch statistics would make it another policy at every call."""

    def __init__(self, policy: PolicyLike, arguments: Mapping[str, Any]) -> None:
        super().__init__()
        self.config: dict[str, Any] = {"policy": describe_policy(policy), "arguments": dict(arguments)}
        self.module: nn.Module = build(policy, arguments).eval()

    @property
    def _precision(self) -> torch.dtype:
        return next(self.parameters(), torch.zeros(0)).dtype.to_real()

    def train(self, mode: bool = True) -> Self:
        return self

    def _checked(self, output: Any, shape: tuple[int, ...], wanted: str) -> Tensor:
        if not (torch.is_tensor(output) and output.is_floating_point() and output.shape == shape):
            found = (
                f"{output.dtype} of shape {tuple(output.shape)}" if torch.is_tensor(output) else type(output).__name__
            )
            raise ValueError(f"{self.config['policy']} must return {wanted} = {shape} as floats, got {found}")
        return output

    def _check_learnable(self, output: Tensor, again: Tensor) -> None:
        name = self.config["policy"]
        if not output.isfinite().all():
            raise ValueError(
                f"{name} returns NaN or infinity. Its inputs are raw and span ten decades: try torch.asinh"
            )
        if not output.requires_grad:
            raise ValueError(f"the output of {name} has no gradient, so there is nothing to train")
        if not torch.equal(output, again):
            warnings.warn(f"{name} draws random numbers, so a run will not repeat or resume exactly", stacklevel=1)

    def _check_separate(self, alone: Tensor, together: Tensor) -> None:
        if (together - alone).abs().max() > 1e-2 * alone.abs().max() + 1e-5:
            raise ValueError(
                f"the scores of {self.config['policy']} depend on the other observations in a batch. Is batch_first "
                f"missing, or does a mean run over the batch axis?"
            )


class OwnScheduler(OwnNetwork, ScoreNetwork):
    """`module` gets exactly one batch axis, which suits networks that take any number and those that need one."""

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


class OwnPriorities(OwnNetwork, TrafficNetwork):
    """`module` maps the priority env's features (batch, U, 16) to its action (batch, U, 3)."""

    def forward(self, features: Tensor) -> Tensor:
        return self._checked(
            self.module(features.to(self._precision)),
            (*features.shape[:2], 3),
            "three numbers a user, (batch, users, 3)",
        )

    act = forward

    def check(self, features: Tensor) -> None:
        """Try it on a batch of two, and on the first alone."""
        together = self(features)
        self._check_learnable(together, self(features))
        self._check_separate(self(features[:1])[0], together[0])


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
        alpha, state = self(view, None)
        self._check_learnable(alpha, self(view, None)[0])
        if not ((alpha > 0) & (alpha < 2)).all():
            raise ValueError(f"the alpha of {self.config['policy']} must lie between 0 and 2: try 2 * torch.sigmoid(z)")
        self(view, state)
