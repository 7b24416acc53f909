"""Reads HDF5 files: plain ones, MATLAB's v7.3 and Octave's. h5py is slow to import, so it is imported on use."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.radio.files.variables import (
    MATLAB_OBJECT,
    SPARSE,
    Group,
    Index,
    Node,
    Variable,
    cell_array,
    check_fits,
    in_memory,
    kind_of,
    plain,
    unusable,
)

_MOST_CELLS = 10**7
_REFERRED = "?"  # in place of a name, for what a cell holds: it is read at once


class _Place(NamedTuple):
    """Where a node is. `name` leads from the root, through any links. MATLAB and Octave store axes in reverse."""

    path: Path
    name: str
    reversed: bool
    octave: bool = True  # whether to follow its conventions

    def below(self, key: str) -> "_Place":
        return self._replace(name=f"{self.name.rstrip('/')}/{key}")


def open_hdf5(path: Path, stack: ExitStack) -> Group:
    import h5py

    with path.open("rb") as raw:
        from_matlab = raw.read(6) == b"MATLAB"
    file = stack.enter_context(h5py.File(path, "r"))
    attributes = {key: functools.partial(_attribute, file, key) for key in file.attrs if isinstance(key, str)}
    # Octave keeps H as H/value. A key that says so gets the array as it is stored.
    as_stored = _members(file, _Place(path, "/", from_matlab, octave=False))
    return Group(attributes | _members(file, _Place(path, "/", from_matlab)), as_stored)


def _attribute(node: Any, key: str) -> Node:
    return in_memory(node.attrs[key])


def _members(group: Any, place: _Place) -> dict[str, Callable[[], Node]]:
    keys = [key for key in group if isinstance(key, str) and not key.startswith("#")]
    return {key: functools.partial(_member, group, place, key) for key in keys}


def _member(group: Any, place: _Place, key: str) -> Node:
    if (node := group.get(key)) is None:
        link = group.get(key, getlink=True)
        return unusable(f"a broken link to {getattr(link, 'filename', None) or link.path}")
    return _node(node, place.below(key))


def _node(node: Any, place: _Place) -> Node:
    import h5py

    matlab_class = plain(node.attrs.get("MATLAB_class", "")).item()
    place = place._replace(reversed=place.reversed or bool(matlab_class))
    if "MATLAB_object_decode" in node.attrs or matlab_class == "string":
        return unusable(MATLAB_OBJECT)
    if "MATLAB_sparse" in node.attrs:
        return unusable(SPARSE)
    if place.octave and "OCTAVE_NEW_FORMAT" in node.attrs:
        return _octave(node, place._replace(reversed=True).below("value"))
    if isinstance(node, h5py.Group):
        return Group(_members(node, place))
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        return unusable("empty")
    if h5py.check_ref_dtype(node.dtype):
        return _cells(node, place._replace(reversed=True))
    if h5py.check_string_dtype(node.dtype):
        return replace(_dataset(node, place), kind="text")
    return _characters(_dataset(node, place), _utf16) if matlab_class == "char" else _dataset(node, place)


def _cells(node: Any, place: _Place) -> Node:
    if node.size > _MOST_CELLS or (node.size and not node[(0,) * node.ndim]):
        return unusable(f"an array of references that lead nowhere, or of over {_MOST_CELLS:,}")
    items = [node.file[cell] for cell in np.asarray(node[()]).T.ravel()]
    # h5py would search the whole file for each item's name.
    return cell_array(node.shape[::-1], [_node(item, place._replace(name=_REFERRED)) for item in items])


def _dataset(node: Any, place: _Place) -> Variable:
    """An HDF5 dataset as a variable. It opens the file for each read, which is safe after a fork."""
    import h5py

    if place.name.startswith(_REFERRED):
        check_fits(node.shape)
        return in_memory(np.asarray(node[()]).T, from_matlab=True)

    def read(index: Index) -> np.ndarray:
        with h5py.File(place.path, "r") as file:
            return plain(file[place.name][index[::-1]]).T if place.reversed else plain(file[place.name][index])

    shape, order = (node.shape[::-1], "F") if place.reversed else (node.shape, "C")
    return Variable(shape, kind_of(node.dtype), read, place.reversed, on_disk=order)


def _characters(codes: Variable, decode: Callable[[np.ndarray], str]) -> Variable:
    """A matrix of character codes as a variable that holds one text for each row."""
    return Variable((), "text", lambda index: np.array([decode(row) for row in np.atleast_2d(codes.whole())]))


def _utf16(row: np.ndarray) -> str:
    return "".join(map(chr, row))


def _octave(node: Any, place: _Place) -> Node:
    kind, value = plain(node["type"][()]).item(), node["value"]
    if "OCTAVE_EMPTY_MATRIX" in node.attrs:
        return unusable("empty")
    if kind in ("struct", "scalar struct"):
        return Group(_members(value, place))
    if kind == "cell":
        shape, keys = tuple(value["dims"][()][::-1].tolist()), sorted(key for key in value if key.startswith("_"))
        by_row = np.reshape(keys, shape, order="F").ravel().tolist()
        return cell_array(shape, [_member(value, place, key) for key in by_row])
    if kind.endswith("string"):
        return _characters(_dataset(value, place), lambda row: row.tobytes().decode(errors="replace"))
    if kind.endswith("range"):
        (first, _, step), count = value[()], int(value.attrs["OCTAVE_RANGE_NELEM"])
        return Variable((1, count), "real", lambda index: (first + step * np.arange(count))[None][index], True)
    if "sparse" in kind:
        return unusable(SPARSE)
    return _dataset(value, place) if kind.endswith(("matrix", "scalar", "bool")) else unusable(f"an Octave {kind}")
