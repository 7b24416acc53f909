"""Hashes the files that an agent or a scenario comes from, so that a resumed run cannot mix two versions of it.

These are the files that the user named, and the user's own modules that loading them imported. A file that the code
opens by itself, such as its weights, is not seen.
"""

import contextlib
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mumimo_agents
import mumimo_gym
from mumimo_agents.loading import UNTRAINED
from mumimo_agents.stored import find_file
from mumimo_gym import user_code

Files = dict[str, str]  # the SHA-256 by absolute path

_LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
_LIBRARIES += [*site.getsitepackages(), site.getusersitepackages(), *mumimo_gym.__path__, *mumimo_agents.__path__]
_LIBRARIES.append(str(Path(__file__).parents[1]))
_SAMPLED_BYTES, _BLOCK = 2**30, 2**20
_imported: dict[str, Files] = {}  # the user's modules, by name, as they were when Python read them


@contextlib.contextmanager
def recording(given: Sequence[Any]) -> Iterator[Files]:
    """Hash the files behind `given`, which the `with` block loads. The result is complete after the block."""
    sources = [one.rpartition(":")[0] for one in given if names_code(one)]
    files, before = named_files(given), set(sys.modules)
    yield files
    if sources:
        packages = {source.partition(".")[0] for source in sources if not _is_file(source)}  # even if installed
        for name in (sys.modules.keys() - before) | (sys.modules.keys() & sources) - _imported.keys():
            file = getattr(getattr(sys.modules[name], "__spec__", None), "origin", None)
            if file and Path(file).is_file() and (is_users(file) or name.partition(".")[0] in packages):
                _imported[name] = {file: digest_of(Path(file))}
        for name in _imported.keys() & sys.modules.keys():  # Python does not import them again for a second agent
            files.update(_imported[name])


def named_files(given: Sequence[Any]) -> Files:
    """The hashes of the checkpoints, models, scenario files and Python files that `given` names."""
    code = [one.rpartition(":")[0] for one in given if names_code(one)]
    data = [one for one in given if isinstance(one, str | Path) and not names_code(one) and one not in UNTRAINED]
    paths = map(find_file, [*data, *filter(_is_file, code)])
    return {str(path.resolve()): digest_of(path) for path in paths if path}


def names_code(given: Any) -> bool:
    """Whether it is `file.py:name` or `package.module:name`."""
    return isinstance(given, str) and user_code.is_reference(given)


def fingerprint(files: Files) -> str | None:
    """One hash for all: a single file's own SHA-256, or else that of all their digests, sorted, a line each."""
    if len(digests := sorted(set(files.values()))) < 2:
        return digests[0] if digests else None
    return hashlib.sha256("".join(f"{one}\n" for one in digests).encode()).hexdigest()


def digest_of(path: Path) -> str:
    """The file's SHA-256. Above 1 GiB, it covers only the size and 256 blocks from all over the file."""
    with path.open("rb") as file:
        if (size := path.stat().st_size) <= _SAMPLED_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256(str(size).encode())
        for block in range(256):
            file.seek(block * (size - _BLOCK) // 255)
            digest.update(file.read(_BLOCK))
    return digest.hexdigest()


def is_users(file: str) -> bool:
    """Whether the file belongs to neither this project nor a library."""
    return not file.startswith(("<", *(folder + os.sep for folder in _LIBRARIES)))


def _is_file(source: str) -> bool:
    return source.lower().endswith(".py")
