"""Stored files: written so that an interruption never leaves half of one, and read with their version checked."""

import contextlib
import json
import os
import socket
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import psutil

from mumimo_gym.formats import Format

PathLike = str | os.PathLike[str]
PARTIAL = ".mumimo-*.tmp"
_ABANDONED_SECONDS = 24 * 3600


def write_atomically(path: PathLike, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to, which then replaces `path` in one step. The folder is created if need be."""
    target = _target(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    host = f"{zlib.crc32(socket.gethostname().encode()):x}"
    _remove_abandoned(target.parent, host)
    temporary = target.with_name(PARTIAL.replace("*", f"{host}-{os.getpid()}-{uuid.uuid4().hex}"))
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _remove_abandoned(folder: Path, host: str) -> None:
    """Delete the temporary files of killed processes. For one of another host, only the file's age can tell."""
    for file in folder.glob(PARTIAL):
        with contextlib.suppress(OSError, ValueError):
            _, owner, process, _ = file.name.split("-")
            ended = owner == host and not psutil.pid_exists(int(process))
            if ended or time.time() - file.stat().st_mtime > _ABANDONED_SECONDS:
                file.unlink()


@contextlib.contextmanager
def locked(lock: Path, refusal: str) -> Iterator[None]:
    """Hold a lock file, or raise `refusal`. The lock ends with the process, so a killed run can be resumed."""
    created = [folder for folder in lock.parents if not folder.exists()]
    lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(lock).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(refusal) from None
    with held:
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # a folder that has got files stays
                lock.unlink()
                for folder in created:
                    folder.rmdir()


def write_json(path: PathLike, kind: Format, content: dict[str, Any], indent: int | None = None) -> None:
    """Write `content` atomically, with its format and version. Arrays become lists."""
    text = json.dumps(kind.stamped(content), default=lambda array: array.tolist(), allow_nan=False, indent=indent)
    write_atomically(path, f"{text}\n".encode())


def read_json(path: Path, kind: Format) -> dict[str, Any]:
    """A file's content, migrated to today's version of its format."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is cut short or is not JSON: {error}") from None
    return kind.opened(path, content)


def check_writable(name: str, path: PathLike) -> None:
    """Refuse a path that cannot be written, so that a long run fails before its work. It creates nothing."""
    try:
        with tempfile.TemporaryFile(dir=nearest_folder(path)):
            pass
    except OSError as error:
        raise ValueError(f"{name}: cannot write {os.fspath(path)!r}: {error.strerror or error}") from None


def nearest_folder(path: PathLike) -> Path:
    """The closest folder above the file that exists already."""
    return next(folder for folder in _target(path).parents if folder.exists())


def _target(path: PathLike) -> Path:
    """The file behind any links. Replacing a folder or a device such as /dev/null is refused."""
    given = Path(path).expanduser()
    if os.fspath(path).endswith(("/", os.sep)) or (given.exists() and not given.is_file()):
        raise OSError(f"{os.fspath(path)!r} is a folder or a device, not a regular file")
    return given.resolve()
