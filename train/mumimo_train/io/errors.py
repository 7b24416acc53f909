"""An error as the one line that the command prints."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

from mumimo_train.io.provenance import is_users
from mumimo_train.io.tables import one_line


def describe_error(error: BaseException) -> str:
    message = " ".join(str(error).split())
    if type(error) not in (ValueError, TypeError) or not message:
        message = f"{type(error).__name__}: {message}"
    return one_line(" ".join([message, *(f"({note})" for note in getattr(error, "__notes__", []))]))


def _user_line(error: BaseException) -> str | None:
    """The innermost line of the traceback that is in neither this project nor a library."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if is_users(file := frame.f_code.co_filename) and file.endswith(".py"):
            return f"{Path(file).name} line {line}"
    return None


@contextlib.contextmanager
def blamed_on(activity: str) -> Iterator[None]:
    """Note the activity and the user's line on an error. Unlike a traceback, a note survives the trip from a worker."""
    try:
        yield
    except (StopIteration, SystemExit) as error:  # they would end a loop or the program as if it were done
        failure = RuntimeError(f"the code raised {error!r}")
        _note(failure.with_traceback(error.__traceback__), activity)
        raise failure from None
    except Exception as error:
        _note(error, activity)
        raise


def _note(error: Exception, activity: str) -> None:
    place = _user_line(error)
    error.add_note(f"{activity}, at {place}" if place else activity)
