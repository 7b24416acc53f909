"""Stored files: written so that an interruption never leaves half of one, and read with their version checked."""

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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


def write_versioned_json(path: PathLike, name: str, version: int, content: dict[str, Any]) -> None:
    """Arrays become lists."""
    content = {"format": name, "format_version": version, **content}
    write_atomically(path, json.dumps(content, default=lambda array: array.tolist(), allow_nan=False).encode() + b"\n")


def read_versioned_json(path: Path, name: str, version: int, what: str) -> dict[str, Any]:
    """The content of a file of the format `name`. `what` describes such a file in an error."""
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is cut short or is not JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise ValueError(f"{path} is not {what} written by mumimo-gym")
    if content.get("format_version") != version:
        raise ValueError(
            f"{path} has format version {content.get('format_version')!r}, and this release reads version {version}. "
            f"Upgrade mumimo-gym"
        )
    return content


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
