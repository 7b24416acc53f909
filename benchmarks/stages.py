"""Where an iteration's time goes on every preset, and the share of the core's limit that it reaches."""

import time
from collections import Counter
from typing import Any

from benchmarks.arithmetic import counted_gflop
from benchmarks.report import Target, show
from benchmarks.timing import gflop_per_second, seconds
from mumimo_gym.radio.scenario import PRESETS
from mumimo_gym.radio.splits import Split
from mumimo_gym.solver.beamformers import as_beamformer
from mumimo_gym.solver.observation import observe
from mumimo_gym.solver.orders import index_order
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.stepper import Prepared, Stepper

INSTANCES = 3
STAGES = ("prepare", "move", "price", "assign", "observe")


class _TimedStepper(Stepper):
    """Preparing is part of an iteration's last move, so it needs a clock of its own."""

    preparing = 0.0

    def _prepare(self, *arguments: Any) -> Prepared:
        began = time.perf_counter()
        prepared = super()._prepare(*arguments)
        self.preparing = time.perf_counter() - began
        return prepared


def profile(scenario: Any, instance: int, horizon: int, *, scheduled: bool) -> Counter[str]:
    """Per iteration: each stage's seconds, their `total`, that in `gflop`, and the `counted` GFLOP."""
    split, sums, schedules = Split(scenario, "validation"), Counter[str](), []
    problem = Problem(network := split.network(instance))
    stepper = _TimedStepper(
        problem, split.start(instance, network, full=not scheduled), as_beamformer("fastfp"), horizon
    )
    order, rate = index_order(stepper.rbg.shape), gflop_per_second()
    for _ in range(horizon):
        schedules.append(stepper.rbg)
        sums["move"] += seconds(stepper.move_beams)
        if scheduled:
            sums["price"] += seconds(stepper.price_edges)
            sums["observe"] += seconds(observe, stepper)
        ending = seconds(stepper.assign, order) if scheduled else seconds(stepper.keep_schedule)
        sums.update(assign=ending - stepper.preparing, prepare=stepper.preparing)
    total = sums.total()
    sums.update(total=total, gflop=total * (rate + gflop_per_second()) / 2)
    sums["counted"] = sum(counted_gflop(problem.sizes, rbg, scheduled=scheduled) for rbg in schedules)
    return Counter({name: value / horizon for name, value in sums.items()})


def mean_profile(scenario: Any, instances: int, horizon: int, *, scheduled: bool) -> Counter[str]:
    profile(scenario, 0, 2, scheduled=scheduled)  # loads the kernels
    sums = sum((profile(scenario, n, horizon, scheduled=scheduled) for n in range(instances)), Counter[str]())
    return Counter({name: value / instances for name, value in sums.items()})


def run() -> list[Target]:
    for scheduled, title in ((True, "with scheduling"), (False, "on the full schedule")):
        rows = [("preset", *STAGES, "total", "GFLOP", "counted", "of the limit")]
        for preset in PRESETS:
            found = mean_profile(preset, INSTANCES, 100, scheduled=scheduled)
            times = (f"{1e3 * found[stage]:.3f}" for stage in (*STAGES, "total"))
            share = found["counted"] / found["gflop"]
            rows.append((preset, *times, f"{found['gflop']:.3f}", f"{found['counted']:.4f}", f"{share:.0%}"))
        show(f"An iteration {title}, in ms", rows)
    return []
