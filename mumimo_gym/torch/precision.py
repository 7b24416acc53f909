"""Keeps TF32 out of the solver. It has three digits, and utilities need five."""

import contextlib
from collections.abc import Iterator

import torch


@contextlib.contextmanager
def without_tf32() -> Iterator[None]:
    """The switch belongs to the process, so it is put back for the user's own networks."""
    matmul = torch.backends.cuda.matmul
    # torch 2.9 has a new switch, and refuses to read the old one once that is set.
    name, off = ("fp32_precision", "ieee") if hasattr(torch.backends, "fp32_precision") else ("allow_tf32", False)
    with contextlib.ExitStack() as stack:
        if not torch.compiler.is_compiling() and (before := getattr(matmul, name)) in ("tf32", True):
            setattr(matmul, name, off)
            stack.callback(setattr, matmul, name, before)
        yield
