"""Steps per second of the vector env on a torch device, beside one core of the numba env."""

import statistics
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch
from torch._dynamo.exc import BackendCompilerFailed

from benchmarks.against_torch import SETTLED
from benchmarks.episodes import step_cost
from benchmarks.report import Target, show
from benchmarks.timing import seconds
from mumimo_gym.torch import iterate
from mumimo_gym.torch.orders import greedy

_BATCHES = {"cpu": (1, 4, 16), "cuda": (16, 64, 256, 1024)}


def run(device: str = "cpu") -> list[Target]:
    torch.set_num_threads(1)
    kind, core = torch.device(device).type, 1e3 / step_cost("joint", 3).milliseconds
    rows, best = [("envs", "env.step", "times a numba core", "iterate", "iterate under torch.compile")], 0.0
    for count in _BATCHES[kind]:
        try:
            envs = gym.make_vec("MuMimoRBG-v0", count, device=device, reference=None, split="validation")
        except ValueError as error:
            if len(rows) == 1:
                raise
            print(error)
            break
        stepped, eager, compiled = _rates(envs)
        best = max(best, stepped / core)
        rows.append((str(count), f"{stepped:,.0f}", f"{stepped / core:.2f}", f"{eager:,.0f}", compiled))
    name = "one CPU core" if kind == "cpu" else torch.cuda.get_device_name(device)
    show(f"Steps per second on joint, on {name}. One numba core makes {core:,.0f}", rows)
    return [] if kind == "cpu" else [Target("a GPU's steps, times a numba core's", best, 30, 150)]


@torch.no_grad()
def _rates(envs: Any) -> tuple[float, float, str]:
    def rate(work: Callable[[], torch.Tensor]) -> float:
        """Reading a result waits for the device."""
        return envs.num_envs / statistics.median(seconds(lambda: float(work().sum())) for _ in range(7))

    order = greedy(envs.reset(seed=0)[0])
    for _ in range(SETTLED):
        envs.step(order)
    state, stepped = envs._episodes.state, rate(lambda: envs.step(order)[1])
    torch.compiler.reset()  # or the earlier batch sizes use up the recompilations, and this one runs eagerly
    eager, fused = rate(lambda: iterate(state, "fastfp", "greedy").wsr), torch.compile(iterate, dynamic=False)
    try:
        compiled = f"{rate(lambda: fused(state, 'fastfp', 'greedy').wsr):,.0f}"
    except BackendCompilerFailed as error:
        compiled = f"failed: {type(error.inner_exception).__name__}"
    envs.close()
    return stepped, eager, compiled
