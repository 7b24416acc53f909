"""An error as the one line that the command prints."""

import contextlib
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path

from mumimo_train.text import one_line

_OUR_PACKAGES = {"mumimo_gym", "mumimo_agents", "mumimo_train"}


def describe_error(error: BaseException) -> str:
    message = " ".join(str(error).split())
    if type(error) not in (ValueError, TypeError) or not message:
        message = f"{type(error).__name__}: {message}"
    return one_line(" ".join([message, *(f"({note})" for note in getattr(error, "__notes__", []))]))


def _user_line(error: BaseException) -> str | None:
    """The innermost line of the traceback that is in neither this project nor a library."""
    libraries = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<")
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file, package = frame.f_code.co_filename, frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _OUR_PACKAGES and not file.startswith(libraries) and file.endswith(".py"):
            return f"{Path(file).name} line {line}"
    return None


@contextlib.contextmanager
def blamed_on(activity: str) -> Iterator[None]:
    """Note the activity and the user's line on an error. Unlike a traceback, a note survives the trip from a worker."""
    try:
        yield
    except Exception as error:
        place = _user_line(error)
        error.add_note(f"{activity}, at {place}" if place else activity)
        raise
