"""Which of the user's files an agent or a scenario was loaded from, so that a change in them cannot pass unnoticed.

Python reports every file that it opens. A library that opens one from C, or an agent that does so only when it plays,
is not seen.
"""

import contextlib
import contextvars
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mumimo_agents
import mumimo_gym
from mumimo_gym import user_code

Files = dict[str, str]  # the SHA-256 by absolute path

_OURS = (Path(mumimo_gym.__file__).parent, Path(mumimo_agents.__file__).parent, Path(__file__).parent)
_SHIPPED = str(_OURS[1] / "weights")
_SYSTEM = ("/proc", "/sys", "/dev")
_SAMPLED_BYTES, _BLOCK = 2**30, 2**20
_imported: Files = {}  # modules of the user's, which Python does not read a second time


class _Watch(NamedTuple):
    packages: tuple[str, ...]  # that count as the user's although they are installed
    read: dict[str, int]  # with the time of their last change
    written: set[str]


_watch: contextvars.ContextVar[_Watch | None] = contextvars.ContextVar("watch", default=None)


@contextlib.contextmanager
def recording(given: Iterable[Any]) -> Iterator[Files]:
    """Afterwards, the result holds the files that were read meanwhile. `given` is what is being loaded."""
    _install_hook()
    files: Files = {}
    watch = _Watch(tuple(place for one in given for place in _package_of(one)), {}, set())
    token = _watch.set(watch)
    try:
        yield files
    finally:
        _watch.reset(token)
    for path, changed in watch.read.items():
        if path not in watch.written and Path(path).is_file():
            files[path] = digest_of(Path(path))
            if Path(path).stat().st_mtime_ns != changed:
                raise ValueError(f"{path} changed while it was being loaded. Start again")
    _imported.update({path: files[path] for path in files.keys() & _module_files()})


def with_imports(files: Files, given: Iterable[Any]) -> Files:
    """Code may also use any module that was imported for an earlier agent."""
    if not any(map(names_code, given)):
        return files
    return {path: _imported[path] for path in _imported.keys() & _module_files()} | files


def names_code(given: Any) -> bool:
    return isinstance(given, str) and user_code.is_reference(given)


def fingerprint(files: Files) -> str | None:
    """A single file's own SHA-256, or else that of all the digests, sorted, a line each."""
    if len(digests := sorted(set(files.values()))) < 2:
        return digests[0] if digests else None
    return hashlib.sha256("".join(f"{one}\n" for one in digests).encode()).hexdigest()


def digest_of(path: Path) -> str:
    """Above 1 GiB, of the size and of 256 blocks from all over the file."""
    with path.open("rb") as file:
        if (size := path.stat().st_size) <= _SAMPLED_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256(str(size).encode())
        for block in range(256):
            file.seek(block * (size - _BLOCK) // 255)
            digest.update(file.read(_BLOCK))
    return digest.hexdigest()


def is_users(file: str) -> bool:
    """Whether it belongs to neither this project nor a library."""
    return not file.startswith(_libraries())


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *map(str, _OURS), *_SYSTEM]
    return ("<", *(folder + os.sep for folder in folders))


def _package_of(given: Any) -> list[str]:
    if not names_code(given) or (source := given.rpartition(":")[0]).lower().endswith(".py"):
        return []
    with contextlib.suppress(ValueError):  # such as __main__
        if spec := importlib.util.find_spec(source.partition(".")[0]):
            return [folder + os.sep for folder in spec.submodule_search_locations or ()] or [str(spec.origin)]
    return []


def _module_files() -> set[Any]:
    """Of the modules that `import` would not read again. A file that was named is run anew every time."""
    attributes = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
    return {one.get("__file__") for one in attributes if one.get("__spec__") is not None}


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_note_open)


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (watch := _watch.get()) is None or isinstance(arguments[0], int):
        return
    with contextlib.suppress(OSError, ValueError):
        path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (as modules name their files)
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            watch.written.add(path)
            return
        path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
        counts = is_users(path) or path.startswith((*watch.packages, _SHIPPED))
        if counts and not path.endswith((".nbi", ".nbc")) and not _library_is_starting(watch):
            watch.read.setdefault(path, Path(path).stat().st_mtime_ns)


def _library_is_starting(watch: _Watch) -> bool:
    """What it reads as it is imported, such as a cache of fonts, is no part of the agent."""
    frame: Any = sys._getframe()
    while frame is not None and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    if frame is None or frame.f_back is None or "importlib" not in frame.f_back.f_code.co_filename:
        return False
    return not is_users(file := frame.f_code.co_filename) and not file.startswith(watch.packages)
