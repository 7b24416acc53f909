"""Mirrors a run's metrics to W&B from a process of its own, so that nothing W&B does can stall or end the run."""

import contextlib
import importlib.util
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from mumimo_agents.stored import require_extra
from mumimo_train.files import write_atomically
from mumimo_train.processes import kill_with_children
from mumimo_train.training import wandb_mirror

FINISH_SECONDS = 30.0  # how long W&B gets after the run has ended
_FAILED, _INTERRUPTED = 1, 255  # W&B's exit codes


def choose_mode(setting: str) -> str:
    """`auto` leaves the choice to wandb, if that is installed."""
    if setting == "auto" and importlib.util.find_spec("wandb") is None:
        return "off"
    if setting != "off":
        require_extra("wandb", f"--wandb {setting}")
    return setting


@contextlib.contextmanager
def mirrored(folder: Path, mode: str) -> Iterator[None]:
    """Keep the mirror running meanwhile. It finishes even if this process is killed."""
    if mode == "off":
        yield
        return
    arguments = map(str, (folder.resolve(), mode, os.getpid(), FINISH_SECONDS))
    log, ending = folder / "wandb.log", wandb_mirror.ending_file(folder, os.getpid())
    ending.unlink(missing_ok=True)
    with log.open("ab") as output:
        begin = output.tell()
        # Its own session keeps Ctrl-C from cutting it short, and without a terminal wandb never prompts.
        mirror = subprocess.Popen(
            [sys.executable, "-P", "-m", wandb_mirror.__name__, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    exit_code = _FAILED
    try:
        yield
        exit_code = 0
    except KeyboardInterrupt:
        exit_code = _INTERRUPTED
        raise
    finally:
        with contextlib.suppress(OSError):  # on a full disk, the mirror is stopped below
            write_atomically(ending, str(exit_code).encode())
        try:
            mirror.wait(FINISH_SECONDS + 5)
        except subprocess.TimeoutExpired:
            kill_with_children(mirror.pid)
        ending.unlink(missing_ok=True)
        _report(log, begin, mirror.wait())


def _report(log: Path, begin: int, status: int) -> None:
    for line in log.read_bytes()[begin:].decode(errors="replace").splitlines():
        if line.startswith(wandb_mirror.FOR_THE_USER):
            print(line, file=sys.stderr)
    if status != 0:
        print(
            f"W&B did not get every row (see {log}). They are all in metrics.jsonl, and the same command with "
            f"--resume sends them again.",
            file=sys.stderr,
        )
    for record in sorted(log.parent.glob("wandb/offline-run-*")):
        print(f"W&B: logged offline. To upload: wandb sync {shlex.quote(str(record))}", file=sys.stderr)
