"""An evaluation as rows of numbers."""

from typing import Any

import numpy as np

from mumimo_train.evaluation.statistics import paired_gain, share_won
from mumimo_train.evaluation.traces import Traces, baseline_of, finals_of, task_of
from mumimo_train.tasks import Task
from mumimo_train.tasks.metrics import Finals


def summarise(traces: Traces) -> list[dict[str, Any]]:
    """One row for each method. Gains and `won` are fractions."""
    task, baseline, rows = task_of(traces), baseline_of(traces)[1][:, -1], []
    for m, method in enumerate(traces.methods):
        finals = finals_of(traces, m)
        gain, margin = paired_gain(finals.scores, baseline, sign=task.score.sign)
        against = {
            "gain": gain,
            "gain_low": None if margin is None else gain - margin,
            "gain_high": None if margin is None else gain + margin,
            "won": share_won(finals.scores, baseline, sign=task.score.sign),
        }
        rows.append(
            {"method": method, task.score.key: float(finals.scores.mean()), **against, **_metrics(task, finals)}
        )
    return rows


def records(traces: Traces) -> list[dict[str, Any]]:
    """One row for each method and instance."""
    task, baseline, rows = task_of(traces), baseline_of(traces)[1][:, -1], []
    for m, method in enumerate(traces.methods):
        finals, key = finals_of(traces, m), task.score.key
        for n, score in enumerate(finals.scores.tolist()):
            gain = paired_gain(np.array([score]), baseline[n : n + 1], sign=task.score.sign)[0]
            scores = {key: score, f"reference_{key}": float(traces.reference_scores[n, -1]), "gain": gain}
            rows.append({"method": method, "instance": n, **scores, **_metrics(task, finals.instance(n))})
    return rows


def _metrics(task: Task, finals: Finals) -> dict[str, float | None]:
    return {metric.key: metric.of(finals) for metric in task.metrics}
