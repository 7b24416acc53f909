"""Writes arrays for MATLAB and NumPy users: .npz, .mat or HDF5, by suffix."""

import io
import itertools
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mumimo_gym.machine import memory_limit
from mumimo_train.io.files import PathLike, check_writable, nearest_folder, replacing

_HDF5_SUFFIXES = (".h5", ".hdf5")
_LARGEST_MAT_BYTES = 2**31


def check_output(path: PathLike, size: int) -> None:
    """Refuse, before the work, a file of about `size` bytes that could not be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat", *_HDF5_SUFFIXES):
        raise ValueError(f"--out {str(path)!r} must end in .npz, .mat or .h5")
    limit = min(memory_limit() // 3, _LARGEST_MAT_BYTES if suffix == ".mat" else size)
    if suffix not in _HDF5_SUFFIXES and size > limit:
        raise ValueError(
            f"--out would hold {size / 2**30:.1f} GiB, over the {limit / 2**30:.1f} GiB limit for {suffix}. Use .h5"
        )
    check_writable("--out", path)
    if size > (free := shutil.disk_usage(nearest_folder(path)).free):
        raise ValueError(f"--out would hold {size / 2**30:,.1f} GiB, and its disk has {free / 2**30:,.1f} GiB free")


def write_samples(path: PathLike, samples: Iterable[dict[str, np.ndarray]], count: int, shared: dict[str, Any]) -> None:
    """Stack each of the samples' arrays along a new first axis. HDF5 takes one sample at a time."""
    suffix = Path(path).suffix.lower()
    with replacing(path) as temporary:
        if suffix in _HDF5_SUFFIXES:
            import h5py

            with _Unfailing(temporary, "w+") as raw, h5py.File(raw, "w") as file:
                file.update(shared)
                samples = itertools.takewhile(lambda _: raw.error is None, samples)
                _fill(file, samples, lambda name, first: file.create_dataset(name, (count, *first.shape), first.dtype))
            if raw.error is not None:
                raise raw.error
            return
        arrays = dict(shared)
        _fill(arrays, samples, lambda name, first: arrays.update({name: np.empty((count, *first.shape), first.dtype)}))
        with temporary.open("wb") as stream:
            if suffix == ".npz":
                np.savez(stream, **arrays)
            else:
                from scipy.io import savemat

                savemat(stream, arrays)


class _Unfailing(io.FileIO):
    """A file that keeps a failed write's error for later, as HDF5 crashes on closing a file that it cannot write."""

    error: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except BaseException as error:  # Ctrl-C too
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _fill(store: Any, samples: Iterable[dict[str, np.ndarray]], create: Any) -> None:
    for index, sample in enumerate(samples):
        for name, array in sample.items():
            if index == 0:
                create(name, array)
            store[name][index] = array
