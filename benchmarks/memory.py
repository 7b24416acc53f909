"""Resident memory. Each figure comes from a fresh process, whose heap has no freed space to hide growth in."""

import multiprocessing
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import psutil

from benchmarks.episodes import make_env, play
from benchmarks.report import Target, show

EPISODES = 1000
_FURTHER_ENVS = 20


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def peak_megabytes(fields: dict[str, Any]) -> float:
    """What two short episodes of that scenario add at their peak, once the kernels are loaded."""
    play(make_env(fields | {"cells": 2, "users": 4, "rbgs": 6, "slots": 6}, horizon=3), 0)
    seen, done = [_resident()], threading.Event()

    def watch() -> None:
        while not done.wait(0.001):
            seen.append(_resident())

    threading.Thread(target=watch, daemon=True).start()
    env = make_env(fields, horizon=3)
    for instance in range(2):
        play(env, instance)
    done.set()
    return max(seen) - seen[0]


def _resident() -> float:
    return psutil.Process().memory_info().rss / 1e6


def _each_further_env() -> float:
    envs, sizes = [], []
    for instance in range(1 + _FURTHER_ENVS):
        envs.append(make_env("joint", horizon=5))
        play(envs[-1], instance)
        sizes.append(_resident())
    return (sizes[-1] - sizes[0]) / _FURTHER_ENVS


def _over_episodes() -> list[float]:
    """The highest in each quarter of the run."""
    env, sizes = make_env("joint", horizon=3, skip_uncontested=True), []
    for instance in range(EPISODES):
        play(env, instance)
        sizes.append(_resident())
    return [max(sizes[start : start + EPISODES // 4]) for start in range(0, EPISODES, EPISODES // 4)]


def run() -> list[Target]:
    further, quarters = in_fresh_process(_each_further_env), in_fresh_process(_over_episodes)
    rows = [(f"quarter {n} of {EPISODES:,} short episodes", f"{size:.1f}") for n, size in enumerate(quarters, 1)]
    show("Memory on joint", [("", "MB"), ("each further env", f"{further:.1f}"), *rows])
    return [Target("each further joint env, MB", further, 40, 15)]
