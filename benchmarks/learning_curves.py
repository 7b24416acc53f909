"""Draws the validation curves of several runs. Usage: python -m benchmarks.learning_curves OUT.png RUN..."""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mumimo_gym.palette import COLOURS
from mumimo_train.figures import save_figure
from mumimo_train.training.curve import series
from mumimo_train.training.run_folder import RunFolder

if __name__ == "__main__":
    runs = [
        (folder.read_description()["settings"], folder.read_metrics())
        for folder in map(RunFolder, map(Path, sys.argv[2:]))
    ]
    learners = list(dict.fromkeys(settings["learner"] for settings, _ in runs))
    figure = Figure(figsize=(3.4 * len(learners), 3.2), layout="constrained")
    panels = figure.subplots(1, len(learners), sharey=True, squeeze=False)[0]
    for settings, rows in runs:
        axes, seed = panels[learners.index(settings["learner"])], settings["seed"]
        style = {"color": COLOURS[seed % len(COLOURS)], "marker": "osD"[seed % 3], "markersize": 4}
        axes.plot(*series(rows, "validation/gain"), label=f"seed {seed}", **style)
        axes.axhline(0, color="black", linestyle="--", linewidth=1)
        axes.set(title=settings["learner"], xlabel="episodes")
    panels[0].set_ylabel("validation gain over the reference")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1.0))
    panels[-1].legend(frameon=False)
    save_figure(figure, sys.argv[1])
