"""The variables in a file, with their axes as the person who saved them saw them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    """`read(index)` takes one entry per axis, and reads no more of the file than it must."""

    shape: tuple[int, ...]
    kind: str  # "real", "complex", "text", or why the variable cannot be used
    read: Callable[[Index], np.ndarray]
    from_matlab: bool = False  # which drops trailing axes of length 1

    @property
    def numeric(self) -> bool:
        return self.kind in ("real", "complex")

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))

    def describe(self) -> str:
        return f"{self.shape} {self.kind}" if self.numeric else self.kind


def kind_of(dtype: np.dtype) -> str:
    if parts(dtype) or dtype.kind == "c":
        return "complex"
    return "real" if dtype.kind in "iuf" else "text" if dtype.kind in "SU" else f"of the unusable type {dtype}"


def parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The field names, if `dtype` is a compound of a real and an imaginary part."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def plain(array: Any) -> np.ndarray:
    """A compound as complex numbers, and bytes as text."""
    array = np.asarray(array)
    if fields := parts(array.dtype):
        return array[fields[0]] + 1j * array[fields[1]]
    return np.char.decode(array, "utf-8") if array.dtype.kind == "S" else array


def in_memory(array: Any, *, from_matlab: bool = False) -> Variable:
    array = plain(array)
    return Variable(array.shape, kind_of(array.dtype), lambda index: np.asarray(array[index]), from_matlab)


def unusable(reason: str) -> Variable:
    return Variable((), reason, lambda index: np.empty(0))


def cell_array(shape: Sequence[int], items: Sequence[Variable]) -> Variable:
    """MATLAB's cells, listed row by row, as one array: the cell array's axes, then those of its matrices.

    A row or a column of cells counts as one axis.
    """
    if not items or not all(item.numeric for item in items):
        return unusable("a cell array that does not hold only numbers")
    shapes = sorted({item.shape for item in items})
    if len(shapes) > 1:
        return unusable(f"a cell array whose matrices differ in size, {shapes[0]} and {shapes[1]}; pad them with zeros")
    outer = (len(items),) if len(shape) == 2 and 1 in shape else tuple(shape)
    return in_memory(np.array([item.whole() for item in items]).reshape(outer + shapes[0]), from_matlab=True)


def complex_pair(real: Variable, imaginary: Variable) -> Variable:
    return Variable(
        real.shape, "complex", lambda index: real.read(index) + 1j * imaginary.read(index), real.from_matlab
    )
