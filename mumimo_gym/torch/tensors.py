"""Small operations that the other modules share."""

from typing import Any

import numpy as np
import torch
from torch import Tensor


def as_tensor(name: str, value: Any) -> Tensor:
    """A tensor as it is, and anything else as a copy on the CPU."""
    if torch.is_tensor(value):
        return value
    if (array := np.array(value, order="C")).dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a tensor or an array of numbers, got {type(value).__name__}")
    return torch.from_numpy(array)


def check_shape(name: str, tensor: Tensor, expected: tuple[int, ...], axes: str) -> None:
    if tensor.shape != expected:
        raise ValueError(f"{name} must have shape ({axes}) = {expected}, got {tuple(tensor.shape)}")


def require(valid: Tensor, message: str) -> None:
    """Raise a ValueError unless all of `valid` holds. This waits for the device."""
    if not valid.all():
        raise ValueError(message)


def take(tensor: Tensor, index: Tensor, axes: int) -> Tensor:
    """The entries that `index` names, counting through the first `axes` axes."""
    return tensor.flatten(0, axes - 1).index_select(0, index.flatten()).unflatten(0, index.shape)


def where(slots: Tensor, chosen: Tensor, otherwise: Tensor | float = 0) -> Tensor:
    """`torch.where` for a mask of the first axes."""
    return torch.where(slots.reshape(slots.shape + (1,) * (chosen.ndim - slots.ndim)), chosen, otherwise)


def parts(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor.resolve_conj())


def scaled(matrices: Tensor, factor: Tensor) -> Tensor:
    """Each matrix times its real number, in the matrices' precision."""
    return matrices * factor.to(matrices.dtype.to_real())[..., None, None]


def inner(a: Tensor, b: Tensor) -> Tensor:
    """Re Tr(Aᴴ B)."""
    return (parts(a) * parts(b)).sum(dim=(-3, -2, -1))


def norm(matrices: Tensor) -> Tensor:
    """‖·‖_F in float64. torch gives it the gradient 0 at 0, where a square root's would be infinite."""
    return torch.linalg.vector_norm(parts(matrices).flatten(-3), dim=-1, dtype=torch.float64)


def ratio(numerator: Tensor | float, denominator: Tensor, least: float) -> Tensor:
    """Divide, but give 0 with a gradient of 0 where the denominator is under `least`."""
    usable = denominator >= least
    return usable * numerator / torch.where(usable, denominator, 1)
