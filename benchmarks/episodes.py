"""The env as a user drives it. The agent is `greedy`, and its own time is left out."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import mumimo_gym as mg
from benchmarks.report import Target, show
from benchmarks.timing import Cost, cost, mean

INSTANCES = 20
_WARM_UP = 999  # an instance that is not timed


def make_env(scenario: Any, env_id: str = "MuMimoRBG-v0", **options: Any) -> gym.Env:
    return gym.make(env_id, scenario=scenario, split="validation", **options)


def play(env: gym.Env, instance: int) -> tuple[float, float, int]:
    """The seconds in `reset`, the seconds in all steps, and their number."""
    order = mg.order_from_scores(np.zeros(env.action_space.shape))
    began = time.perf_counter()
    env.reset(options={"instance": instance})
    ready, steps = time.perf_counter(), 1
    while not env.step(order)[2]:
        steps += 1
    return ready - began, time.perf_counter() - ready, steps


def step_seconds(env: gym.Env, instance: int) -> float:
    _, elapsed, steps = play(env, instance)
    return elapsed / steps


def step_cost(scenario: Any, instances: int, horizon: int = 100) -> Cost:
    """`env.step` without a reference, over whole episodes."""
    play(make_env(scenario, reference=None, horizon=2), _WARM_UP)
    env = make_env(scenario, reference=None, horizon=horizon)
    return mean(cost(step_seconds, env, instance) for instance in range(instances))


def run() -> list[Target]:
    steps = {preset: step_cost(preset, INSTANCES) for preset in ("joint", "small")}
    rows = [(preset, f"{step.milliseconds:.3f}", f"{step.gflop:.3f}") for preset, step in steps.items()]
    show("env.step with reference=None", [("preset", "ms", "GFLOP"), *rows])

    envs = {"every step": make_env("joint"), "skip_uncontested": make_env("joint", skip_uncontested=True)}
    envs["the short env"] = make_env("joint", "MuMimoRBGShort-v0")
    rows, costs = [], {}
    for place, (name, env) in enumerate(envs.items()):
        play(env, _WARM_UP - place)
        fresh = range(place * INSTANCES, (place + 1) * INSTANCES)  # or the reference would come from memory
        costs[name] = episode = mean(cost(lambda *given: sum(play(*given)[:2]), env, n) for n in fresh)
        rate = 1e3 / episode.milliseconds
        rows.append((name, f"{episode.milliseconds:.0f}", f"{episode.gflop:.1f}", f"{rate:.2f}"))
    show("Whole joint episodes, with reset and reference", [("episode", "ms", "GFLOP", "per second"), *rows])
    return [
        Target("env.step on joint, GFLOP", steps["joint"].gflop, 0.4, 0.2),
        Target("joint episode with skip_uncontested, GFLOP", costs["skip_uncontested"].gflop, 40, 20),
        Target("joint episode of the short env, GFLOP", costs["the short env"].gflop, 20, 10),
        Target("env.step on small, times cheaper", steps["joint"].gflop / steps["small"].gflop, 15, 40),
    ]
