"""The precision that the solver needs: float64, and no TF32, which has three digits where utilities need five."""

import contextlib
import threading
from collections.abc import Iterator

import torch

_lock, _inside, _restore = threading.Lock(), 0, contextlib.ExitStack()


@contextlib.contextmanager
def without_tf32() -> Iterator[None]:
    """Turn TF32 off in a block. The switch is the process's, so the last thread to leave puts it back."""
    global _inside
    if torch.compiler.is_compiling():
        yield
        return
    with _lock:
        if not _inside:
            _switch_off()
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            if not _inside:
                _restore.close()


def _switch_off() -> None:
    """Use the interface that the user did, as torch refuses to read its old switch once the two disagree."""
    matmul = torch.backends.cuda.matmul
    try:
        if matmul.allow_tf32:
            _restore.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
    except RuntimeError:
        _restore.callback(setattr, matmul, "fp32_precision", matmul.fp32_precision)
        matmul.fp32_precision = "ieee"


def usable_device(name: torch.device | str) -> torch.device:
    """The device of that name, if it is there and has float64."""
    try:
        device = torch.device(name)
    except RuntimeError:
        raise ValueError(f"device must be one of torch's, such as cpu, cuda or cuda:1, got {name!r}") from None
    if device.type == "mps":
        raise ValueError("the torch solver needs float64, which Apple's MPS device does not have. Use cpu or cuda")
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise ValueError(f"device {str(name)!r} is not available: torch sees {torch.cuda.device_count()} GPUs")
    return device
