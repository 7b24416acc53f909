"""The same iteration in batched PyTorch on the same core, checked for equal results."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

import mumimo_gym as mg
from benchmarks.episodes import make_env
from benchmarks.report import Target, show
from benchmarks.timing import seconds
from mumimo_gym.solver.orders import index_order
from mumimo_gym.torch import Networks, State, stepper
from mumimo_gym.torch.reception import interference
from mumimo_gym.torch.tensors import inner, norm, scaled, take

BATCHES = (1, 2, 8)
SETTLED = 10  # iterations before the timed ones
_TOLERANCE = 1e-4  # of a slot's largest utility, as for the reference cases


def plain_utility(now: stepper.Prepared, moved: stepper.Moved) -> Tensor:
    """ξ as the paper's equations state it, with an Mt × Mt matrix L for every edge. Edges are (I, U, N, K)."""
    problem, (filters, targets, _, _), beams = now.schedule.problem, now.receivers, moved.beams[:, :, :, None]
    users = torch.arange(beams.shape[1])
    others = users.repeat_interleave(moved.rows.shape[3] // len(users)) != users[:, None]
    factor = take(moved.rows, problem.cell, 2) * others[:, None, :, None]
    own = torch.einsum("iukmt,iunmd->iunktd", problem.own.conj(), filters.to(beams.dtype))
    linear, curvature = own @ targets.to(own)[:, :, :, None], (own @ own.mH).add_((factor.mH @ factor)[:, :, None])
    beams = beams + scaled(linear - curvature @ beams, 1 / norm(curvature).clamp_min(1e-18))
    beams = scaled(beams, inner(beams, beams).clamp_min(1).rsqrt())
    received = torch.einsum("iukab,iunba->iunk", interference(now.schedule, moved.beams), filters @ filters.mH).real
    return inner(beams, 2 * linear - curvature @ beams) - received


BASELINES = {"plain": plain_utility, "factored": lambda now, moved: stepper.price(now, moved).edges.utility}


class Contest:
    """Envs after some iterations, and the same allocations as a batch."""

    def __init__(self, scenario: Any, count: int, dtype: torch.dtype = torch.complex64) -> None:
        self.envs, utilities = [make_env(scenario, reference=None).unwrapped for _ in range(count)], []
        self.order = index_order(self.envs[0].action_space.shape)
        for n, env in enumerate(self.envs):
            env.reset(options={"instance": n})
            utilities.append([env.step(self.order)[0] for _ in range(SETTLED)][-1]["utility"])
        self.expected, networks = np.stack(utilities), Networks.of([env.network for env in self.envs], dtype=dtype)
        self.state = State.of(networks, [env.allocation for env in self.envs])

    @torch.inference_mode()
    def torch_iteration(self, utility: Callable[..., Tensor]) -> np.ndarray:
        """It stops at the utilities: decoding and the observation are charged to the env alone."""
        now = stepper.Prepared.begin(self.state._now.schedule, self.state._now.beams, 1)
        return utility(now, stepper.move_beams(now, mg.Relaxed(1.0))).numpy()

    def difference(self, utility: Callable[..., Tensor]) -> float:
        """The largest, relative to its slot's largest utility."""
        scale = np.abs(self.expected).max(axis=-1, keepdims=True).clip(min=1e-6)
        return float((np.abs(self.torch_iteration(utility) - self.expected) / scale).max())

    def times(self, utility: Callable[..., Tensor]) -> tuple[float, float]:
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
