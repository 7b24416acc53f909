"""An evaluation as rows of numbers. None stands for a figure that the data cannot give."""

from typing import Any

import numpy as np

from mumimo_train.evaluation.statistics import mean_interval, paired_gain, share_won
from mumimo_train.evaluation.traces import Traces, baseline_of, finals_of, scored, task_of
from mumimo_train.tasks import Task
from mumimo_train.tasks.metrics import Finals

_COMPARED = ("gain", "gain_low", "gain_high", "difference", "difference_low", "difference_high", "won")


def summarise(traces: Traces) -> list[dict[str, Any]]:
    """One row for each method, over the instances that have a score. Gains and `won` are fractions."""
    task, kept = task_of(traces), scored(traces)
    key, baseline, rows = task.score.key, baseline_of(traces)[1][kept, -1], []
    for m, method in enumerate(traces.methods):
        finals = finals_of(traces, m)
        figures: list[Any] = [None] * (2 + len(_COMPARED))
        if kept.any():
            scores, sign = finals.scores[kept], task.score.sign
            compared = *paired_gain(scores, baseline, sign=sign), *mean_interval(scores - baseline)
            figures = [float(scores.mean()), float(baseline.mean()), *compared, share_won(scores, baseline, sign=sign)]
        row = dict(zip((key, f"reference_{key}", *_COMPARED), figures, strict=True))
        rows.append({"method": method, **row, **_metrics(task, finals)})
    return rows


def records(traces: Traces) -> list[dict[str, Any]]:
    """One row for each method and instance."""
    task, baseline, rows = task_of(traces), baseline_of(traces)[1][:, -1], []
    names = (task.score.key, f"reference_{task.score.key}", "gain", "difference")
    for m, method in enumerate(traces.methods):
        finals = finals_of(traces, m)
        for n, (score, other) in enumerate(zip(finals.scores.tolist(), baseline.tolist(), strict=True)):
            gain = paired_gain(np.array([score]), np.array([other]), sign=task.score.sign).value
            figures = (
                dict.fromkeys(names)
                if np.isnan(score)
                else zip(names, (score, other, gain, score - other), strict=True)
            )
            rows.append({"method": method, "instance": n, **dict(figures), **_metrics(task, finals.instance(n))})
    return rows


def _metrics(task: Task, finals: Finals) -> dict[str, float | None]:
    return {metric.key: metric.of(finals) for metric in task.metrics}
