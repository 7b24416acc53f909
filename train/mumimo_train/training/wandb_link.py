"""Mirrors a run's metrics to W&B from a process of its own, so that nothing W&B does can stall or end the run."""

import contextlib
import importlib.util
import netrc
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from mumimo_agents.stored import require_extra

FINISH_SECONDS = 30.0  # how long W&B gets after the run has ended


def choose_mode(setting: str) -> str:
    """`online`, `offline` or `off`."""
    if setting == "auto":
        if importlib.util.find_spec("wandb") is None:
            return "off"
        asked = os.environ.get("WANDB_MODE", "online")
        return "off" if asked == "disabled" else "online" if asked == "online" and _has_key() else "offline"
    if setting != "off":
        require_extra("wandb", f"--wandb {setting}")
    return setting


@contextlib.contextmanager
def mirrored(folder: Path, mode: str) -> Iterator[None]:
    """Keep the mirror running meanwhile. It finishes when its input closes, even if this process is killed."""
    if mode == "off":
        yield
        return
    if mode == "online" and not _has_key():
        print("W&B: no key is set (WANDB_API_KEY, or `wandb login`), so this run logs offline.", file=sys.stderr)
        mode = "offline"
    script = Path(__file__).with_name("wandb_mirror.py")
    command = [sys.executable, "-P", str(script), str(folder.resolve()), mode, str(FINISH_SECONDS)]
    with (folder / "wandb.log").open("ab") as log:
        # Its own session keeps Ctrl-C from cutting it short.
        mirror = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)
    try:
        yield
    finally:
        try:
            mirror.communicate(timeout=FINISH_SECONDS + 5)
        except subprocess.TimeoutExpired:
            for process in [*psutil.Process(mirror.pid).children(recursive=True), mirror]:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            mirror.wait()
        _report(folder, mirror.returncode)


def _report(folder: Path, status: int) -> None:
    if status != 0:
        print(
            f"W&B did not get every row (see {folder / 'wandb.log'}). They are all in metrics.jsonl, and the same "
            f"command with --resume sends them again.",
            file=sys.stderr,
        )
    for record in sorted(folder.glob("wandb/offline-run-*")):
        print(f"W&B: logged offline. To upload: wandb sync {shlex.quote(str(record))}", file=sys.stderr)


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False
