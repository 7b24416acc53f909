"""Shows a run on W&B. metrics.jsonl is the record, so W&B gets its rows, and no failure of W&B's ends the run."""

import contextlib
import importlib.util
import os
import sys
import time
import uuid
from collections.abc import Iterator
from typing import Any

from mumimo_agents.stored import require_extra
from mumimo_train.io.files import write_atomically
from mumimo_train.io.tables import one_line
from mumimo_train.training.run_folder import Row, RunFolder

CONNECT_SECONDS, FINISH_SECONDS = 15.0, 30.0
_FAILED, _INTERRUPTED = 1, 255  # W&B's exit codes


def choose_mode(setting: str) -> str:
    """Return the mode for `--wandb`. `auto` leaves the choice to wandb, and is `off` if that is not installed."""
    if setting == "auto" and importlib.util.find_spec("wandb") is None:
        return "off"
    if setting != "off":
        require_extra("wandb", f"--wandb {setting}")
    return setting


class Board:
    """Sends rows to a W&B `run`, if there is one. `sent` counts the rows that the run has."""

    def __init__(self) -> None:
        self.run: Any = None
        self.sent = 0
        self._best: Row = {}

    def show(self, rows: list[Row], best: Row) -> None:
        if self.run is None:
            return
        with self.surviving():
            for row in rows[self.sent :]:
                self.run.log(row)
            self.sent = max(self.sent, len(rows))
            if best is not self._best:
                self._best = best
                kept = [key for key in best if key.startswith("validation/") or key == "episodes"]
                self.run.summary.update({f"best/{key.removeprefix('validation/')}": best[key] for key in kept})

    @contextlib.contextmanager
    def surviving(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:  # wandb exits if its service has failed
            self.run = None
            _tell(f"did not get every row ({error}). They are all in metrics.jsonl, and --resume sends them again.")


@contextlib.contextmanager
def opened(folder: RunFolder, mode: str) -> Iterator[Board]:
    """Start a W&B run, and finish it afterwards. One that the caller has open is used instead, and is left open."""
    board, ours, exit_code = Board(), None, _FAILED
    if mode != "off":
        with board.surviving():
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
            import wandb

            description = folder.read_description()
            if (run := wandb.run) is not None:
                changes = {key: value for key, value in description["settings"].items() if run.config.get(key) != value}
                run.config.update(changes, allow_val_change=True)
            elif (run := (ours := _start(folder, description, mode))) is not None:
                board.sent = run.summary.get("_step", -1) + 1 if run.resumed else 0
            if run is not None:
                for name in ("train/*", "loss/*", "validation/*", "episodes_per_second", "seconds"):
                    run.define_metric(name, step_metric="episodes")
            board.run = run
    try:
        yield board
        exit_code = 0
    except KeyboardInterrupt:
        exit_code = _INTERRUPTED
        raise
    finally:
        if ours is not None:
            with board.surviving():
                ours.finish(exit_code)


def _start(folder: RunFolder, description: dict[str, Any], mode: str) -> Any:
    """Start the run online if possible, and else offline. wandb resolves the credentials, the host and `auto`."""
    import wandb

    own: Any = wandb.setup().settings
    if (mode := own.mode if mode == "auto" else mode) == "disabled":
        return None
    # An offline record cannot be continued. The new one holds every row, and the old must not be uploaded as well.
    for old in folder.path.glob("wandb/offline-run-*"):
        (folder.path / "wandb/superseded").mkdir(exist_ok=True)
        old.rename(folder.path / "wandb/superseded" / f"{old.name}-{time.time_ns()}")
    limits: Any = {"init_timeout": CONNECT_SECONDS, "finish_timeout": FINISH_SECONDS, "finish_timeout_raises": True}
    options: Any = {
        "project": description["settings"]["wandb_project"] or own.project or "mumimo-gym",
        "name": own.run_name or folder.path.resolve().name,
        "config": description["settings"],
        "allow_val_change": True,
        "dir": str(folder.path.resolve()),
        "settings": wandb.Settings(console="off", **limits),
    }
    if mode not in ("offline", "dryrun"):
        try:
            if _logged_in(own, mode):
                return _start_online(folder, description, options | {"mode": mode})
            _tell("this run logs offline. To log online, run: wandb login")
        except Exception as error:
            _tell(f"this run logs offline. {error}")
            wandb.teardown()  # a start that failed keeps the run's id in use
    return wandb.init(id=description["id"], mode="offline", **options)


def _logged_in(own: Any, mode: str) -> bool:
    """Whether wandb has a key. Without one, `wandb.init` would prompt for it."""
    import wandb

    usual, own.mode = own.mode, mode  # after `wandb offline`, no login would be looked for
    try:
        return wandb.login(prompt=False, verify=False)
    finally:
        own.mode = usual


def _start_online(folder: RunFolder, description: dict[str, Any], options: dict[str, Any]) -> Any:
    """Start or resume under the run's id. One from WANDB_RUN_ID that belongs to another run gets a suffix."""
    import wandb

    claimed, run_id = folder.path / "wandb" / "run-id", description["id"]
    if claimed.exists() or not description.get("id_given"):
        return wandb.init(
            id=claimed.read_text(encoding="utf-8") if claimed.exists() else run_id, resume="allow", **options
        )
    try:
        run = wandb.init(id=run_id, resume="never", **options)
    except wandb.errors.UsageError:
        run = wandb.init(id=f"{run_id}-{uuid.uuid4().hex[:4]}", resume="never", **options)
        _tell(f"the id {run_id} belongs to another run, so this one is {run.id}")
    write_atomically(claimed, run.id.encode())
    return run


def _tell(message: str) -> None:
    print(f"W&B: {one_line(' '.join(message.split()))}", file=sys.stderr)
