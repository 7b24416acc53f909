"""What the leading process does after each update."""

import math
import time
import warnings
from typing import Any

from tqdm import tqdm

from mumimo_agents import checkpoints
from mumimo_agents.stored import BEST
from mumimo_train.files import write_atomically
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.curve import save_curve
from mumimo_train.training.registry import stored_settings
from mumimo_train.training.run_folder import RunFolder, Sources
from mumimo_train.training.team import Metrics
from mumimo_train.training.validation import Validation


class Recorder:
    """Validates, logs and saves. The last checkpoint is written last, so whatever it counts is on disk."""

    def __init__(self, folder: RunFolder, algorithm: Algorithm, saved: dict[str, Any] | None, sources: Sources) -> None:
        self._folder, self._algorithm, self._settings = folder, algorithm, algorithm.settings
        self._validation = Validation(algorithm)
        saved = saved or {"best": None, "rows": 0, "seconds": 0.0}
        self.best, self._rows, seconds = saved["best"], saved["rows"], saved["seconds"]
        self._saved_at = time.perf_counter()
        self._began = self._saved_at - seconds
        self._bar: Any = None
        self._warned = False
        folder.describe(self._settings, sources)
        folder.keep_metrics(self._rows)

    def begin(self) -> None:
        self._bar = tqdm(total=self._settings.episodes, initial=self._algorithm.episodes, unit="episode", smoothing=0)
        if self._rows == 0:
            self.record({}, validate=True)

    def record(self, metrics: Metrics, *, validate: bool) -> None:
        algorithm, settings = self._algorithm, self._settings
        self._check_finite(metrics)
        if validate:
            metrics |= self._validation.metrics()
        seconds = time.perf_counter() - self._began
        self._folder.append_metrics({"episodes": algorithm.episodes, "seconds": seconds, **metrics})
        self._rows += 1
        if validate:
            gain = metrics["validation/gain"]
            if self.best is None or gain > self.best:
                self.best = gain
                self._save(BEST, seconds, validation_gain=gain)
            self._bar.set_postfix_str(f"validation gain {gain:+.2%}, best {self.best:+.2%}", refresh=False)
            title = f"{settings.learner} on {', '.join(dict.fromkeys(settings.scenario_names()))}"
            save_curve(self._folder.read_metrics(), title, self._validation.best_heuristic, self._folder.curve)
        if validate or time.perf_counter() - self._saved_at >= settings.checkpoint_seconds:
            counts = {"episodes": algorithm.episodes, "updates": algorithm.updates, "rows": self._rows}
            state = {**counts, "seconds": seconds, "best": self.best, "learner": algorithm.state()}
            self._save(self._folder.last.name, seconds, training=state)
            self._saved_at = time.perf_counter()
        self._bar.update(min(algorithm.episodes, settings.episodes) - self._bar.n)

    def finish(self) -> float:
        """The best validation gain."""
        rows = self._folder.read_metrics()
        if rows and rows[0]["episodes"] == 0 and rows[0]["validation/gain"] == self.best:
            warnings.warn(
                f"training has not improved on the untrained network, which is what {BEST} holds", stacklevel=1
            )
        return self.best

    def _check_finite(self, metrics: Metrics) -> None:
        """Before anything is saved, so that the last checkpoint stays usable."""
        advice = f"after {self._algorithm.episodes} episodes. Try a lower --learning-rate"
        if not all(parameter.isfinite().all() for parameter in self._algorithm.network.parameters()):
            raise ValueError(f"the weights are no longer finite {advice}")
        watched = [key for key in metrics if key.startswith("loss/") or key == "train/gradient_norm"]
        if not self._warned and (broken := [key for key in watched if not math.isfinite(metrics[key])]):
            self._warned = True
            warnings.warn(f"an update taught nothing, as {broken[0]} is not finite {advice}", stacklevel=1)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _save(self, name: str, seconds: float, **extras: Any) -> None:
        path, algorithm = self._folder.path / name, self._algorithm
        for ending, content in algorithm.export().items():
            write_atomically(path.with_name(path.stem + ending), content)
        about = {"settings": stored_settings(self._settings), "episodes": algorithm.episodes, "seconds": seconds}
        write_atomically(path, checkpoints.encode(algorithm.network, **about, **extras))
