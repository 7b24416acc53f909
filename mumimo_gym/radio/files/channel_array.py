"""Finds the channels among a file's variables, and reads a sample of them in this project's axis order."""

import itertools
import math
import weakref
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

import numpy as np

from mumimo_gym import checks
from mumimo_gym.radio.files.axis_names import AXES, label_axes, read_axes
from mumimo_gym.radio.files.readers import reading
from mumimo_gym.radio.files.variables import PART_NAMES, UNUSABLE_TYPE, Index, Variable, complex_pair, spilled

_NETWORK_AXES = AXES[1:7]
_LARGE = 2**18  # entries. Work on arrays of more is shared among a process's datasets, such as a vector env's members
_spilled: weakref.WeakValueDictionary[Hashable, Variable] = weakref.WeakValueDictionary()
_found_finite: set[Hashable] = set()


def find_channels(
    variables: Mapping[str, Variable], key: str | Sequence[str] | None, settings: Collection[str]
) -> tuple[str, Variable]:
    """The variable that `key` names, two for a real and an imaginary part, or else the file's only candidate."""
    if key is None:
        names = _candidates(variables, settings)
    elif isinstance(key, str) or (isinstance(key, Sequence) and all(isinstance(name, str) for name in key)):
        given = ([key] if key in variables else key.split(",")) if isinstance(key, str) else key
        names = [name if name in variables else name.strip("/").replace("/", ".") for name in map(str.strip, given)]
    else:
        raise TypeError(f"key must be a variable's name, or those of the real and the imaginary part, got {key!r}")
    for name in names:
        if not variables[checks.choice("key", name, variables)].numeric:
            raise ValueError(f"the variable {name} is {variables[name].kind}")
    chosen = [variables[name] for name in names]
    if len(chosen) == 1:
        return names[0], chosen[0]
    if len(chosen) != 2 or chosen[0].shape != chosen[1].shape or "complex" in (chosen[0].kind, chosen[1].kind):
        raise ValueError(f"key must name one variable, or two real ones of the same shape. {_listing(variables)}")
    return ",".join(names), complex_pair(*chosen)


def _candidates(variables: Mapping[str, Variable], settings: Collection[str]) -> list[str]:
    others = {name: variables[name] for name in variables if name not in settings and variables[name].kind != "text"}
    names = [name for name, variable in others.items() if math.prod(variable.shape) > 1 and _may_be_numbers(variable)]
    names = names or [name for name, variable in others.items() if variable.numeric]
    if not names:
        raise ValueError(f"no variable is a numeric array. {_listing(variables)}")
    if len(names) == 2 and _are_parts(*names[::-1]):
        names.reverse()
    if len(names) > 1 and not (len(names) == 2 and _are_parts(*names)):
        raise ValueError(f"several variables could be the channels; choose one with key. {_listing(variables)}")
    return names


def _may_be_numbers(variable: Variable) -> bool:
    return not variable.kind.startswith(UNUSABLE_TYPE)


def _listing(variables: Mapping[str, Variable]) -> str:
    return f"The file holds {'; '.join(f'{name}: {one.describe()}' for name, one in variables.items()) or 'nothing'}"


def _are_parts(real: str, imaginary: str) -> bool:
    """Whether the names differ only by a beginning or an ending such as `re` and `im`."""
    a, b = real.lower(), imaginary.lower()
    return any(
        (a.endswith(x) and b == a.removesuffix(x) + y) or (a.startswith(x) and b == y + a.removeprefix(x))
        for x, y in PART_NAMES
    )


class ChannelArray:
    """A variable whose axes have names. `sizes` has the length of each of `AXES`, 1 for those left out.

    `file` stands for the file in its present state.
    """

    def __init__(self, name: str, variable: Variable, axes: str | Sequence[str] | None, file: Hashable) -> None:
        self.name, self._variable, self._key = name, variable, (file, name)
        shape = variable.shape
        if axes is None:
            raise ValueError(f"axes is needed: name the axes of {name} {shape} in order, from '{' '.join(AXES)}'")
        names = read_axes(axes)
        self._labels = label_axes(name, variable, names)
        self.sizes = dict.fromkeys(AXES, 1) | {label: n for label, n in zip(self._labels, shape, strict=True) if label}
        if 0 in shape:
            raise ValueError(f"{name} is empty: its shape is {shape}")
        if "re_im" in names and (self.sizes["re_im"] != 2 or variable.kind == "complex"):
            raise ValueError(
                f"axes has re_im, which needs real numbers on an axis of length 2; {name} is {variable.describe()}"
            )
        if math.prod(shape) > _LARGE and not variable.on_disk:
            if (shared := _spilled.get(self._key)) is None:
                with reading(f"the variable {name}"):
                    whole = variable.whole()
                shared = _spilled[self._key] = spilled(variable, whole)
            self._variable = shared

    def check_finite(self) -> None:
        """Refuse NaN and infinity. This reads the whole array once, a block at a time."""
        if self._key not in _found_finite:
            for index in _blocks(self._variable):
                self._read_finite(index)
        if math.prod(self._variable.shape) > _LARGE:
            _found_finite.add(self._key)

    def read(self, sample: int, times: range) -> np.ndarray:
        """Read the steps `times` of one sample, as (T, B, K, U, Mr, Mt)."""
        chosen: dict[str | None, int | slice] = {"sample": sample, "time": slice(times.start, times.stop), None: 0}
        array = self._read_finite(tuple(chosen.get(label, slice(None)) for label in self._labels))
        labels = [label for label in self._labels if label and label != "sample"]
        array = array.transpose([labels.index(axis) for axis in AXES if axis in labels])
        if "re_im" in labels:
            array = array[..., 0] + 1j * array[..., 1]
        return array.reshape([-1, *(self.sizes[axis] for axis in _NETWORK_AXES[1:])])

    def _read_finite(self, index: Index) -> np.ndarray:
        with reading(f"the variable {self.name}"):
            array = self._variable.read(index)
        if not np.isfinite(array).all():
            inside = iter(np.argwhere(~np.isfinite(array))[0].tolist())
            where = [(entry.start or 0) + next(inside) if isinstance(entry, slice) else entry for entry in index]
            named = ", ".join(f"{label} {n}" for label, n in zip(self._labels, where, strict=True) if label)
            raise ValueError(
                f"{self.name} has NaN or infinity at {where} ({named}; counted from 0). Drop that sample, or write 0 "
                f"for a link that does not exist"
            )
        return array


def _blocks(variable: Variable) -> Iterator[Index]:
    """Indices of blocks that cover the array in its stored order. Each is a small share of it, and fits in memory."""
    direction = -1 if variable.on_disk == "F" else 1
    room, slices = min(max(math.prod(variable.shape) // 128, 2**14), 2**22), []
    for length in variable.shape[::-direction]:
        slices.append([slice(start, start + room) for start in range(0, length, room)])
        room = max(room // length, 1)
    return (index[::direction] for index in itertools.product(*slices[::-1]))
