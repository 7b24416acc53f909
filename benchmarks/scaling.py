"""Ten times the usual size, one dimension at a time."""

import numpy as np

import mumimo_gym as mg
from benchmarks.memory import in_fresh_process, peak_megabytes
from benchmarks.report import Target, show
from benchmarks.stages import mean_profile
from mumimo_gym.radio.network import sizes_of

LARGER = {
    "19 cells, 140 users": {"cells": 19, "users": 140},
    "273 RBGs, 28 slots": {"rbgs": 273, "slots": 28},
    "256 antennas": {"tx_antennas": 256},
}
_HORIZON = 20


def _measure(fields: dict[str, int], instances: int) -> np.ndarray:
    """The time, the counted arithmetic, the peak memory, and the size of the channels, beams and observation."""
    found = mean_profile(fields, instances, _HORIZON, scheduled=True)
    cells, rbgs, users, slots, rx, tx, streams = sizes_of(mg.Scenario(**fields).sample(np.random.default_rng(0)))
    arrays = users * (8 * cells * rbgs * rx * tx + 8 * slots * tx * streams + 12 * slots * rbgs) / 1e6
    return np.array([found["gflop"], found["counted"], in_fresh_process(peak_megabytes, fields), arrays])


def run() -> list[Target]:
    usual = _measure({}, 10)
    rows = [("network", "time, GFLOP", "counted, GFLOP", "peak, MB", "arrays, MB")]
    rows.append(("joint", *(f"{value:.3g}" for value in usual)))
    for name, fields in LARGER.items():
        found = _measure(fields, 2)
        rows.append((name, *(f"{value:.4g} (×{value / base:.1f})" for value, base in zip(found, usual, strict=True))))
    show(f"An iteration with scheduling, over the first {_HORIZON}", rows)
    return []
