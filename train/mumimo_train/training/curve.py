"""A run's learning curve."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mumimo_gym.palette import COLOURS
from mumimo_train.figures import plain_label, save_figure
from mumimo_train.files import PathLike


def series(rows: list[dict[str, Any]], key: str) -> tuple[list[float], list[float]]:
    """The episodes at which a metric was logged, and its values."""
    logged = [row for row in rows if row.get(key) is not None]
    return [row["episodes"] for row in logged], [row[key] for row in logged]


def save_curve(rows: list[dict[str, Any]], title: str, heuristic: tuple[str, float], path: PathLike) -> None:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, (episodes, gains) = figure.subplots(), series(rows, "validation/gain")
    if (training := series(rows, "train/gain"))[0]:  # some recipes play no reference
        axes.plot(*training, ".", color=COLOURS[5], markersize=3, label="training episodes")
    ends = *series(rows, "validation/gain_low"), series(rows, "validation/gain_high")[1]
    axes.fill_between(*ends, color=COLOURS[3], alpha=0.25, linewidth=0, zorder=2, label="95% interval")
    axes.plot(episodes, gains, "o-", color=COLOURS[3], label="validation")
    best = gains.index(max(gains))
    axes.plot(episodes[best], gains[best], "*", color="black", markersize=13, label=f"best.pt, {gains[best]:+.1%}")
    axes.axhline(heuristic[1], color=COLOURS[2], label=f"best heuristic: {heuristic[0]}, {heuristic[1]:+.1%}")
    axes.axhline(0, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="episodes", ylabel="gain over the reference", title=plain_label(title))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
