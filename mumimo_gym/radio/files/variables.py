"""The variables in a file, with their axes as the person who saved them saw them."""

import contextlib
import functools
import math
import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mumimo_gym.machine import check_memory

Index = tuple[int | slice, ...]
Shape = tuple[int, ...]
UNUSABLE_TYPE = "of the unusable type"
SPARSE = "a sparse matrix; save full(...) of it"
MATLAB_OBJECT = "a MATLAB object, which only MATLAB can read; if it is text, save it in single quotes or as char(...)"
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_DEEPEST = 16  # HDF5 groups may form cycles


@dataclass(frozen=True)
class Variable:
    """An array in a file. `read(index)` takes one entry per axis, and reads no more of the file than it must."""

    shape: Shape
    kind: str  # "real", "complex", "text", or why the variable cannot be used
    read: Callable[[Index], np.ndarray]
    from_matlab: bool = False  # which drops trailing axes of length 1
    cells: tuple[Shape, ...] = ()  # of the cell arrays that the first axes come from, as MATLAB shows them
    on_disk: str | None = None  # the order of its entries there, "C" or "F", if parts are read without the whole

    @property
    def numeric(self) -> bool:
        return self.kind in ("real", "complex")

    def whole(self) -> np.ndarray:
        check_fits(self.shape)
        return self.read((slice(None),) * len(self.shape))

    def describe(self) -> str:
        return f"{self.shape} {self.kind}" if self.numeric else self.kind


@dataclass(frozen=True)
class Group:
    """A file, a struct or an HDF5 group. A member is looked at only when it is asked for."""

    members: Mapping[str, Callable[[], "Variable | Group"]]
    aliases: Mapping[str, Callable[[], "Variable | Group"]] | None = None  # found by name, and never listed


Node = Variable | Group


class Variables(Mapping[str, Variable]):
    """The variables of a file, named with dots as in `data.H`. One that cannot be read spoils no other."""

    def __init__(self, root: Group) -> None:
        self._root = root
        self._looked_at: dict[Callable[[], Node], Node] = {}

    def __getitem__(self, name: str) -> Variable:
        return self._find(self._root, name)

    def __iter__(self) -> Iterator[str]:
        return self._names(self._root, 0)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _look(self, member: Callable[[], Node]) -> Node:
        if member not in self._looked_at:
            self._looked_at[member] = attempt(member)
        return self._looked_at[member]

    def _find(self, group: Group, name: str) -> Variable:
        for key, member in [*group.members.items(), *(group.aliases or {}).items()]:
            if name == key and isinstance(node := self._look(member), Variable):
                return node
            if name.startswith(f"{key}.") and isinstance(node := self._look(member), Group):
                with contextlib.suppress(KeyError):
                    return self._find(node, name.removeprefix(f"{key}."))
        raise KeyError(name)

    def _names(self, group: Group, depth: int) -> Iterator[str]:
        for key, member in group.members.items():
            if isinstance(node := self._look(member), Variable):
                yield key
            elif depth < _DEEPEST:
                yield from (f"{key}.{name}" for name in self._names(node, depth + 1))


def attempt(member: Callable[[], Node], shape: Shape = ()) -> Node:
    try:
        return member()
    except Exception as error:  # each library has its own errors for this
        return unusable(why_unreadable(error), shape)


