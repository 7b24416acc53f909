"""What a learned scheduler is worth on `small` `frames`. Usage: python -m benchmarks.traffic_depth PLOT.png AGENT...

Several agents are training seeds of one method. It prints the load that each carries with 5% of the frames late, and
what is left of its lead if it hands over to `m-lwdf` after the first 10 TTIs.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.report import show
from mumimo_agents import load
from mumimo_train import evaluate
from mumimo_train.evaluation.plots import draw_by_load
from mumimo_train.io.figures import save_figure
from mumimo_train.tasks import TrafficTask

LOADS = (3.5, 4.5, 5.5, 7.0, 8.0)  # Mbit/s a user; 7 is the preset's
LATE = 0.05


class Handover:
    def __init__(self, first: str, ttis: int = 10) -> None:
        self._first, self._then, self._ttis = load(first), load("m-lwdf"), ttis

    def predict(self, obs: Any, **options: Any) -> Any:
        return (self._first if obs["tti"][0] < self._ttis else self._then).predict(obs, **options)


def load_at(late: np.ndarray) -> float:
    """By interpolating the logarithm of the late share. NaN if it is outside the `LOADS`."""
    return float(np.interp(np.log(LATE), np.log(late + 1e-9), LOADS, left=np.nan, right=np.nan))


if __name__ == "__main__":
    plot, *agents = sys.argv[1:]
    methods = ["m-lwdf", "triage", *agents]
    results = {mbps: evaluate(methods, task="traffic", scenario={"frame_load_mbps": mbps}) for mbps in LOADS}
    finals = {mbps: result.scores[..., -1] for mbps, result in results.items()}
    save_figure(draw_by_load("small, frames: 100 test instances", TrafficTask().score, methods, finals), plot)
    late = np.array([result.scores[:, :, -1].mean(axis=1) for result in results.values()]).T
    rows = [
        (name, *(f"{share:.1%}" for share in own), f"{load_at(own):.2f}", f"{load_at(own) / load_at(late[0]) - 1:+.0%}")
        for name, own in zip(methods, late, strict=True)
    ]
    show("Late frames by load", [("", *map(str, LOADS), f"load at {LATE:.0%}", "over m-lwdf"), *rows])
    print(evaluate({f"{agent}, then m-lwdf": Handover(agent) for agent in agents}, task="traffic"))
