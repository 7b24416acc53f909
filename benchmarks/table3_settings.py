"""Which setting would explain the paper's Table III? Usage: python -m benchmarks.table3_settings

It runs on the validation split, keeps its results in results/table3-settings, and resumes from there.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mumimo_gym.radio.scenario import PRESETS
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.evaluation.statistics import mean_margin, paired_gain
from mumimo_train.evaluation.workers import Workers
from mumimo_train.io import tables
from mumimo_train.tasks import Method
from mumimo_train.tasks.wsr import WsrTask

INSTANCES = 20


class NoStep:
    """Leaves only the candidates' step, as Algorithm 1 reads literally."""

    momentum = safeguard = False

    def __call__(self, view: Any, state: None) -> tuple[np.ndarray, None]:
        return np.zeros(view.bound.shape), None


def settings(users: int, rbgs: int, **_: int) -> dict[str, tuple[dict[str, Any], Any]]:
    """The changed fields and the beam step of each."""
    return {
        "our default": ({}, "fastfp"),
        "no beam step before pricing": ({}, NoStep()),
        "the stated noise": ({"noise_dbm": -121.4}, "fastfp"),
        "half as many slots": ({"slots": rbgs // 2}, "fastfp"),
        "one stream": ({"streams": 1}, "fastfp"),
        "20 dBm a beam": ({"power_dbm": 20}, "fastfp"),
        "40 dBm shared by all slots": ({"power_dbm": 40 - 10 * math.log10(users * rbgs)}, "fastfp"),
    }


def row(pool: Workers, preset: str, name: str, fields: dict[str, Any], beams: Any) -> tuple[str, ...]:
    methods = [Method(agent, agent, beams) for agent in ("hungarian", "greedy", "knet-v0")]
    methods.append(Method("both", "knet-v0", "pnet-paper-v0"))
    task = WsrTask(skip_uncontested=True)
    evaluator = Evaluator(
        task, methods, PRESETS[preset] | fields, instances=INSTANCES, workers=None, split="validation"
    )
    result = evaluator.resume(Path("results/table3-settings") / f"{preset}, {name}.json", pool, name)
    hungarian, *others = result.wsr[:, :, -1]
    paired = [paired_gain(wsr, hungarian) for wsr in others]
    gains = [f"{100 * gain:+.1f} ± {100 * (high - gain):.1f}%" for gain, _, high in paired]
    if beams != "fastfp":  # without a beam step, P-Net has nothing to size
        gains[-1] = ""
    return (
        name,
        f"{hungarian.mean():,.0f} ± {mean_margin(hungarian):.0f}",
        f"{hungarian.mean() * math.log(2):,.0f}",
        *gains,
    )


if __name__ == "__main__":
    with Workers() as workers:
        for scenario in ("joint", "joint-large"):
            rows = [row(workers, scenario, name, *setting) for name, setting in settings(**PRESETS[scenario]).items()]
            header = scenario, "Hungarian", "in nats", "Greedy", "K-Net", "P-Net + K-Net"
            print(tables.align([header, *rows], "markdown"), end="\n\n", flush=True)
