"""A run's learning curve."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mumimo_gym.envs.palette import COLOURS
from mumimo_train.evaluation.plot import plain_label, save_figure
from mumimo_train.files import PathLike


def series(rows: list[dict[str, Any]], key: str) -> tuple[list[float], list[float]]:
    """The episodes at which a metric was logged, and its values."""
    logged = [row for row in rows if row.get(key) is not None]
    return [row["episodes"] for row in logged], [row[key] for row in logged]


def save_curve(rows: list[dict[str, Any]], title: str, path: PathLike) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(*series(rows, "train/gain"), ".", color=COLOURS[5], markersize=3, label="training episodes")
    axes.plot(*series(rows, "validation/gain"), "o-", color=COLOURS[3], label="validation")
    axes.axhline(0, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="episodes", ylabel="gain over the reference", title=plain_label(title))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend(loc="lower right")
    save_figure(figure, path)
