"""DeepFP (Zhu et al.), the rival that the paper compares P-Net with."""

from typing import Any

import torch
from torch import Tensor, nn

LAYERS = 8
_PNET_PARAMETERS = 52_353


class DeepFP(nn.Module):
    """One complex MLP for each of eight iterations, from a slot's V and D to an unbounded α. Later ones reuse the last.

    Its hidden layers are as wide as gives about P-Net's number of parameters. The weights fit one Mt and d.
    """

    momentum = False

    def __init__(self, tx_antennas: int, streams: int) -> None:
        super().__init__()
        self.config = {"tx_antennas": tx_antennas, "streams": streams}
        inputs = 2 * tx_antennas * streams
        width = min(range(1, 64), key=lambda w: abs(LAYERS * (2 * w * (inputs + 2 * w + 4) + 1) - _PNET_PARAMETERS))
        self.steps = nn.ModuleList(_ComplexMlp(inputs, width) for _ in range(LAYERS))

    def forward(self, view: Any, state: None) -> tuple[Tensor, None]:
        """α (...) from `view.anchor` and `view.direction`, each (..., Mt, d)."""
        trained, found = tuple(self.config.values()), tuple(view.anchor.shape[-2:])
        if found != trained:
            raise ValueError(f"these DeepFP weights fit (tx_antennas, streams) = {trained} only, got {found}")
        kind = next(self.parameters()).dtype.to_complex()
        beam, direction = (x.flatten(-2).to(kind) for x in (view.anchor, view.direction))
        length = torch.linalg.vector_norm(direction, dim=-1, keepdim=True) + 1e-9
        squashed = direction * ((length * 1e3).asinh() / length / 3)  # steps span many decades
        inputs = torch.cat([beam, squashed], dim=-1) * beam.shape[-1] ** 0.5
        return 1 + self.steps[min(view.iteration, LAYERS) - 1](inputs), None


class _ComplexMlp(nn.Module):
    """Three hidden layers, with ReLU on the real and imaginary parts. Weights are stored as pairs of reals."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.weights = nn.ParameterList(torch.randn(size, width, 2) * size**-0.5 for size in (inputs, width, width))
        self.biases = nn.ParameterList(torch.zeros(width, 2) for _ in range(3))
        self.head = nn.Linear(2 * width, 1)
        nn.init.zeros_(self.head.weight)  # begin as FastFP
        nn.init.zeros_(self.head.bias)

    def forward(self, hidden: Tensor) -> Tensor:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = torch.view_as_complex((torch.view_as_real(hidden @ torch.view_as_complex(weight)) + bias).relu())
        return self.head(torch.view_as_real(hidden).flatten(-2)).squeeze(-1)
