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
    """The mean along the first axis, without the lowest and the highest quarter, each rounded down."""
    cut = len(values) // 4
    return np.sort(values, axis=0)[cut : len(values) - cut].mean(axis=0)


def score(entry: Entry, tasks: list[str], instances: int) -> Standing:
    """Score an entry on the first `instances`. The bootstrap draws seeds and instances, alike for all tasks."""
    scores = np.stack([entry.events[task].scores[:, :instances] for task in tasks], axis=-1)
    reference = np.stack([entry.events[task].reference_scores[:instances] for task in tasks], axis=-1)
    signs = np.array([entry.track.score(task).sign for task in tasks])

    def gains(seeds: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        totals = reference[chosen].sum(axis=0)  # 0 if no frame of a few instances is late, which gives no gain
        by_seed = signs * (scores[seeds][:, chosen] - reference[chosen]).sum(axis=1) / np.where(totals, totals, np.nan)
        by_seed += 0.0  # turns −0 into 0
        return np.append(interquartile_mean(by_seed), interquartile_mean(by_seed.ravel()) if totals.all() else np.nan)

    ends = bootstrap(gains, len(scores), instances) if instances > 1 else None
    return Standing(gains(np.arange(len(scores)), np.arange(instances)), ends)


def standings(
    track: Track, own: list[Entry], shipped: list[Entry], tasks: list[str], instances: int
) -> tuple[list[tuple[str, ...]], str]:
    """The rows and their caption. All are cut to those of the `tasks` and `instances` that every entry has."""
    full = [*own, *(entry for entry in shipped if entry.competes)]
    tasks = [task for task in track.events if task in tasks and all(task in entry.events for entry in full)]
    if not tasks:
        raise ValueError("the results have no task in common, so show them one at a time")
    # A shipped row that is there for scale may lack tasks that would take too long.
    played = {entry: [task for task in tasks if task in entry.events] for entry in (*own, *shipped)}
    instances = min(instances, *(entry.shape[1] for entry in played))
    scores = {entry: score(entry, its_tasks, instances) for entry, its_tasks in played.items() if its_tasks}
    rows: list[tuple[str, ...]] = [("agent", "seeds", "all", *tasks, *(["µs/decision"] if track.timed else []))]
    for entry in sorted(scores, key=lambda entry: (not entry.competes, -np.nan_to_num(scores[entry].gains[-1]))):
        *by_task, overall = _cells(scores[entry])
        cells = dict(zip(played[entry], by_task, strict=True))
        name = f"{entry.name} (yours)" if entry in own else entry.name
        row = name, str(entry.shape[0]), overall if played[entry] == tasks else "", *(cells.get(t, "") for t in tasks)
        rows.append((*row, _time_range(entry, played[entry])) if track.timed else row)
    caption = (
        f"Protocol {track.protocol}, {instances} test instances a task. {track.gain} in percent, so higher is better: "
        f"the interquartile mean over training seeds, and in 'all' over tasks too, with a 95% bootstrap interval."
    )
    if track.timed:
        caption += " The times are those of the quickest and the slowest task, on the machine that played the row."
    if instances < track.instances or len(tasks) < len(track.events):
        caption += (
            f" This is a part of the protocol, which has {len(track.events)} tasks of {track.instances} instances."
        )
    return rows, caption


def _time_range(entry: Entry, tasks: list[str]) -> str:
    times = [1e6 * entry.events[task].decision_seconds.mean() for task in tasks]
    return "–".join(dict.fromkeys(f"{time:.0f}" for time in (min(times), max(times))))


def _cells(found: Standing) -> list[str]:
    ends = np.full((2, len(found.gains)), np.nan) if found.ends is None else found.ends
    return [
        "n/a" if np.isnan(gain) else f"{gain:+.1f}" + ("" if np.isnan(low) else f" [{low:.1f}, {high:.1f}]")
        for gain, low, high in zip(100 * found.gains, *100 * ends, strict=True)
    ]
