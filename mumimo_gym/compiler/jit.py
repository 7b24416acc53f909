"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},  # fused multiply-add only: sums keep their order
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no allocation, so array views in inner loops need no reference counting
}
_SUPPORT = (Path(__file__).parent, Path(__file__).parents[1] / "algebra")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible.

    It may call the `compiler` and `algebra` packages, its own file, and the `kernels` package that it lies in.
    """
    # numba notices edits to a kernel's own file only. The digest in the cache's name covers the files that it calls.
    own = (folder for folder in Path(function.__code__.co_filename).parents[:2] if folder.name == "kernels")
    function.__qualname__ += f"_{_digest(*_SUPPORT, *own)}"
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in every process
        compiled._cache = _ForgivingCache(function)
    return compiled


class _ForgivingCache(caching.FunctionCache):
    """A cache in which a truncated file or a full disk causes a compilation, and no error."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # a damaged index would fail the next save too
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


@functools.cache
def _digest(*folders: Path) -> str:
    sources = b"".join(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined, so that it sees their constant shapes."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def summing(function: Function) -> Function:
    """A subroutine whose sums may be taken in any order, which lets a plain loop over them be vectorised."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **options)(function)


def view(function: Function) -> Function:
    """A subroutine that returns arrays. Without reference counts, numba allows that only by pasting it in."""
    return numba.njit(inline="always")(function)


class _Announcer(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data["dispatcher"].py_func, "__module__", None) or ""
        if not self.announced and module.startswith("mumimo_gym."):
            self.announced = True
            logging.getLogger("mumimo_gym").warning("mumimo-gym: compiling the solver; later runs load it from a cache")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
