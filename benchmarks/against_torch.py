"""The same iteration in batched PyTorch on the same core, checked for equal results."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from mumimo_train.training.differentiable import Batch, State, iterate

from benchmarks.episodes import make_env
from benchmarks.report import Target, show
from benchmarks.timing import seconds
from benchmarks.torch_edges import Layout, factored_utility, plain_utility
from mumimo_gym.solver.orders import index_order
from mumimo_gym.solver.problem import Problem

BASELINES = {"plain": plain_utility, "factored": factored_utility}
BATCHES = (1, 2, 8)
_SETTLED = 10  # iterations before the timed ones
_TOLERANCE = 1e-4  # of a slot's largest utility, as for the reference cases


class _FastFP:
    momentum = False

    def __call__(self, view: Any, memory: None) -> tuple[torch.Tensor, None]:
        return torch.ones(view.bound.shape), None


class Contest:
    """Envs after some iterations, and the same allocations as a batch."""

    def __init__(self, scenario: Any, count: int, dtype: torch.dtype = torch.complex64) -> None:
        self.envs, instances, utilities = [make_env(scenario, reference=None) for _ in range(count)], [], []
        self.order = index_order(self.envs[0].action_space.shape)
        for n, env in enumerate(self.envs):
            env.reset(options={"instance": n})
            utilities.append([env.step(self.order)[0] for _ in range(_SETTLED)][-1]["utility"])
            instances.append((Problem(env.unwrapped.network), env.unwrapped.allocation))
        self.expected, self.batch = np.stack(utilities), Batch.of(instances, dtype=dtype)
        self.layout = Layout.of(instances, self.batch)

    @torch.inference_mode()
    def torch_iteration(self, utility: Callable[..., torch.Tensor]) -> np.ndarray:
        """It stops at the utilities: decoding and the observation are charged to the env alone."""
        state = State.begin(self.batch)
        return utility(self.layout, state, iterate(state, _FastFP()).beams).numpy()

    def difference(self, utility: Callable[..., torch.Tensor]) -> float:
        """The largest, relative to its slot's largest utility."""
        scale = np.abs(self.expected).max(axis=-1, keepdims=True).clip(min=1e-6)
        return float((np.abs(self.torch_iteration(utility) - self.expected) / scale).max())

    def times(self, utility: Callable[..., torch.Tensor]) -> tuple[float, float]:
        """Seconds per instance for PyTorch, and then for a step of one env."""
        theirs = seconds(self.torch_iteration, utility) / len(self.envs)
        return theirs, statistics.mean(seconds(self.envs[0].step, self.order) for _ in range(5))


def run() -> list[Target]:
    torch.set_num_threads(1)
    rows, best = [("PyTorch", "batch", "ms per instance", "env.step, ms", "ratio", "difference")], {}
    for name, utility in BASELINES.items():
        for count in BATCHES:
            contest = Contest("joint", count)
            if not (difference := contest.difference(utility)) < _TOLERANCE:
                raise AssertionError(f"the {name} baseline differs from the env by {difference:.1e}")
            theirs, ours = map(statistics.median, zip(*(contest.times(utility) for _ in range(5)), strict=True))
            best[name] = min(best.get(name, np.inf), theirs / ours)
            figures = f"{1e3 * theirs:.1f}", f"{1e3 * ours:.2f}", f"{theirs / ours:.1f}", f"{difference:.0e}"
            rows.append((name, str(count), *figures))
    show("An iteration with scheduling on joint", rows)
    return [Target(f"times faster than {name} PyTorch", ratio, 15, 40) for name, ratio in best.items()]
