"""Draws the validation curves of several runs. Usage: python -m benchmarks.learning_curves OUT.png RUN...

Runs whose folders are named alike up to a final -SEED share a panel.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mumimo_gym.palette import COLOURS
from mumimo_train.io.figures import plain_label, save_figure
from mumimo_train.training.curve import series
from mumimo_train.training.run_folder import RunFolder

if __name__ == "__main__":
    panels: dict[str, dict[int, list]] = {}
    for folder in map(RunFolder, map(Path, sys.argv[2:])):
        seed = folder.read_description()["settings"]["seed"]
        if "validation/gain" not in folder.read_metrics()[0]:
            sys.exit(f"{folder.path} has no gain to draw, as its reference scores 0. Its curve.png shows the score")
        panels.setdefault(folder.path.name.removesuffix(f"-{seed}"), {})[seed] = folder.read_metrics()
    figure = Figure(figsize=(3.1 * len(panels), 3.2), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (name, runs) in zip(row, panels.items(), strict=True):
        for seed, rows in runs.items():
            style = {"color": COLOURS[seed % len(COLOURS)], "marker": "osD"[seed % 3], "markersize": 4}
            axes.plot(*series(rows, "validation/gain"), label=f"seed {seed}", **style)
        axes.axhline(rows[0]["validation/heuristic_gain"], color="grey", linewidth=1, label="best heuristic")
        axes.axhline(0, color="black", linestyle="--", linewidth=1)
        axes.set(title=plain_label(name), xlabel="episodes")
        axes.locator_params(axis="x", nbins=4)
    row[0].set_ylabel("validation gain over the reference")
    row[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    row[-1].legend(frameon=False)
    save_figure(figure, sys.argv[1])
