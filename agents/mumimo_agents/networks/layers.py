"""What the scheduling networks share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

Tensors = Mapping[str, Tensor]
LARGEST_LOGIT = 12.0  # keeps 2 sigmoid(z) strictly between 0 and 2 in float32


def as_tensors(observation: Mapping[str, Any], device: torch.device | str = "cpu") -> dict[str, Tensor]:
    return {key: torch.tensor(np.ascontiguousarray(value), device=device) for key, value in observation.items()}


def inputs_of(network: nn.Module, observation: Mapping[str, Any]) -> dict[str, Tensor]:
    """Arrays as tensors on the network's device, with real numbers in the precision of its weights."""
    weight = next(network.parameters())
    tensors = in_precision(as_tensors(observation), weight.dtype.to_real())
    return {key: value.to(weight.device) for key, value in tensors.items()}


def in_precision(tensors: Tensors, dtype: torch.dtype) -> dict[str, Tensor]:
    return {key: value.to(dtype) if value.is_floating_point() else value for key, value in tensors.items()}


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    """Its own in float32, without its children's. On the CPU they share the memory of float32 parameters."""
    own = network._parameters.items()
    return {name: np.asarray(weight.numpy(force=True), np.float32) for name, weight in own if weight is not None}


class LazyView:
    """A beam rule's view whose attributes are made on first use, by `read(name)`."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, value := self._read(name))
        return value


def mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(inplace=True), nn.Linear(width, outputs))


def squash(utility: Tensor) -> Tensor:
    """A signed logarithm, as utilities span ten decades."""
    return torch.asinh(utility * 10) / 3.3


def edge_features(observation: Tensors) -> Tensor:
    """The paper's nine features (..., U, N, K, 9), squashed to order 1.

    They are ξ, its signal and penalty terms, x, δ, the candidate's power, r_eff, χ and τ / (τ + 10). What decides
    about ξ is its sign and how near it is to its slot's best, so a positive ξ is scaled by that best. Its size still
    shows in its two terms.
    """
    utility, signal, rbg = observation["utility"], observation["signal"], observation["rbg"][..., None]
    best = utility.amax(dim=-1, keepdim=True).clamp_min(1e-30)
    features = (
        torch.where(utility > 0, 1 + (utility.relu() / best) ** 4, squash(utility) - 0.5),
        squash(signal),
        squash(signal - utility),
        (rbg == torch.arange(utility.shape[-1], device=rbg.device)).to(utility),
        (rbg >= 0).to(utility),
        observation["candidate_power"],
        observation["rate"][..., None].asinh(),
        (observation["sensitivity"][..., None] * 1e8).asinh() / 8,
        observation["progress"][..., None, None],
    )
    return torch.stack(torch.broadcast_tensors(*features), dim=-1)


def as_factors(output: Tensor, factors: str) -> Tensor:
    """A network's output as a rule returns it. Under the paper's rule, its one number is both α and β."""
    return torch.stack([output, output], dim=-1) if factors == "paper" else output


def beam_features(features: Tensor) -> Tensor:
    """P-Net's six, of order 1. The step and the excess power span many decades. The stage becomes log(τ / 10)."""
    step, tightness, power, excess, alignment, stage = features.unbind(dim=-1)
    squashed = ((step * 1e4).asinh() / 3 - 2, tightness * 16 - 1, power * 2 - 1, (excess * 1e3).asinh() / 3)
    return torch.stack([*squashed, alignment, stage.logit(eps=1e-3)], dim=-1)


def beam_features_in_numpy(features: np.ndarray) -> np.ndarray:
    """The same for (n, 6), as torch's overhead would be a tenth of an iteration."""
    out, stage = features.copy(), features[:, 5].clip(1e-3, 1 - 1e-3)
    out[:, 0], out[:, 3] = np.arcsinh(features[:, 0] * 1e4) / 3 - 2, np.arcsinh(features[:, 3] * 1e3) / 3
    out[:, 1], out[:, 2], out[:, 5] = features[:, 1] * 16 - 1, features[:, 2] * 2 - 1, np.log(stage / (1 - stage))
    return out
