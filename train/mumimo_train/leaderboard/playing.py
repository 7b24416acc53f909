"""Plays a track."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.player import Loaded
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.resuming import ResumableJob
from mumimo_train.evaluation.workers import Workers
from mumimo_train.leaderboard.tracks import Track
from mumimo_train.tasks import create_task
from mumimo_train.tasks.method import Method


def play_events(
    track: Track,
    methods: list[Method],
    events: Iterable[str],
    parts: Path,
    *,
    instances: int,
    workers: int | None,
    **options: Any,
) -> dict[str, Evaluation]:
    """Each event's evaluation, kept in the folder `parts` as it grows. `options` change what the agents are shown."""
    jobs, results = {}, {}
    loaded: Loaded = {}
    for name in events:
        task, scenario = track.events[name]
        task = create_task(task.name, dataclasses.asdict(task) | options)
        job = Job(task, methods, scenario, instances=instances, workers=workers, loaded=loaded)
        jobs[name] = ResumableJob(job, parts / f"{name}.json")
    with Workers() as pool:
        for n, (name, resumable) in enumerate(jobs.items(), 1):
            try:
                results[name] = resumable.run(pool, f"[{n}/{len(jobs)}] {name}")
            except Exception as error:
                error.add_note(f"in the task {name}; for an agent that fits only some sizes, name those with --tasks")
                raise
    return results
