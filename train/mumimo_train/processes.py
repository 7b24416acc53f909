"""Keeps helper processes from outliving the one that started them."""

import contextlib
import time
from collections.abc import Callable

import psutil


def wait_for_end(pid: int, done: Callable[[], bool] = lambda: False) -> None:
    """Or until `done`. It polls, as a thread that blocks on a pipe can hang imports on Windows."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while not done() and process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)


def kill_with_children(pid: int) -> None:
    """The children first, so that a process can end itself this way."""
    parent = psutil.Process(pid)
    for process in [*parent.children(recursive=True), parent]:
        with contextlib.suppress(psutil.Error):
            process.kill()
