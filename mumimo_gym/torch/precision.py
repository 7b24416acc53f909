"""Keeps TF32 out of the solver. It has three digits, and utilities need five."""

import torch
from torch import Tensor


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for complex tensors of one type, in double precision where TF32 would round single precision.

    The switch for TF32 belongs to the whole process and to the user's own networks, so it is only read.
    """
    if a.device.type == "cpu" or not _tf32_is_on():
        return a @ b
    return (a.to(torch.complex128) @ b.to(torch.complex128)).to(a.dtype)


def _tf32_is_on() -> bool:
    matmul = torch.backends.cuda.matmul
    # torch 2.9 has a new switch, and refuses to read the old one once that is set.
    return matmul.fp32_precision == "tf32" if hasattr(torch.backends, "fp32_precision") else matmul.allow_tf32


def check_float64(device: torch.device | str) -> None:
    if torch.device(device).type == "mps":
        raise ValueError("the torch solver needs float64, which Apple's MPS device does not have. Use cpu or cuda")
