"""The vector env on two threads against one."""

import statistics

import gymnasium as gym
from loky import cpu_count

from benchmarks.report import Target, show
from benchmarks.timing import multiply, seconds
from mumimo_gym.solver.orders import index_order
from mumimo_gym.threads import Threads

ENVS = 8


def run() -> list[Target]:
    if cpu_count() < 2:
        print("One core cannot show the gain from threads.\n")
        return []
    envs = [gym.make_vec("MuMimoRBG-v0", ENVS, reference=None, threads=threads) for threads in (1, 2)]
    pools, order = [Threads(1), Threads(2)], index_order(envs[0].action_space.shape)
    for env in envs:
        env.reset(seed=0)
    steps = [[seconds(env.step, order) for env in envs] for _ in range(100)]
    # Two virtual cores may share one physical core. Work that needs no lock shows what the machine can give.
    control = [[seconds(pool.map, multiply, range(ENVS)) for pool in pools] for _ in range(50)]
    gain, limit = (statistics.median(one / two for one, two in times) for times in (steps, control))
    rate = ENVS / statistics.mean(two for _, two in steps)
    rows = [("work", "gain"), (f"{ENVS} joint envs, {rate:.0f} steps a second", f"{gain:.2f}")]
    show("Two threads against one", [*rows, ("matrix multiplies", f"{limit:.2f}")])
    return [Target("two threads against one", gain, 1.7, 1.9)]
