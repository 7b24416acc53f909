"""Long evaluations that keep their progress in a file.

Instances are played in order, so an unfinished evaluation is an ordinary one with fewer of them.
"""

import time
from dataclasses import replace
from pathlib import Path

from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.traces import unstacked
from mumimo_train.evaluation.workers import Workers

SAVE_SECONDS = 20.0
_MAY_DIFFER = ("instances", "versions")


class ResumableJob:
    """Making one reads what `path` holds so far, and refuses the results of any other job."""

    def __init__(self, job: Job, path: Path) -> None:
        self._job, self._path, self._played = job, path, []
        self._versions = job.settings["versions"]
        if path.exists():
            stored = Evaluation.load(path)
            expected = job.settings | {"methods": tuple(method.label for method in job.plan.methods)}
            found = stored.settings | {"methods": stored.methods}
            found.setdefault("sha256", expected.get("sha256"))  # the first release did not record it
            if different := [key for key in expected if key not in _MAY_DIFFER and found.get(key) != expected[key]]:
                what = "code or weights" if "sha256" in different else different[0]
                raise ValueError(f"{path} is from a run with other {what}. Move it away, or use another --out")
            self._played, self._versions = unstacked(stored), found.get("versions", {})

    @property
    def finished(self) -> bool:
        return len(self._played) >= self._job.instances

    def run(self, pool: Workers, title: str) -> Evaluation:
        """Play what is missing. A file with more instances than the job asks for keeps them."""
        if not self.finished:
            self._play(pool, title)
        return self._result(self._job.instances)

    def _result(self, instances: int) -> Evaluation:
        result = self._job.result(self._played[:instances])
        return replace(result, settings=result.settings | {"versions": self._versions})

    def _play(self, pool: Workers, title: str) -> None:
        for name, version in self._job.settings["versions"].items():  # the result names each that played a part
            earlier = self._versions.get(name, version).split(" and ")
            self._versions = self._versions | {name: " and ".join(dict.fromkeys([*earlier, version]))}
        saved, due = len(self._played), time.monotonic() + SAVE_SECONDS
        try:
            for outcome in self._job.play(pool, saved, title):
                self._played.append(outcome)
                if time.monotonic() >= due:
                    self._result(len(self._played)).save(self._path)
                    saved, due = len(self._played), time.monotonic() + SAVE_SECONDS
        finally:
            if len(self._played) > saved:
                self._result(len(self._played)).save(self._path)
