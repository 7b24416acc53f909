"""The process that copies metrics.jsonl to W&B. Arguments: the run folder, the mode, the trainer's process id, and the
seconds to finish in.

The JSON lines are the record, so every start fills W&B from them, one step of W&B's for each row. Credentials, the
host, and in `auto` the mode are wandb's to resolve.
"""

import json
import os
import sys
import threading
import time
import uuid
from pathlib import Path
from typing import Any

from mumimo_train.files import write_atomically
from mumimo_train.processes import kill_with_children, wait_for_end

FOR_THE_USER = "W&B: "  # the trainer shows the lines of the log that begin so
_CONNECT_SECONDS = 15


def ending_file(folder: Path, trainer: int) -> Path:
    """Where the trainer leaves its exit code."""
    return folder / "wandb" / f"ended-{trainer}"


def mirror(folder: Path, mode: str, ending: Path, ended: threading.Event) -> None:
    import wandb

    own: Any = wandb.setup().settings
    if (mode := own.mode if mode == "auto" else mode) == "disabled":
        return
    description = json.loads((folder / "settings.json").read_bytes())
    description["project"] = description["settings"]["wandb_project"] or own.project or "mumimo-gym"
    description["name"] = own.run_name or folder.name
    run = None
    if mode not in ("offline", "dryrun"):
        try:
            run = _start_online(folder, description, mode)
        except Exception as error:
            _tell(f"this run cannot log online. {error}")
    run = run or _start(folder, description, description["id"], "offline", None)
    run.define_metric("episodes")
    run.define_metric("*", step_metric="episodes")
    already_sent = run.summary.get("_step", -1) + 1 if run.resumed else 0
    with (folder / "metrics.jsonl").open("rb") as file:
        unread, last_pass = b"", False
        while not last_pass:
            last_pass = ended.wait(1.0)
            *lines, unread = (unread + file.read()).split(b"\n")
            for row in map(json.loads, lines[already_sent:]):
                run.log({key: value for key, value in row.items() if value is not None})
            already_sent = max(0, already_sent - len(lines))
    run.finish(exit_code=int(ending.read_text()) if ending.exists() else 1)


def _start_online(folder: Path, description: dict[str, Any], mode: str) -> Any:
    """An id from WANDB_RUN_ID may belong to another run, whose rows would hide ours."""
    import wandb

    claimed, run_id = folder / "wandb" / "run-id", description["id"]
    if claimed.exists() or not description.get("id_given"):
        return _start(folder, description, claimed.read_text() if claimed.exists() else run_id, mode, "allow")
    try:
        run = _start(folder, description, run_id, mode, "never")
    except wandb.errors.UsageError:
        run = _start(folder, description, f"{run_id}-{uuid.uuid4().hex[:4]}", mode, "never")
        _tell(f"the id {run_id} belongs to another run, so this one is {run.id}")
    write_atomically(claimed, run.id.encode())
    return run


def _start(folder: Path, description: dict[str, Any], run_id: str, mode: Any, resume: Any) -> Any:
    import wandb

    wandb.teardown()
    # An offline record cannot be continued. The new one holds every row, and the old must not be uploaded as well.
    for old in folder.glob("wandb/offline-run-*"):
        (folder / "wandb/superseded").mkdir(exist_ok=True)
        old.rename(folder / "wandb/superseded" / f"{old.name}-{time.time_ns()}")
    return wandb.init(
        project=description["project"],
        id=run_id,
        name=description["name"],
        config=description["settings"],
        allow_val_change=True,
        dir=str(folder),
        mode=mode,
        resume=resume,
        settings=wandb.Settings(console="off", init_timeout=_CONNECT_SECONDS),
    )


def _tell(message: str) -> None:
    print(FOR_THE_USER + " ".join(message.split()), flush=True)


def _watch(trainer: int, ending: Path, ended: threading.Event, seconds: float) -> None:
    """W&B's `finish` can wait without limit, so it gets `seconds`."""
    wait_for_end(trainer, ending.exists)
    ended.set()
    time.sleep(seconds)
    kill_with_children(os.getpid())


def _main(folder: str, mode: str, trainer: str, seconds: str) -> None:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    ending, ended = ending_file(Path(folder), int(trainer)), threading.Event()
    threading.Thread(target=_watch, args=(int(trainer), ending, ended, float(seconds)), daemon=True).start()
    mirror(Path(folder), mode, ending, ended)


if __name__ == "__main__":
    _main(*sys.argv[1:])
