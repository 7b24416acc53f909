"""An evaluation as a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mumimo_gym.palette import COLOURS
from mumimo_train.evaluation.statistics import mean_interval, paired_gain
from mumimo_train.evaluation.table import title
from mumimo_train.evaluation.traces import Traces, baseline_of, finals_of, scored, task_of
from mumimo_train.figures import plain_label
from mumimo_train.tasks.metrics import Score

_ZERO = {"color": "black", "linestyle": "--", "linewidth": 1}


def draw(traces: Traces) -> Any:
    """Three panels: the mean score by step; the gain by step, or a distribution over users; and the final gain."""
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    task, (name, baseline) = task_of(traces), baseline_of(traces)
    kept, score = scored(traces), task.score
    baseline = baseline[kept]
    relative = baseline[:, -1].any()  # or the reference scores 0, and differences are shown
    figure = Figure(figsize=(14, max(4.4, 0.3 * len(traces.methods) + 1.5)), layout="constrained")
    curves, middle, finals = figure.subplots(1, 3, width_ratios=(5, 5, 3))
    labels, lines = [plain_label(method) for method in traces.methods], []
    for n, scores in enumerate(traces.scores[:, kept]):
        marks = {"markevery": (0.03 * n % 0.2, 0.2), "markersize": 5, **_style(n)}
        paired = [
            paired_gain(own, other, sign=score.sign) if relative else mean_interval(own - other)
            for own, other in zip(scores.T, baseline.T, strict=True)
        ]
        gain, low, high = np.array(paired, dtype=float).T
        lines += curves.plot(scores.mean(axis=0), **marks)
        finals.errorbar(gain[-1], n, xerr=np.abs([low[-1:], high[-1:]] - gain[-1]), capsize=4, **_style(n))
        if task.distribution is None:
            middle.plot(gain, **marks)
            middle.fill_between(range(len(gain)), low, high, color=marks["color"], alpha=0.2, lw=0)
        else:
            values, counts = np.unique(task.distribution.of(finals_of(traces, n)), return_counts=True)
            middle.plot(values, counts.cumsum() / max(counts.sum(), 1), **marks)
    lines += curves.plot(traces.reference_scores[kept].mean(axis=0), **_ZERO)
    figure.legend(lines, [*labels, "reference"], loc="outside left center", frameon=False)
    curves.set_xlabel(task.step)
    curves.xaxis.set_major_locator(MaxNLocator(integer=True))
    _label_scores(curves, score)
    change = "gain" if relative else "difference"
    if task.distribution is None:
        middle.axhline(0, **_ZERO)
        middle.set(xlabel=task.step, ylabel=f"{change} over {plain_label(name)}")
        middle.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        middle.set(xlabel=task.distribution.title, ylabel="share of users at or below")
    finals.axvline(0, **_ZERO)
    finals.set_yticks(range(len(labels)), labels)
    finals.set(xlabel=f"final {change}, with 95% interval", ylim=(len(labels) - 0.5, -0.5))
    if relative or score.is_share:
        finals.xaxis.set_major_formatter(PercentFormatter(1.0))
    if relative or task.distribution is not None:
        middle.yaxis.set_major_formatter(PercentFormatter(1.0))
    finals.locator_params(axis="x", nbins=4)
    figure.suptitle(title(traces), parse_math=False)
    return figure


def draw_by_load(results: Mapping[float, Traces]) -> Any:
    """The mean score against the load, with its own 95% interval."""
    from matplotlib.figure import Figure  # slow to import

    first, figure = next(iter(results.values())), Figure(figsize=(8.5, 4.8), layout="constrained")
    axes, lines, score = figure.subplots(), [], task_of(first).score
    for n in range(len(first.methods)):
        finals = [result.scores[n, scored(result), -1] for result in results.values()]
        means, low, high = np.array([mean_interval(one, 0, 1 if score.is_share else np.inf) for one in finals], float).T
        lines += axes.plot(list(results), means, **_style(n))
        axes.fill_between(list(results), low, high, color=_style(n)["color"], alpha=0.15, lw=0)
    axes.set_xlabel("load (Mbit/s a user)")
    _label_scores(axes, score)
    figure.legend(lines, [plain_label(label) for label in first.methods], loc="outside right center", frameon=False)
    figure.suptitle(title(first), parse_math=False)
    return figure


def _style(n: int) -> dict[str, Any]:
    return {"color": COLOURS[n % len(COLOURS)], "marker": "osD^vP"[n % 6]}


def _label_scores(axes: Any, score: Score) -> None:
    name = score.name if score.is_share else f"mean {score.name} ({score.unit})"
    axes.set_ylabel(f"{name}, {score.direction}")
    if score.is_share:
        axes.yaxis.set_major_formatter(lambda value, _: score.show(value))
