"""Keeps helper processes from outliving the one that started them."""

import contextlib
import time

import psutil


def wait_for_end(pid: int) -> None:
    """It polls, as a thread that blocks on a pipe can hang imports on Windows."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
