""".mat files before v7.3. SciPy, which is slow to import, decodes each variable on its own."""

import functools
import io
import math
import struct
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from mumimo_gym.radio.files.variables import (
    MATLAB_OBJECT,
    SPARSE,
    Group,
    Node,
    Shape,
    attempt,
    cell_array,
    check_fits,
    in_memory,
    unusable,
)

_FILE_HEADER, _TAG = 128, 8
_VARIABLE_HEADER = 1024  # enough for a name and a shape, compressed or not
_BEST_COMPRESSION = 1032  # of zlib


def open_mat4(path: Path, stack: ExitStack) -> Group:
    from scipy.io import loadmat, whosmat

    file = stack.enter_context(path.open("rb"))

    def member(name: str, shape: Shape) -> Node:
        check_fits(shape)
        return _node(loadmat(file, variable_names=[name])[name])

    return Group(
        {
            name: functools.partial(attempt, functools.partial(member, name, shape), shape if kind == "double" else ())
            for name, shape, kind in whosmat(file)
        }
    )


def open_mat(path: Path, stack: ExitStack) -> Group:
    """List a v5 to v7 file. SciPy's own listing fails at a MATLAB object, so it is split into its variables here."""
    file = stack.enter_context(path.open("rb"))
    header, start, size = file.read(_FILE_HEADER), _FILE_HEADER, path.stat().st_size
    order, members = {b"IM": "<", b"MI": ">"}[header[-2:]], []
    while start < size:
        file.seek(start)
        length = _TAG + struct.unpack(f"{order}II", file.read(_TAG))[1]
        if start + length > size:
            raise EOFError(f"it has {size:,} of at least {start + length:,} bytes")
        members.append(_member(functools.partial(_alone, file, header, start), length))
        start += length
    return Group({name: member for name, member in members if not name.startswith("__")})


def _alone(file: IO[bytes], header: bytes, start: int, length: int) -> io.BytesIO:
    """Make a .mat file in memory that holds only the variable at `start`."""
    file.seek(start)
    return io.BytesIO(header + file.read(length))


def _member(alone: Callable[[int], io.BytesIO], length: int) -> tuple[str, Callable[[], Node]]:
    from scipy.io import loadmat, whosmat

    try:
        ((name, shape, kind),) = whosmat(alone(min(length, _VARIABLE_HEADER)))
    except TypeError:  # an object has no shape, and SciPy keeps its name among its content
        name, value = loadmat(alone(length)).popitem()
        return value["s0"].item().decode() if name == "None" else name, lambda: unusable(MATLAB_OBJECT)
    nested = kind in ("cell", "struct")

    def member() -> Node:
        if nested and _TAG * math.prod(shape) > _BEST_COMPRESSION * length:
            raise EOFError(f"{length:,} bytes cannot hold {shape} cells")
        check_fits(shape)
        return _node(loadmat(alone(length))[name])

    return name, functools.partial(attempt, member, () if nested or kind in ("char", "sparse") else shape)


def _node(value: Any) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if not isinstance(value, np.ndarray):
        return unusable(SPARSE)
    if isinstance(value, MatlabOpaque | MatlabFunction):
        return unusable(MATLAB_OBJECT)
    if value.dtype.names:  # a struct, or an array of structs, whose fields are then like cell arrays
        fields = {name: value[name].item() if value.size == 1 else value[name] for name in value.dtype.names}
        return Group({name: functools.partial(_node, field) for name, field in fields.items()})
    if value.dtype.hasobject:
        return cell_array(value.shape, [_node(item) for item in value.ravel()])
    return in_memory(value, from_matlab=True)
