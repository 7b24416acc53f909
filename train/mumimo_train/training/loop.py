"""The training loop."""

import contextlib
import dataclasses
import time
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from mumimo_agents import checkpoints
from mumimo_agents.stored import BEST
from mumimo_train.files import check_writable, write_atomically
from mumimo_train.training import wandb_link
from mumimo_train.training.curve import save_curve
from mumimo_train.training.learners import Learner, create_learner
from mumimo_train.training.run_folder import RunFolder
from mumimo_train.training.settings import Settings
from mumimo_train.training.team import Metrics, assemble


def train(given: dict[str, Any], out: Path, *, resume: bool = False) -> float | None:
    """Train with the `given` settings. Returns the best validation gain, or None in a process that does not lead."""
    folder = RunFolder(out)
    with contextlib.ExitStack() as stack:
        settings = folder.resumed_settings(given) if resume else Settings.create(**given)
        mode = wandb_link.choose_mode(settings.wandb)
        team = stack.enter_context(assemble(settings.device, settings.threads))
        stack.enter_context(torch.random.fork_rng(devices=[]))
        torch.default_generator.manual_seed(settings.seed)
        learner = create_learner(settings, team)

        recorder = saved = None
        if team.leads:
            if not resume:
                folder.check_unused()
            check_writable("--out", folder.settings_file)
            stack.enter_context(folder.locked())
            if not resume:
                folder.check_unused()  # another process may have come first
            saved = _read_training_state(folder.last) if folder.last.exists() else None
        if saved := team.from_leader(saved):
            learner.episodes, learner.updates = saved["episodes"], saved["updates"]
            learner.restore(saved["learner"])
        if team.leads:
            recorder = stack.enter_context(contextlib.closing(_Recorder(folder, learner, saved)))
            stack.enter_context(wandb_link.mirrored(folder.path, mode))
            recorder.begin()

        while learner.episodes < settings.episodes:
            before, began = learner.episodes, time.perf_counter()
            metrics = learner.update()
            learner.updates += 1
            if recorder:
                metrics["episodes_per_second"] = (learner.episodes - before) / (time.perf_counter() - began)
                stages = [count * settings.validations // settings.episodes for count in (before, learner.episodes)]
                recorder.record(metrics, validate=stages[0] != stages[1])
        return recorder.best if recorder else None


def _read_training_state(path: Path) -> dict[str, Any]:
    content = checkpoints.read(path)
    if "training" not in content:
        raise ValueError(f"{path} holds weights but no training state, so the run cannot be resumed")
    return content["training"]


class _Recorder:
    """Validates, logs and saves. The last checkpoint is written last, so whatever it counts is on disk."""

    def __init__(self, folder: RunFolder, learner: Learner, saved: dict[str, Any] | None) -> None:
        self._folder, self._learner, self._settings = folder, learner, learner.settings
        saved = saved or {"best": None, "rows": 0, "seconds": 0.0}
        self.best, self._rows, seconds = saved["best"], saved["rows"], saved["seconds"]
        self._saved_at = time.perf_counter()
        self._began = self._saved_at - seconds
        self._bar: Any = None
        folder.describe(self._settings)
        folder.keep_metrics(self._rows)

    def begin(self) -> None:
        self._bar = tqdm(total=self._settings.episodes, initial=self._learner.episodes, unit="episode", smoothing=0)
        if self._rows == 0:
            self.record({}, validate=True)

    def record(self, metrics: Metrics, *, validate: bool) -> None:
        learner = self._learner
        if validate:
            metrics |= learner.validate()
        seconds = time.perf_counter() - self._began
        self._folder.append_metrics({"episodes": learner.episodes, "seconds": seconds, **metrics})
        self._rows += 1
        if validate:
            gain = metrics["validation/gain"]
            if self.best is None or gain > self.best:
                self.best = gain
                self._save(BEST, seconds, validation_gain=gain)
            self._bar.set_postfix_str(f"validation gain {gain:+.2%}, best {self.best:+.2%}", refresh=False)
            title = f"{self._settings.learner} on {', '.join(Path(name).name for name in self._settings.scenario)}"
            save_curve(self._folder.read_metrics(), title, self._folder.curve)
        if validate or time.perf_counter() - self._saved_at >= self._settings.checkpoint_seconds:
            counts = {"episodes": learner.episodes, "updates": learner.updates, "rows": self._rows, "seconds": seconds}
            self._save(
                self._folder.last.name, seconds, training={**counts, "best": self.best, "learner": learner.state()}
            )
            self._saved_at = time.perf_counter()
        self._bar.update(min(learner.episodes, self._settings.episodes) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _save(self, name: str, seconds: float, **extras: Any) -> None:
        path, learner = self._folder.path / name, self._learner
        if exported := learner.export():
            write_atomically(path.with_suffix(".zip"), exported)
        about = {"settings": dataclasses.asdict(self._settings), "episodes": learner.episodes, "seconds": seconds}
        write_atomically(path, checkpoints.encode(learner.network, **about, **extras))