def why_unreadable(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"too big to read whole ({error}). Arrays in .npy and HDF5 files are read by sample"
    if isinstance(error, BlockingIOError) or "already open" in str(error):
        return "open for writing in another program. Close it there first"
    return f"cut short or damaged ({error}). Copy or save it again"


def check_fits(shape: Shape, item_bytes: int = 32) -> None:
    """Raise MemoryError if an array of `shape` cannot fit. A file of a few bytes can declare any size."""
    try:
        check_memory("it", {"elements": math.prod(shape)}, item_bytes * math.prod(shape))
    except ValueError as error:
        raise MemoryError(str(error)) from None


def kind_of(dtype: np.dtype) -> str:
    if parts(dtype) or dtype.kind == "c":
        return "complex"
    return "real" if dtype.kind in "iuf" else "text" if dtype.kind in "SU" else f"{UNUSABLE_TYPE} {dtype}"


def parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The field names, if `dtype` is a compound of a real and an imaginary part."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in PART_NAMES:
        if set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def plain(array: Any) -> np.ndarray:
    """Turn a compound of real and imaginary parts into complex numbers, and bytes into text."""
    array = np.asarray(array)
    if fields := parts(array.dtype):
        return array[fields[0]] + 1j * array[fields[1]]
    if array.dtype.hasobject and all(isinstance(item, str | bytes) for item in array.flat):
        array = np.array(array.tolist())
    return np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array


def in_memory(array: Any, *, from_matlab: bool = False) -> Variable:
    array = plain(array)
    return Variable(array.shape, kind_of(array.dtype), lambda index: np.asarray(array[index]), from_matlab)


def on_first_use(shape: Shape, load: Callable[[], np.ndarray]) -> Callable[[Index], np.ndarray]:
    """Make the `read` of a variable that can only be loaded whole. It loads once, at the first read."""
    loaded = functools.cache(load)

    def read(index: Index) -> np.ndarray:
        check_fits(shape)
        return np.asarray(loaded()[index])

    return read


def spilled(variable: Variable, array: np.ndarray) -> Variable:
    """Move a variable's loaded `array` to a temporary file, from which parts can then be read."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as `read`)
    shape, dtype = array.shape, array.dtype
    order: Any = "F" if array.flags.f_contiguous else "C"

    def read(index: Index) -> np.ndarray:  # a fresh map each time, so that pages read earlier are let go
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.array(np.ndarray(shape, dtype, mapped, order=order)[index])

    weakref.finalize(read, file.close)
    file.write(array.ravel(order).view(np.uint8).data)
    file.flush()
    return replace(variable, read=read, on_disk=order)


def unusable(reason: str, shape: Shape = ()) -> Variable:
    """A variable that cannot be used, for `reason`. With a `shape`, it still counts as a candidate for the channels."""
    return Variable(shape, reason, lambda index: np.empty(0))


def cell_axes(shape: Shape) -> Shape:
    """The axes that a MATLAB cell array adds. A row or a column of cells counts as one axis."""
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape


def cell_array(shape: Shape, items: Sequence[Node]) -> Node:
    """MATLAB's cells, listed row by row, as one array: the cell array's axes, then those of its matrices.

    Cells of structs give one such array for each field that they share.
    """
    if items and len(groups := [item for item in items if isinstance(item, Group)]) == len(items):
        shared = [key for key in groups[0].members if all(key in group.members for group in groups)]
        return Group({key: functools.partial(_field_of_cells, shape, groups, key) for key in shared})
    matrices = [item for item in items if isinstance(item, Variable)]
    if items and len(matrices) == len(items) and all(item.kind == "text" for item in matrices):
        return in_memory([" ".join(item.whole().flat) for item in matrices])
    if not items or len(matrices) < len(items) or not all(item.numeric for item in matrices):
        return unusable("a cell array that does not hold only numbers")
    shapes = sorted({item.shape for item in matrices})
    if len(shapes) > 1:
        return unusable(f"a cell array whose matrices differ in size, {shapes[0]} and {shapes[1]}; pad them with zeros")
    whole = cell_axes(shape) + shapes[0]
    kind = "complex" if any(item.kind == "complex" for item in matrices) else "real"
    read = on_first_use(whole, lambda: np.array([item.whole() for item in matrices]).reshape(whole))
    return Variable(whole, kind, read, from_matlab=True, cells=(shape, *matrices[0].cells))


def _field_of_cells(shape: Shape, structs: Sequence[Group], key: str) -> Node:
    return cell_array(shape, [struct.members[key]() for struct in structs])


def complex_pair(real: Variable, imaginary: Variable) -> Variable:
    return replace(real, kind="complex", read=lambda index: real.read(index) + 1j * imaginary.read(index))
