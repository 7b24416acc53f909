"""What the networks of beam rules share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

LARGEST_LOGIT = 12.0  # keeps 2 sigmoid(z) strictly between 0 and 2 in float32


class LazyView:
    """A beam rule's view whose attributes are made on first use, by `read(name)`."""

    def __init__(self, read: Callable[[str], Any]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, value := self._read(name))
        return value


def beam_features(features: Tensor) -> Tensor:
    """P-Net's six features, squashed to order 1, as two of them span many decades. The stage becomes log(τ / 10)."""
    step, tightness, power, excess, alignment, stage = features.unbind(dim=-1)
    squashed = ((step * 1e4).asinh() / 3 - 2, tightness * 16 - 1, power * 2 - 1, (excess * 1e3).asinh() / 3)
    return torch.stack([*squashed, alignment, stage.logit(eps=1e-3)], dim=-1)


def beam_features_in_numpy(features: np.ndarray) -> np.ndarray:
    """`beam_features` for an array (n, 6). In torch, its overhead would be a tenth of an iteration."""
    out, stage = features.copy(), features[:, 5].clip(1e-3, 1 - 1e-3)
    out[:, 0], out[:, 3] = np.arcsinh(features[:, 0] * 1e4) / 3 - 2, np.arcsinh(features[:, 3] * 1e3) / 3
    out[:, 1], out[:, 2], out[:, 5] = features[:, 1] * 16 - 1, features[:, 2] * 2 - 1, np.log(stage / (1 - stage))
    return out


def as_factors(output: Tensor, factors: str) -> Tensor:
    """Turn a network's output into what a rule returns. Under the paper's rule, its one number is both α and β."""
    return torch.stack([output, output], dim=-1) if factors == "paper" else output


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    """A module's own weights in float32, without its children's. On the CPU they share the parameters' memory."""
    own = network._parameters.items()
    return {name: np.asarray(weight.numpy(force=True), np.float32) for name, weight in own if weight is not None}


def knot_shares(log_knots: np.ndarray, moment: int) -> np.ndarray:
    """Each knot's weight in an interpolation at `moment`, which is linear in its logarithm."""
    places = np.arange(len(log_knots))
    return np.maximum(1 - np.abs(places - np.interp(np.log(moment), log_knots, places)), 0)
