"""Tunes the traffic baselines on the validation split. Usage: python -m benchmarks.tune_baselines

It fills in what `constants.json` lacks, so it resumes, and an entry is tuned again by deleting it. On two cores the
whole takes about 13 minutes.
"""

import functools
import json
from concurrent.futures import ProcessPoolExecutor, as_completed

import gymnasium as gym
import numpy as np

from mumimo_agents.traffic.baselines import BASELINES, CONSTANTS_FILE, Baseline
from mumimo_gym.traffic import TRAFFIC_KINDS, TRAFFIC_PRESETS
from mumimo_train.io.files import write_atomically

Constants = dict[str, float]

GRIDS = {
    "margin": (0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10, 100),
    "urgency": (0.125, 0.25, 0.5, 1, 2, 4),
    "rank": (1, 2),
    "streams": (0.125, 0.25, 0.375, 0.5, 0.75, 1),  # the most on an RBG, as a share of the antennas
}
STARTS = {"edf": {"urgency": 1}, "first-fit": {"rank": 2, "streams": 0.5}}
GRID_INSTANCES = {"small": 128, "macro": 16}

# Each of `triage`'s constants: its start for frames, files and full-buffer, and its first spread.
TRIAGE = {
    "bits": ((-0.45, -1, 0), 0.25),
    "rate": ((-0.47, 0, 0), 0.25),
    "urgency": ((1, 0, 0), 0.25),
    "throughput": ((0, 0, 0), 0.1),
    "delivered": ((0, 0, -1), 0.1),
    "accuracy": ((0, 0, 0), 0.2),
    "give_up": ((1, 0, 0), 0.2),
    "margin": ((1.5, 1.5, 1), 0.3),
    "power_db": ((0, 0, 0), 1.5),
    "cut": ((0.33, 0.2, 0.2), 0.1),
    "cut_from_db": ((4, 4, 4), 3),
}
GENERATIONS, POPULATION = {"small": 30, "macro": 14}, 10
TRIAGE_INSTANCES = {"small": 48, "macro": 6}  # fresh ones in each generation, shared by its candidates


@functools.cache
def _envs(preset: str, traffic: str, count: int) -> gym.vector.VectorEnv:
    return gym.make_vec("MuMimoTraffic-v0", count, scenario=preset, traffic=traffic, split="validation", threads=1)


def cost(name: str, constants: Constants, preset: str, traffic: str, instances: int, seed: int = 0) -> float:
    """The mean score, signed so that lower is better. A full buffer is slow to play and steady, so it gets fewer."""
    full = traffic == "full-buffer"
    envs, agent = _envs(preset, traffic, instances // 3 if full else instances), Baseline(name, constants)
    obs, truncated = envs.reset(seed=seed * instances)[0], [False]
    while not truncated[0]:
        obs, _, _, truncated, info = envs.step(agent.predict(obs)[0])
    return float(info["score"].mean()) * (-1 if full else 1)


def climb_grids(name: str, preset: str, traffic: str) -> Constants:
    """Move one constant at a time to a neighbour on its grid, for as long as that helps."""
    best = {"margin": 1.5, **STARTS.get(name, {})}
    free = [
        key for key in best if traffic != "full-buffer" or key not in ("margin", "urgency")
    ]  # those do nothing there
    measure = functools.cache(lambda items: cost(name, dict(items), preset, traffic, GRID_INSTANCES[preset]))
    while free:
        near = [
            best | {key: value}
            for key in free
            for place, value in enumerate(GRIDS[key])
            if 0 < abs(place - GRIDS[key].index(best[key])) <= (2 if key == "margin" else 1)
        ]
        found = min([best, *near], key=lambda constants: measure(tuple(constants.items())))
        if found == best:
            break
        best = found
    return best


def evolve_triage(preset: str, traffic: str) -> Constants:
    """CMA-ES. The result is its final mean, as the best single candidate is partly luck."""
    import cma

    start = np.array([starts[TRAFFIC_KINDS.index(traffic)] for starts, _ in TRIAGE.values()], float)
    spread = np.array([first for _, first in TRIAGE.values()])

    def constants(point: np.ndarray) -> Constants:
        found = dict(zip(TRIAGE, (start + spread * point).round(3).tolist(), strict=True))
        return found | {"margin": max(found["margin"], 0.5)}

    search = cma.CMAEvolutionStrategy(np.zeros(len(start)), 1.0, {"popsize": POPULATION, "seed": 1, "verbose": -9})
    for generation in range(GENERATIONS[preset]):
        points, shared = search.ask(), (preset, traffic, TRIAGE_INSTANCES[preset], generation)
        search.tell(points, [cost("triage", constants(point), *shared) for point in points])
    return constants(search.mean)


def tune(name: str, preset: str, traffic: str) -> Constants:
    return evolve_triage(preset, traffic) if name == "triage" else climb_grids(name, preset, traffic)


if __name__ == "__main__":
    table = json.loads(CONSTANTS_FILE.read_bytes()) if CONSTANTS_FILE.exists() else {}
    wanted = [(name, preset, kind) for preset in TRAFFIC_PRESETS for name in BASELINES for kind in TRAFFIC_KINDS]
    missing = [(name, preset, kind) for name, preset, kind in wanted if kind not in table.get(preset, {}).get(name, {})]
    with ProcessPoolExecutor() as pool:
        jobs = {pool.submit(tune, *job): job for job in missing}
        for done in as_completed(jobs):
            name, preset, kind = jobs[done]
            table.setdefault(preset, {}).setdefault(name, {})[kind] = done.result()
            write_atomically(CONSTANTS_FILE, json.dumps(table, indent=1, sort_keys=True).encode() + b"\n")
            print(name, preset, kind, done.result(), flush=True)
