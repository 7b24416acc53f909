"""Prints the cost of an iteration on every preset, of whole episodes, and the gain from threads."""

import functools
import statistics
import sys

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import mumimo_agents
import mumimo_gym as mg
from benchmarks.timing import Cost, cost, median, seconds, seconds_per_gflop
from mumimo_gym.radio.scenario import PRESETS
from mumimo_train.evaluation.table import align

INSTANCES = 5
LIMIT_GFLOP = 1.0  # for an iteration with scheduling on `joint`
GREEDY = mumimo_agents.load("greedy")


def play(env: gym.Env, observation: dict[str, np.ndarray], steps: int) -> None:
    for _ in range(steps):
        observation, _, terminated, _, _ = env.step(GREEDY.predict(observation)[0])
        if terminated:
            return


def iteration_costs(preset: str, steps: int = 20) -> tuple[Cost, Cost]:
    """`env.step` without a reference, and an iteration on the `full` schedule, over each instance's first steps."""
    env, scheduled, fixed = gym.make("MuMimoRBG-v0", scenario=preset, reference=None).unwrapped, [], []
    for seed in range(INSTANCES):
        scheduled.append(cost(functools.partial(play, env, env.reset(seed=seed)[0], steps), steps))
        start = mg.Allocation.full(env.network, np.random.default_rng(seed))
        fixed.append(cost(functools.partial(mg.solve, env.network, start, steps), steps))
    return median(scheduled), median(fixed)


def episode_cost(skip: bool) -> Cost:
    """Each seed is new to the process, so its reference is run too."""
    env = gym.make("MuMimoRBG-v0", skip_uncontested=skip)
    seeds = [100 * (1 + skip) + n for n in range(INSTANCES)]
    return median([cost(lambda seed=seed: play(env, env.reset(seed=seed)[0], 100)) for seed in seeds])


def thread_gain() -> float:
    envs = [gym.make_vec("MuMimoRBG-v0", 8, reference=None, threads=threads) for threads in (1, 2)]
    for env in envs:
        order = GREEDY.predict(env.reset(seed=0)[0])[0]
    times = [[seconds(functools.partial(env.step, order)) for env in envs] for _ in range(30)]
    return statistics.median(one / two for one, two in times)


def cells(measured: Cost) -> tuple[str, str]:
    return f"{measured.milliseconds:.2f}", f"{measured.gflop:.3f}"


def main() -> int:
    with threadpool_limits(1):
        for preset in ("joint", "small"):  # compile
            env = gym.make("MuMimoRBG-v0", scenario=preset, horizon=20, skip_uncontested=True)
            play(env, env.reset(seed=99)[0], 20)
        rate = 1 / statistics.median(seconds_per_gflop() for _ in range(20))
        print(f"One core multiplies float32 matrices at {rate:.0f} GFLOP/s. 'GFLOP' is time in that unit.\n")
        costs = {preset: iteration_costs(preset) for preset in PRESETS}
        rows = [(preset, *cells(scheduled), *cells(fixed)) for preset, (scheduled, fixed) in costs.items()]
        print(align([("iteration", "env.step, ms", "GFLOP", "fixed schedule, ms", "GFLOP"), *rows]), end="\n\n")
        rows = [(f"skip_uncontested={skip}", *cells(episode_cost(skip))) for skip in (False, True)]
        print(align([("joint episode with reset and reference", "ms", "GFLOP"), *rows]), end="\n\n")
        print(f"Eight joint envs step {thread_gain():.2f} times as fast on two threads as on one.")
    measured = costs["joint"][0].gflop
    print(f"An iteration with scheduling on joint takes {measured:.2f} GFLOP; the limit is {LIMIT_GFLOP}.")
    return int(measured > LIMIT_GFLOP)


if __name__ == "__main__":
    sys.exit(main())
