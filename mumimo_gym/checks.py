"""Argument checks whose errors name the argument. Shared by the three packages."""

import difflib
import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable
from typing import Any, SupportsInt, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`. Whole-valued floats pass, booleans do not."""
    value = _unwrap(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, got {reprlib.repr(value)}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    whole = int(cast(SupportsInt, value))
    if whole < low or (high is not None and whole > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return whole


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    value = _unwrap(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {reprlib.repr(value)}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    if not low <= number <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, got {number:g}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def instance_of(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}, got {type(value).__name__}")


def generator(value: Any) -> None:
    if not isinstance(value, np.random.Generator):
        raise TypeError(f"rng must be a NumPy Generator, such as np.random.default_rng(0), got {reprlib.repr(value)}")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, which must be one of `options`."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {', '.join(options)}, got {reprlib.repr(value)}")
    if value not in options:
        raise ValueError(unknown(name, value, options))
    return value


def names(name: str, given: Iterable[str], options: Collection[str]) -> tuple[str, ...]:
    """Check that `given` is some of `options`, or a single one, and return them sorted."""
    if not isinstance(given, Iterable):
        raise TypeError(f"{name}s must be a tuple of names from {tuple(options)}, got {given!r}")
    return tuple(sorted({choice(name, one, options) for one in ([given] if isinstance(given, str) else given)}))


def expected_keywords(function: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse an unknown keyword in Python's own words, which libraries read, and add the nearest name as 3.13 does."""
    for key in given:
        if key not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {key!r}.{_advice(key, known)}")


def suggesting(function: Function) -> Function:
    """Decorate a function, so that it answers an unknown keyword with the nearest known one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        expected_keywords(function.__qualname__, options, known)
        return function(*arguments, **options)

    return cast(Function, checked)


def unknown(name: str, value: str, options: Collection[str]) -> str:
    """The message for a misspelt name, with the nearest valid one."""
    return f"unknown {name} {value!r}.{_advice(value, options)}"


def _advice(value: str, options: Collection[str]) -> str:
    by_lower = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(value).strip().lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return f"{hint} Choose from: {', '.join(options)}"


def numeric_array(name: str, value: Any, *, allow_complex: bool = False) -> np.ndarray:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in ("iufc" if allow_complex else "iuf"):
        kind = "numbers" if allow_complex else "real numbers"
        raise TypeError(f"{name} must be an array of {kind}, got {reprlib.repr(value)} of dtype {array.dtype}")
    return array


def finite_array(name: str, value: Any, *, allow_complex: bool = False) -> np.ndarray:
    array = numeric_array(name, value, allow_complex=allow_complex)
    every(name, array, np.isfinite(array), "be finite (no NaN or infinity)")
    return array


def integer_array(name: str, value: Any, low: int, high: int) -> np.ndarray:
    """A fresh int64 array with entries from `low` to `high`. Whole-valued floats pass."""
    array = numeric_array(name, value)
    if array.dtype.kind == "f":
        every(name, array, array == np.floor(array), "hold whole numbers")
    every(name, array, (array >= low) & (array <= high), f"hold values from {low} to {high}")
    return np.array(array, dtype=np.int64, order="C")


def shape(name: str, array: np.ndarray, expected: tuple[int, ...], axes: str) -> None:
    if array.shape != expected:
        raise ValueError(f"{name} must have shape ({axes}) = {expected}, got {array.shape}")


def every(name: str, array: np.ndarray, valid: np.ndarray, requirement: str) -> None:
    """Refuse `array` unless `valid` holds everywhere, and point at the first entry where it does not."""
    if not valid.all():
        where = tuple(int(i) for i in np.unravel_index(np.argmin(valid), array.shape))
        raise ValueError(f"{name} must {requirement}, but {name}{list(where) or ''} is {array[where]}")


def _unwrap(value: Any) -> Any:
    """Turn an array without axes into a Python scalar. Scalars of an .npz file arrive as such arrays."""
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value
