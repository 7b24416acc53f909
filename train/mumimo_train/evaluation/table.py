"""An evaluation as a text table."""

from typing import Any

from mumimo_train.evaluation.summary import summarise
from mumimo_train.evaluation.traces import Traces, baseline_of, task_of
from mumimo_train.tables import align
from mumimo_train.tasks import Task
from mumimo_train.text import one_line


def format_table(traces: Traces) -> str:
    task, (name, baseline) = task_of(traces), baseline_of(traces)
    score, over = task.score, name if "against" in traces.settings else f"the reference, {name}"
    mean = f"{score.show(baseline[:, -1].mean())} {score.unit}".rstrip()
    legend = f"Gains are over {one_line(over)}, whose mean {score.name} is {mean}."
    if not score.higher_is_better:
        lower = [score.name, *(metric.title for metric in task.metrics if not metric.higher_is_better)]
        legend += f" A gain is a fall.\nLower is better for: {', '.join(lower)}."
    header = ("method", f"mean {score.name}", "gain", "95% interval", "won", *(metric.title for metric in task.metrics))
    return "\n".join([title(traces), legend, "", align([header, *(_cells(task, row) for row in summarise(traces))])])


def title(traces: Traces) -> str:
    (instances, points), settings = traces.reference_scores.shape, traces.settings
    task = task_of(traces)
    steps, what = f"{points - 1} {task.step}s", ", ".join(filter(None, [settings["scenario"], task.variant]))
    return one_line(f"{what}: {instances} {settings['split']} instances, {steps}")


def format_interval(row: dict[str, Any]) -> str:
    return "n/a" if row["gain_low"] is None else f"[{row['gain_low']:+.2%}, {row['gain_high']:+.2%}]"


def _cells(task: Task, row: dict[str, Any]) -> tuple[str, ...]:
    against = f"{row['gain']:+.2%}", format_interval(row), f"{row['won']:.0%}"
    others = ("n/a" if row[metric.key] is None else metric.show(row[metric.key]) for metric in task.metrics)
    return row["method"], task.score.show(row[task.score.key]), *against, *others
