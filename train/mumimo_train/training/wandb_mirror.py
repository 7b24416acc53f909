"""The process that copies metrics.jsonl to W&B. Arguments: the run folder, the mode, and the seconds to finish in.

The JSON lines are the record, so every start fills W&B from them. Rows are plotted against `episodes`; W&B's own step
only counts upwards, as it would drop rows whose step is rewound.
"""

import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

_CONNECT_SECONDS = 15


def mirror(folder: Path, mode: str, ended: threading.Event) -> None:
    run = None
    if mode == "online":
        try:
            run = _start(folder, "online")
        except Exception as error:
            print(f"W&B is unreachable, so this run logs offline: {error}", flush=True)
    run = run or _start(folder, "offline")
    run.define_metric("episodes")
    run.define_metric("*", step_metric="episodes")
    already_sent = run.summary.get("episodes", -1) if run.resumed else -1
    with (folder / "metrics.jsonl").open("rb") as file:
        unread, last_pass = b"", False
        while not last_pass:
            last_pass = ended.wait(1.0)
            *lines, unread = (unread + file.read()).split(b"\n")
            for row in map(json.loads, lines):
                if row["episodes"] > already_sent:
                    run.log({key: value for key, value in row.items() if value is not None})
    run.finish()


def _start(folder: Path, mode: str) -> Any:
    import wandb

    description = json.loads((folder / "settings.json").read_bytes())
    wandb.teardown()
    # An offline record cannot be continued. The new one holds every row, and the old must not be uploaded as well.
    for old in folder.glob("wandb/offline-run-*"):
        (folder / "wandb/superseded").mkdir(exist_ok=True)
        old.rename(folder / "wandb/superseded" / f"{old.name}-{time.time_ns()}")
    return wandb.init(
        project=description["settings"]["wandb_project"],
        id=description["id"],
        name=folder.name,
        config=description["settings"],
        allow_val_change=True,
        dir=folder,
        resume="allow" if mode == "online" else None,
        settings=wandb.Settings(mode=mode, console="off", init_timeout=_CONNECT_SECONDS),  # type: ignore[arg-type]
    )


def _watch_trainer(ended: threading.Event, seconds: float) -> None:
    """Our input closes when the trainer ends or dies. W&B's `finish` can wait without limit, so it gets `seconds`."""
    while os.read(0, 1):
        pass
    ended.set()
    time.sleep(seconds)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(1)


if __name__ == "__main__":
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    trainer_ended = threading.Event()
    threading.Thread(target=_watch_trainer, args=(trainer_ended, float(sys.argv[3])), daemon=True).start()
    mirror(Path(sys.argv[1]), sys.argv[2], trainer_ended)
