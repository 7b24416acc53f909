"""Fits the names in `axes` to an array's shape, where either may leave out axes of length 1."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from mumimo_gym import checks
from mumimo_gym.radio.files.variables import Shape, Variable, cell_axes

AXES = ("sample", "time", "cell", "rbg", "user", "rx", "tx", "re_im")
_SKIP = "_"


def read_axes(axes: str | Sequence[str]) -> list[str]:
    if not isinstance(axes, Sequence):
        raise TypeError(f"axes must be a text such as 'sample user tx', got {axes!r}")
    text = axes if isinstance(axes, str) else " ".join(map(str, axes))
    words = re.findall(r"[^\s,;()\[\]{}'\"\ufeff]+", text.lower())
    names = [word if word == _SKIP else checks.choice("axis", word, AXES) for word in words]
    if any(names.count(axis) > 1 for axis in AXES):
        raise ValueError(f"axes names an axis twice: '{' '.join(names)}'")
    return names


def label_axes(name: str, variable: Variable, names: list[str]) -> list[str | None]:
    """A name for each stored axis, or None for one of length 1."""
    readings = _cell_readings(variable, names) if variable.cells else {}
    readings = readings or dict.fromkeys(_readings(variable, len(names)), 0)
    doubts = {
        lengths: cost + _doubt(dict(zip(names, lengths, strict=True)))
        for lengths, cost in readings.items()
        if all(length == 1 for axis, length in zip(names, lengths, strict=True) if axis == _SKIP)
    }
    if not doubts:
        raise ValueError(
            f"axes '{' '.join(names)}' does not fit {name}, which has {len(variable.shape)} axes, {variable.shape}. "
            f"Name each of them in order, from '{' '.join(AXES)}', or _ for one of length 1"
        )
    best = [lengths for lengths, doubt in doubts.items() if doubt == min(doubts.values())]
    if len(best) > 1:
        one, other = (", ".join(f"{axis} {n}" for axis, n in zip(names, way, strict=True)) for way in best[:2])
        way_out = "Name only the axes longer than 1" if variable.cells else "Name every axis, with _ for an unused one"
        raise ValueError(
            f"axes '{' '.join(names)}' fits {name} {variable.shape} as ({one}), and also as ({other}). {way_out}"
        )
    longer = iter(axis for axis, length in zip(names, best[0], strict=True) if length != 1)
    return [None if length == 1 else next(longer) for length in variable.shape]


def _doubt(sizes: dict[str, int]) -> int:
    """How unlikely a reading is. In multi-user MIMO, one transmit antenna or one user is seldom meant."""
    return 2 * (sizes.get("tx") == 1) + (sizes.get("user") == 1)


def _readings(variable: Variable, count: int) -> Iterator[Shape]:
    """The lengths that `count` names may stand for."""
    shape = variable.shape
    if count > len(shape):
        if variable.from_matlab:
            yield shape + (1,) * (count - len(shape))
    elif math.prod(shape[count:]) == 1:
        yield shape[:count]
    else:
        ones = [n for n, length in enumerate(shape) if length == 1]
        for unnamed in itertools.combinations(ones, len(shape) - count):
            yield tuple(length for n, length in enumerate(shape) if n not in unnamed)


def _cell_readings(variable: Variable, names: list[str]) -> dict[Shape, int]:
    """The lengths that `names` may stand for in a MATLAB cell array, each with a cost, the plainest first.

    People name a column of cells by one axis or by two, and may name axes that MATLAB dropped, at every level. A
    reading that makes antennas an axis of the cells costs much.
    """
    matrix = variable.shape[sum(len(cell_axes(shape)) for shape in variable.cells) :]
    ways = [[cell_axes(shape), *(shape + (1,) * n for n in range(len(names)))] for shape in variable.cells[:4]]
    found: dict[Shape, int] = {}
    for levels in itertools.product(*ways, *([cell_axes(shape)] for shape in variable.cells[4:])):
        outer = sum(levels, ())
        lengths = outer + matrix + (1,) * len(names)
        if len(outer) <= len(names) and math.prod(lengths[len(names) :]) == 1:
            found.setdefault(lengths[: len(names)], 4 * len({"rx", "tx"} & set(names[: len(outer)])))
    return found
