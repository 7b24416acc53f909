"""An evaluation as a figure."""

from typing import Any

import numpy as np

from mumimo_gym.palette import COLOURS
from mumimo_train.evaluation.statistics import paired_gain
from mumimo_train.evaluation.table import title
from mumimo_train.evaluation.traces import Traces, baseline_of, task_of
from mumimo_train.figures import plain_label

_ZERO = {"color": "black", "linestyle": "--", "linewidth": 1}


def draw(traces: Traces) -> Any:
    """Three panels: the mean score by step, the gain by step with its interval, and the final gain."""
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    task, (name, baseline) = task_of(traces), baseline_of(traces)
    figure = Figure(figsize=(14, max(4.4, 0.3 * len(traces.methods) + 1.5)), layout="constrained")
    curves, by_step, finals = figure.subplots(1, 3, width_ratios=(5, 5, 3))
    labels, lines = [plain_label(method) for method in traces.methods], []
    for n, scores in enumerate(traces.scores):
        style: dict[str, Any] = {"color": COLOURS[n % len(COLOURS)], "marker": "osD^vP"[n % 6]}
        marks = {"markevery": (0.03 * n % 0.2, 0.2), "markersize": 5}
        paired = [paired_gain(*pair, sign=task.score.sign) for pair in zip(scores.T, baseline.T, strict=True)]
        gain, margin = np.array(paired, dtype=float).T
        lines += curves.plot(scores.mean(axis=0), **marks, **style)
        by_step.plot(gain, **marks, **style)
        by_step.fill_between(range(len(gain)), gain - margin, gain + margin, color=style["color"], alpha=0.2, lw=0)
        finals.errorbar(gain[-1], n, xerr=paired[-1][1], capsize=4, **style)
    lines += curves.plot(traces.reference_scores.mean(axis=0), **_ZERO)
    curves.legend(lines, [*labels, "reference"], frameon=False)
    unit = f" ({task.score.unit})" if task.score.unit else ""
    curves.set(xlabel=task.step, ylabel=f"mean {task.score.name}{unit}")
    by_step.axhline(0, **_ZERO)
    by_step.set(xlabel=task.step, ylabel=f"gain over {plain_label(name)}")
    finals.axvline(0, **_ZERO)
    finals.set_yticks(range(len(labels)), labels)
    finals.set(xlabel="final gain, with 95% interval", ylim=(len(labels) - 0.5, -0.5))
    for axes in (curves, by_step):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axis in (by_step.yaxis, finals.xaxis):
        axis.set_major_formatter(PercentFormatter(1.0))
    finals.locator_params(axis="x", nbins=5)
    figure.suptitle(title(traces), parse_math=False)
    return figure
