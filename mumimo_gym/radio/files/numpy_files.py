""".npy and .npz files."""

import functools
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from mumimo_gym.radio.files.variables import Group, Index, Variable, kind_of, on_first_use, plain, unusable

_PICKLED = "a pickled object array, which is never loaded; save a numeric array instead, such as np.stack(items)"


def open_npy(path: Path, stack: ExitStack) -> Group:
    with path.open("rb") as file:
        shape, dtype = _header(file)

    def read(index: Index) -> np.ndarray:  # a fresh map each time, so that pages read earlier are let go
        return plain(np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index]))

    if dtype.hasobject:
        return Group({"array": lambda: unusable(_PICKLED)})
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)  # fails if the file is cut short
    order = "C" if mapped.flags.c_contiguous else "F"
    return Group({"array": lambda: Variable(shape, kind_of(dtype), read, on_disk=order)})


def open_npz(path: Path, stack: ExitStack) -> Group:
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    return Group({member.removesuffix(".npy"): functools.partial(_member, path, archive, member) for member in members})


def _member(path: Path, archive: zipfile.ZipFile, member: str) -> Variable:
    with archive.open(member) as file:
        shape, dtype = _header(file)

    def load() -> np.ndarray:
        with zipfile.ZipFile(path) as again, again.open(member) as file:
            return plain(np.lib.format.read_array(file, allow_pickle=False))

    return unusable(_PICKLED) if dtype.hasobject else Variable(shape, kind_of(dtype), on_first_use(shape, load))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype
