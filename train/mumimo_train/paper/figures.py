"""The paper's kinds of figure. The reference is black, and methods differ in line as well as in colour."""

from typing import Any

import numpy as np

from mumimo_gym.palette import COLOURS
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.paper.runs import Run, seconds_of, wsr_of
from mumimo_train.tasks import Method

Results = list[tuple[Run, Evaluation]]

_LINES = ((5, 2), (1, 0), (1, 1.5), (6, 2, 1, 2), (2.5, 1.5), (6, 1.5, 1, 1.5, 1, 1.5))
_FINAL_WSR, _MEAN_WSR = "final WSR (bit/s/Hz)", "mean WSR (bit/s/Hz)"


def cdfs(figure: Any, results: Results) -> None:
    for axes, (run, result) in zip(_panels(figure, len(results)), results, strict=True):
        for method in run.shown:
            axes.ecdf(wsr_of(result, method)[:, -1], **_style(run, method))
        axes.set(xlabel=_FINAL_WSR, title=run.title if len(results) > 1 else _title(run, result))
        axes.locator_params(axis="x", nbins=4)  # five-digit labels would touch
    if len(results) > 1:
        figure.suptitle(_extent(*results[0]))
    figure.axes[0].set_ylabel("share of instances at or below")
    _add_legend(figure)


def curves(figure: Any, results: Results) -> None:
    ((run, result),) = results
    _draw_curves(_panels(figure, 1)[0], run, result)
    figure.axes[0].set_title(_title(run, result))
    _add_legend(figure)


def curves_and_times(figure: Any, results: Results) -> None:
    ((run, result),) = results
    by_iteration, by_time = _panels(figure, 2)
    _draw_curves(by_iteration, run, result)
    for method in run.methods:
        seconds, wsr = seconds_of(result, method).mean(axis=0), wsr_of(result, method).mean(axis=0)
        by_time.plot(1e3 * seconds[1:], wsr[1:], **_style(run, method))
    by_time.set(xlabel="time on one core (ms)", xscale="log")
    figure.suptitle(_title(run, result))
    _add_legend(figure)


def histograms(figure: Any, results: Results) -> None:
    ((run, result),) = results
    final = {method: wsr_of(result, method)[:, -1] for method in run.shown}
    gains = {method: 100 * (final[method] / final[run.reference] - 1) for method in run.shown[1:]}
    labels = _FINAL_WSR, f"gain over {run.reference.label} (%)"
    for axes, values, label in zip(_panels(figure, 2), (final, gains), labels, strict=True):
        bins = np.histogram_bin_edges(np.concatenate(list(values.values())), 30)
        for method, sample in values.items():
            counts, style = np.histogram(sample, bins)[0], _style(run, method)
            axes.stairs(counts, bins, color=style["color"], fill=True, alpha=0.12)
            axes.plot(np.repeat(bins, 2), np.pad(np.repeat(counts, 2), 1), **style)
        axes.set_xlabel(label)
    figure.axes[0].set_ylabel("instances")
    figure.axes[0].yaxis.get_major_locator().set_params(integer=True)
    figure.suptitle(_title(run, result))
    _add_legend(figure)


def alpha_bands(figure: Any, results: Results) -> None:
    ((run, result),), axes = results, _panels(figure, 1)[0]
    recorded = next(iter(result.alpha.values()))  # P-Net's
    mean, lowest, low, median, high, highest = recorded.mean(axis=0).T
    iterations = np.arange(1, len(mean) + 1)
    axes.fill_between(iterations, lowest, highest, color=COLOURS[5], alpha=0.3, lw=0, label="5th to 95th percentile")
    axes.fill_between(iterations, low, high, color=COLOURS[5], lw=0, label="25th to 75th percentile")
    axes.plot(iterations, median, color=COLOURS[0], label="median")
    axes.plot(iterations, mean, color=COLOURS[3], dashes=(3, 1.5), label="mean")
    axes.axhline(1, color="black", linewidth=1, label="FastFP")
    axes.set(xlabel="iteration", ylabel="relaxation factor α", ylim=(0, 2.1), title=_title(run, result))
    _add_legend(figure)


def _draw_curves(axes: Any, run: Run, result: Evaluation) -> None:
    for method in run.shown:
        axes.plot(wsr_of(result, method).mean(axis=0), **_style(run, method))
    axes.set(xlabel="iteration", ylabel=_MEAN_WSR)


def _panels(figure: Any, count: int) -> list[Any]:
    figure.set_size_inches(8.5 if count == 1 else 11, 4.4)
    panels = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    for axes in panels:
        axes.grid(alpha=0.25)
    return panels


def _style(run: Run, method: Method) -> dict[str, Any]:
    place = run.shown.index(method) - 1
    if place < 0:
        return {"label": method.label, "color": "black", "linewidth": 1.2}
    return {
        "label": method.label,
        "color": COLOURS[place % len(COLOURS)],
        "dashes": _LINES[place % len(_LINES)],
        "linewidth": 1.8,
    }


def _title(run: Run, result: Evaluation) -> str:
    return f"{run.title}: {_extent(run, result)}"


def _extent(run: Run, result: Evaluation) -> str:
    return f"{len(result.reference_wsr)} instances, {run.horizon} iterations"


def _add_legend(figure: Any) -> None:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right center", frameon=False, handlelength=3.2)
