"""Finds the object that `file.py:name` or `package.module:name` points to."""

import hashlib
import importlib
import inspect
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from mumimo_gym import checks

_REFERENCE = re.compile(r"(?P<source>.+\.[pP][yY]|\w+(\.\w+)*):(?P<name>\w+(\.\w+)*)")


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def find_instance(reference: str) -> Any:
    """Find the object as `find_object` does. If it is a class, make an instance with no arguments."""
    found = find_object(reference)
    return found() if isinstance(found, type) else found


def find_object(reference: str) -> Any:
    """Run the file or import the module, from the working directory, and return the object named."""
    source, _, name = reference.rpartition(":")
    found: Any = _run_file(Path(source).expanduser()) if source.lower().endswith(".py") else _import(source)
    for part in name.split("."):
        if not hasattr(found, part):
            defined = [key for key in dir(found) if key[0] != "_" and not inspect.ismodule(getattr(found, key, None))]
            raise ValueError(f"in {source}: {checks.unknown('name', part, defined)}")
        found = getattr(found, part)
    return found


def check_names_an_object(kind: str, text: str) -> None:
    if text.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"{kind} {text!r} must also name an object in the file, as in {text.rstrip(':') + ':name'!r}")


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise ValueError(f"no file {str(path)!r} (the working directory is {Path.cwd()})")
    path = path.resolve()
    # Named after the whole path, so that a file called random.py or train.py shadows nothing.
    name = f"_mumimo_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = ModuleType(name)
    module.__file__ = str(path)
    _search(path.parent)  # its own imports work as they would in a script
    sys.modules[name] = module
    try:
        # Python's bytecode cache would miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    import cloudpickle  # most programs never get here

    cloudpickle.register_pickle_by_value(module)  # worker processes cannot import that name
    return module


def _import(name: str) -> ModuleType:
    _search(Path.cwd())
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module exists, and one of its own imports is missing
        raise ValueError(f"no module {name!r} is installed or in the working directory {Path.cwd()}") from None


def _search(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
