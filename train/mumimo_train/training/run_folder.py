"""A run's folder: its settings, metrics and checkpoints."""

import contextlib
import dataclasses
import json
import math
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

import mumimo_gym as mg
from mumimo_train.files import read_versioned_json, write_atomically
from mumimo_train.training.settings import CHANGEABLE, Settings

FORMAT = "mumimo-run"
FORMAT_VERSION = 1
_LOCK = ".lock"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings_file, self.metrics_file = path / "settings.json", path / "metrics.jsonl"
        self.last, self.curve = path / "last.pt", path / "curve.png"

    def check_unused(self) -> None:
        if self.path.exists() and (not self.path.is_dir() or any(f.name != _LOCK for f in self.path.iterdir())):
            advice = "Add --resume to continue it, or choose" if self.settings_file.exists() else "Choose"
            raise ValueError(f"{self.path} already exists and is never overwritten. {advice} another --out")

    def read_description(self) -> dict[str, Any]:
        if not self.settings_file.is_file():
            raise ValueError(f"nothing to resume: {self.path} holds no {self.settings_file.name}")
        return read_versioned_json(self.settings_file, FORMAT, FORMAT_VERSION, "a run's settings")

    def resumed_settings(self, given: dict[str, Any]) -> Settings:
        """The stored settings, with those of `given` that may change. The others must agree."""
        stored = self.read_description()["settings"]
        before, after = Settings.create(**stored), Settings.create(**stored | given)
        for name in given:
            if name not in CHANGEABLE and getattr(before, name) != getattr(after, name):
                raise ValueError(f"cannot resume with {name}={given[name]!r}: {self.path} has {stored[name]!r}")
        return after

    def describe(self, settings: Settings) -> None:
        """Write the settings. The run's id is drawn once, unless a W&B sweep has chosen it."""
        if self.settings_file.exists():
            run_id = self.read_description()["id"]
        else:
            run_id = os.environ.get("WANDB_RUN_ID") or uuid.uuid4().hex[:12]
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, "id": run_id, "mumimo-gym": mg.__version__}
        text = json.dumps({**content, "settings": dataclasses.asdict(settings)}, indent=2)
        write_atomically(self.settings_file, f"{text}\n".encode())

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when the process dies, so a killed run never blocks its own resumption."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(self.path / _LOCK).acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(f"another process is training in {self.path}") from None
        with held:
            yield

    def read_metrics(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._complete_lines()]

    def keep_metrics(self, rows: int) -> None:
        """Drop the rows after the last checkpoint, which the resumed run writes again."""
        write_atomically(self.metrics_file, b"".join(line + b"\n" for line in self._complete_lines()[:rows]))

    def _complete_lines(self) -> list[bytes]:
        """A kill can leave half of the last one."""
        return self.metrics_file.read_bytes().split(b"\n")[:-1] if self.metrics_file.exists() else []

    def append_metrics(self, row: dict[str, float]) -> None:
        with self.metrics_file.open("a") as file:
            file.write(json.dumps({key: value if math.isfinite(value) else None for key, value in row.items()}) + "\n")
            file.flush()
            os.fsync(file.fileno())
