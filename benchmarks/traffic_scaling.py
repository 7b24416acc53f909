"""The traffic task's memory, and how its time and memory grow from `macro`."""

from typing import Any

import numpy as np
import psutil

import mumimo_gym as mg
from benchmarks.memory import in_fresh_process
from benchmarks.report import Target, show
from benchmarks.timing import seconds

# The loads keep a cell's, or an RBG's, as it was.
LARGER: dict[str, tuple[dict[str, Any], int]] = {
    "macro": ({}, 60),
    "80 users a cell": ({"users_per_cell": 80, "frame_load_mbps": 2.5}, 60),
    "80 RBGs": ({"rbgs": 80, "frame_load_mbps": 250, "power_dbm": 56}, 60),
    "600 TTIs": ({}, 600),
}


def _episode(fields: dict[str, Any], horizon: int) -> tuple[float, float]:
    """Its seconds, and its complex multiply-adds in the sums over paths, in H v and in the pairing's candidates."""
    scenario = mg.TrafficScenario.preset("macro", **fields)
    env, elapsed, counted = mg.TrafficPriorityEnv(scenario, horizon=horizon, split="validation"), 0.0, 0.0
    env.reset(options={"instance": 0})
    simulator, by_cell = env._core.simulator, (scenario.cells, scenario.users_per_cell)
    entries = scenario.cells * scenario.users_per_cell * scenario.rx_antennas * scenario.tx_antennas
    for _ in range(horizon):
        waiting = np.count_nonzero(simulator.state.observed.queue_bits.reshape(by_cell), axis=1)[:, None]
        elapsed += seconds(env.step, np.zeros(env.action_space.shape, np.float32))
        streams = np.count_nonzero(simulator.state.report.shares.reshape(*by_cell, scenario.rbgs, -1), axis=(1, 3))
        pairing = waiting * ((streams + 1) ** 3 + streams * scenario.streams * scenario.tx_antennas)
        counted += (entries * (streams + scenario.paths * (streams > 0)) + pairing).sum()
    return elapsed, counted


def _each_further_env(fields: dict[str, Any], horizon: int) -> float:
    """MB, with every estimate in use."""
    envs, sizes = [], []
    for instance in range(9):
        envs.append(mg.TrafficEnv(mg.TrafficScenario.preset("macro", **fields), horizon=horizon, precoder="slnr"))
        envs[-1].step(mg.pair_users(envs[-1].reset(options={"instance": instance})[0], 1))
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return (sizes[-1] - sizes[2]) / 6


def run() -> list[Target]:
    _episode({}, 1)
    found = {}
    for name, (fields, horizon) in LARGER.items():
        scenario = mg.TrafficScenario.preset("macro", **fields)
        entries = (
            scenario.cells**2 * scenario.users_per_cell * scenario.rbgs * scenario.rx_antennas * scenario.tx_antennas
        )
        memory = in_fresh_process(_each_further_env, fields, horizon)
        found[name] = np.array([*_episode(fields, horizon), memory, entries])
    rows = [(name, *(f"×{ratio:.1f}" for ratio in own / found["macro"])) for name, own in list(found.items())[1:]]
    show(
        "A traffic episode's growth from macro",
        [("", "time", "counted arithmetic", "memory", "one TTI's channels"), *rows],
    )
    return [
        Target("each further macro env at a million TTIs, MB", in_fresh_process(_each_further_env, {}, 10**6), 30, 15)
    ]
