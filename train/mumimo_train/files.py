"""Stored files: written so that an interruption never leaves half of one, and read with their version checked."""

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mumimo_gym.formats import Format

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to, which then replaces `path` in one step. The folder is created if need be."""
    target = _target(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: PathLike, kind: Format, content: dict[str, Any], indent: int | None = None) -> None:
    """Arrays become lists."""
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
    """Fail before a long run, not after it. Creates nothing."""
    try:
        target = _target(path)
        with tempfile.TemporaryFile(dir=next(folder for folder in target.parents if folder.exists())):
            pass
    except OSError as error:
        raise ValueError(f"{name}: cannot write {os.fspath(path)!r}: {error.strerror or error}") from None


def _target(path: PathLike) -> Path:
    """The file behind any links. Replacing a folder or a device such as /dev/null is refused."""
    given = Path(path).expanduser()
    if os.fspath(path).endswith(("/", os.sep)) or (given.exists() and not given.is_file()):
        raise OSError(f"{os.fspath(path)!r} is a folder or a device, not a regular file")
    return given.resolve()
