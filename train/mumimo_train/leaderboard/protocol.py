"""What `mumimo benchmark` plays. A released protocol never changes: any change to it needs a new number."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mumimo_gym.radio.scenario import PRESETS
from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.methods import Method
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.resuming import ResumableJob
from mumimo_train.evaluation.workers import Workers

PROTOCOL = 1
INSTANCES = 100
HORIZON = 100
BEAMFORMER = "fastfp"
# The last four measure transfer, so an entry must not train on them.
TASKS: dict[str, dict[str, Any]] = {
    "small": PRESETS["small"],
    "joint": PRESETS["joint"],
    "joint-large": PRESETS["joint-large"],
    "19-cells": {"cells": 19, "users": 38, "rbgs": 14},
    "56-rbgs": PRESETS["joint"] | {"rbgs": 56},
    "20-dbm": PRESETS["joint"] | {"power_dbm": 20},
    "correlated": PRESETS["joint"] | {"delay_profile": "TDL-C", "tx_correlation": 0.7},
}


def play_tasks(methods: list[Method], tasks: Iterable[str], parts: Path, **options: Any) -> dict[str, Evaluation]:
    """Each task's evaluation, kept in the folder `parts` as it grows. `options` are those of `Job`."""
    jobs = {
        task: ResumableJob(Job(methods, TASKS[task], horizon=HORIZON, **options), parts / f"{task}.json")
        for task in tasks
    }
    results = {}
    with Workers() as pool:
        for n, (task, job) in enumerate(jobs.items(), 1):
            try:
                results[task] = job.run(pool, f"[{n}/{len(jobs)}] {task}")
            except Exception as error:
                error.add_note(f"in the task {task}; for an agent that fits only some sizes, name those with --tasks")
                raise
    return results
