"""Entries as a ranked table."""

from typing import NamedTuple

import numpy as np

from mumimo_train.evaluation.statistics import bootstrap
from mumimo_train.leaderboard.entry import Entry
from mumimo_train.leaderboard.tracks import Track


class Standing(NamedTuple):
    """Gains over the reference: one for each task, and then one for all."""

    gains: np.ndarray
    ends: np.ndarray | None  # of their 95% intervals, (2, tasks + 1); None for a single instance


def interquartile_mean(values: np.ndarray) -> np.ndarray:
    """Along the first axis, without the lowest and the highest quarter, each rounded down to whole values."""
    cut = len(values) // 4
    return np.sort(values, axis=0)[cut : len(values) - cut].mean(axis=0)


def score(entry: Entry, tasks: list[str], instances: int) -> Standing:
    """On the first `instances`. The bootstrap draws the training seeds and the instances, alike for all tasks."""
    scores = np.stack([entry.events[task].scores[:, :instances] for task in tasks], axis=-1)
    reference = np.stack([entry.events[task].reference_scores[:instances] for task in tasks], axis=-1)
    signs = np.array([entry.track.score(task).sign for task in tasks])

    def gains(seeds: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        by_seed = signs * (scores[seeds][:, chosen] - reference[chosen]).sum(axis=1) / reference[chosen].sum(axis=0)
        return np.append(interquartile_mean(by_seed), interquartile_mean(by_seed.ravel()))

    ends = bootstrap(gains, len(scores), instances) if instances > 1 else None
    return Standing(gains(np.arange(len(scores)), np.arange(instances)), ends)


def standings(
    track: Track, own: list[Entry], shipped: list[Entry], tasks: list[str], instances: int
) -> tuple[list[tuple[str, ...]], str]:
    """The rows and their caption. All are cut to those of the `tasks` and `instances` that every entry has."""
    entries = [*own, *shipped]
    tasks = [task for task in track.events if task in tasks and all(task in entry.events for entry in entries)]
    if not tasks:
        raise ValueError("the results have no task in common, so show them one at a time")
    instances = min(instances, *(entry.shape[1] for entry in entries))
    scores = {entry: score(entry, tasks, instances) for entry in entries}
    rows: list[tuple[str, ...]] = [("agent", "seeds", "all", *tasks)]
    for entry in sorted(entries, key=lambda entry: (not entry.schedules, -scores[entry].gains[-1])):
        *by_task, overall = _cells(scores[entry])
        rows.append((f"{entry.name} (yours)" if entry in own else entry.name, str(entry.shape[0]), overall, *by_task))
    caption = (
        f"Protocol {track.protocol}, {instances} test instances a task. {track.gain} in percent: "
        f"the interquartile mean over training seeds, and in 'all' over tasks too, with a 95% bootstrap interval."
    )
    if instances < track.instances or len(tasks) < len(track.events):
        caption += (
            f" This is a part of the protocol, which has {len(track.events)} tasks of {track.instances} instances."
        )
    return rows, caption


def _cells(found: Standing) -> list[str]:
    cells = [f"{100 * gain:+.1f}" for gain in found.gains]
    if found.ends is None:
        return cells
    return [
        f"{cell} [{100 * low:.1f}, {100 * high:.1f}]" for cell, (low, high) in zip(cells, found.ends.T, strict=True)
    ]
