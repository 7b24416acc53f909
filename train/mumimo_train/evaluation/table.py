"""An evaluation as a text table."""

from collections.abc import Callable
from typing import Any

from mumimo_train.evaluation.summary import summarise
from mumimo_train.evaluation.traces import Traces, baseline_of, scored, task_of
from mumimo_train.tables import align
from mumimo_train.tasks.metrics import Score
from mumimo_train.text import one_line

BETTER = "(better is)"  # begins the header's second line


def format_table(traces: Traces) -> str:
    """A further column is left out if no method has a figure in it."""
    task, summary, name = task_of(traces), summarise(traces), baseline_of(traces)[0]
    score, over = task.score, one_line(name if "against" in traces.settings else f"the reference, {name}")
    mean = summary[0][f"reference_{score.key}"]
    legend = f"Gains are over {over}, whose mean {score.name} is {f'{_shown(score.show, mean)} {score.unit}'.rstrip()}."
    if mean == 0:
        legend += " No gain can be given as a share of 0, so the table has the differences."
    elif not score.higher_is_better:
        legend += " A gain is a fall."
    metrics = [metric for metric in task.metrics if any(row[metric.key] is not None for row in summary)]
    change, change_is_good = ("difference", score.higher_is_better) if mean == 0 else ("gain", True)
    header = ("method", f"mean {score.name}", change, "95% interval", "won", *(metric.title for metric in metrics))
    directions = (score.higher_is_better, change_is_good, None, True, *(one.higher_is_better for one in metrics))
    rows = [header, (BETTER, *("" if up is None else "higher" if up else "lower" for up in directions))]
    for row in summary:
        others = (_shown(metric.show, row[metric.key]) for metric in metrics)
        compared = *change_cells(row, score), _shown("{:.0%}".format, row["won"])
        rows.append((row["method"], _shown(score.show, row[score.key]), *compared, *others))
    return "\n".join([title(traces), legend, "", align(rows)])


def title(traces: Traces) -> str:
    (instances, points), settings = traces.reference_scores.shape, traces.settings
    task, empty = task_of(traces), (~scored(traces)).sum()
    steps, what = f"{points - 1} {task.step}s", ", ".join(filter(None, [settings["scenario"], task.variant]))
    note = f" ({empty} had no packet to score, and are left out of the mean)" if empty else ""
    return one_line(f"{what}: {instances} {settings['split']} instances{note}, {steps}")


def change_cells(row: dict[str, Any], score: Score) -> tuple[str, str]:
    """The gain and its interval; or where the reference scores 0, the difference and its interval."""
    key = "difference" if row[f"reference_{score.key}"] == 0 else "gain"

    def show(value: float) -> str:
        return f"{value:+.2%}" if key == "gain" else ("-" if value < 0 else "+") + score.show(abs(value))

    low, high = row[f"{key}_low"], row[f"{key}_high"]
    return _shown(show, row[key]), "n/a" if low is None else f"[{show(low)}, {show(high)}]"


def _shown(show: Callable[[float], str], value: float | None) -> str:
    return "n/a" if value is None else show(value)
