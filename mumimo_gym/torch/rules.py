"""Beam rules on tensors."""

import functools
from typing import Any

import torch
from torch import Tensor

from mumimo_gym.roles import Declared
from mumimo_gym.solver.beamformers import Direct, as_beamformer
from mumimo_gym.solver.features import SMALLEST_DENOMINATOR
from mumimo_gym.solver.rules import Relaxed, progress
from mumimo_gym.torch.surrogate import Surrogate
from mumimo_gym.torch.tensors import as_tensor, check_shape, inner, norm, ratio, where


class BeamView:
    """The numba solver's `BeamView`, as tensors with (I, U, N) in place of (U, N). Gradients flow through them."""

    def __init__(self, surrogate: Surrogate, beams: Tensor, anchors: Tensor, iteration: int, horizon: int) -> None:
        self.anchor, self.direction, self.bound = anchors, surrogate.direction(anchors), surrogate.bound
        self.iteration, self.horizon = iteration, horizon
        self._surrogate, self._beams = surrogate, beams

    @functools.cached_property
    def features(self) -> Tensor:
        momentum, length, least = self.anchor - self._beams, norm(self.direction), SMALLEST_DENOMINATOR
        features = [
            ratio(length, size := norm(self.anchor), least),
            ratio(self._surrogate.trace() / self.anchor.shape[-2], self.bound, least),
            size.square(),
            (norm(self.anchor + self.direction).square() - 1).relu(),
            ratio(inner(self.direction, momentum), length * norm(momentum), least).clamp(-1, 1),
            torch.full_like(length, progress(self.iteration)) * self._surrogate.schedule.active,
        ]
        return torch.stack(features, dim=-1).to(self.anchor.dtype.to_real())


def as_rule(beamformer: Any, device: torch.device) -> Any:
    """`Direct.FP`, a `Relaxed`, or a callable on tensors. A loaded network is copied to `device`."""
    if callable(beamformer) and not isinstance(beamformer, Declared | type):
        return beamformer
    rule: Any = as_beamformer(beamformer)
    if isinstance(rule, Direct) and rule is not Direct.FP:
        raise ValueError(f"beamformer {rule.value!r} does not iterate. Start from Allocation.{rule.value}(network)")
    if isinstance(rule, Declared):
        if not hasattr(rule, "on_tensors"):
            raise TypeError(f"beamformer {beamformer!r} reads NumPy arrays, so it runs only on the numba solver")
        return rule.on_tensors(device)
    return rule


def ask_rule(rule: Any, view: BeamView, memory: Tensor | None, active: Tensor) -> tuple[Any, Any, Tensor | None]:
    """α, β and the new state. A factor is a number or (I, U, N, 1, 1), and a β of None is 1."""
    if type(rule) is Relaxed:
        return rule.alpha, None if rule.beta == 1 else rule.beta, None
    answer = rule(view, memory)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"beamformer must return a pair (alpha, state), got {type(answer).__name__}")
    factors, memory = as_tensor("beamformer's alpha", answer[0]), answer[1]
    if not (both := factors.shape == (*active.shape, 2)):
        check_shape("beamformer's alpha", factors, tuple(active.shape), "instances, users, slots")
    if memory is not None and not (torch.is_tensor(memory) and memory.shape[:3] == active.shape):
        raise ValueError(f"beamformer's state must be None or a tensor that begins with {tuple(active.shape)}")
    factors = where(active, factors.to(view.anchor.dtype.to_real()))[..., None, None]
    alpha, beta = factors.unbind(dim=3) if both else (factors, None)
    return alpha, beta, memory
