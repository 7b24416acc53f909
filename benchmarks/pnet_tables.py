"""The tables of docs/results.md that put P-Net beside its controls. Usage: python -m benchmarks.pnet_tables [DIR]

Each evaluation is saved in DIR (default: results) and is not run again, so an interrupted run resumes.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from mumimo_gym.radio.scenario import PRESETS
from mumimo_train import Evaluation, evaluate
from mumimo_train.evaluation.summary import paired_gain

CONSTANT = "relaxed:1.9999"  # the best on the validation split
FP_ITERATIONS = 10
TRANSFERS = {
    "21 RBGs": ({"rbgs": 21}, 50),
    "35 RBGs": ({"rbgs": 35}, 50),
    "35 users": ({"users": 35}, 50),
    "49 users": ({"users": 49}, 50),
    "20 dBm": ({"power_dbm": 20}, 50),
    "fixed-large": (PRESETS["fixed-large"], 500),
}


def stored(path: Path, methods: list[Any], **options: Any) -> Evaluation:
    if not path.exists():
        evaluate(methods, instances=100, progress=True, **options).save(path)
    return Evaluation.load(path)


def row(folder: Path, name: str, methods: list[Any], **options: Any) -> str:
    """The reference's WSR, then each method's gain and time, then those of a short run of exact FP."""
    result = stored(folder / f"pnet {name}.json", methods, **options)
    short = {**options, "horizon": FP_ITERATIONS, "reference": "nesterov"}
    exact = stored(folder / f"fp {name}.json", [(None, "fp")], **short)
    reference, cells = result.reference_wsr[:, -1], []
    for wsr, seconds in zip([*result.wsr, *exact.wsr], [*result.seconds, *exact.seconds], strict=True):
        gain, margin = paired_gain(wsr[:, -1], reference)
        cells.append(f"{100 * gain:+.1f} ± {100 * (margin or 0):.1f}%, {np.mean(seconds[:, -1]):.2f} s")
    return f"| {name} | {reference.mean():,.0f} | {' | '.join(cells)} |"


if __name__ == "__main__":
    out = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
    scheduled = [("knet", "pnet"), ("hungarian", "pnet"), ("knet", CONSTANT)]
    for preset in ("joint", "joint-large"):
        print(row(out, preset, scheduled, scenario=preset, skip_uncontested=True), flush=True)
    for label, (fields, horizon) in TRANSFERS.items():
        task = {"scenario": PRESETS["fixed"] | fields, "horizon": horizon, "reference": "nesterov"}
        print(row(out, label, [(None, "pnet"), (None, CONSTANT)], **task), flush=True)
