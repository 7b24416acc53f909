"""`solve`, which runs the stepper to the end."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mumimo_gym import checks
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network
from mumimo_gym.solver.beamformers import Beamformer, BeamformerLike, as_beamformer, check_combination
from mumimo_gym.solver.decisions import follow_order, reach_decision
from mumimo_gym.solver.observation import Observation, checked_extras, observe
from mumimo_gym.solver.orders import checked_order
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.schedulers import Agent, AgentLike, as_scheduler, reads_own_edges
from mumimo_gym.solver.stepper import Stepper

_BYTES_PER_ITERATION = 200  # the WSR, the reference's and the time, as Python's floats


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns: the last allocation, and the way to it.

    Attributes:
        allocation: The schedule and beams after the last iteration.
        wsr: The weighted sum rate in bit/s/Hz, (iterations + 1,), the start first.
        seconds: The time elapsed at each entry of `wsr`, the scheduler's included.
        user_rates: The final rates in bit/s/Hz, (U,), unweighted.

    Examples:
        >>> network = Network(np.ones((1, 1, 1, 1, 1)), [0], noise_power=1, max_power=3, streams=1)
        >>> solution = solve(network, Allocation.mrt(network), iterations=2)
        >>> solution.wsr.round(3).tolist()  # log2(1 + 3)
        [2.0, 2.0, 2.0]
    """

    allocation: Allocation
    wsr: np.ndarray
    seconds: np.ndarray
    user_rates: np.ndarray


def solve(
    network: Network,
    start: Allocation,
    iterations: int = 100,
    beamformer: BeamformerLike = "fastfp",
    scheduler: AgentLike | None = None,
    *,
    skip_uncontested: bool = False,
    extras: Iterable[str] = (),
) -> Solution:
    """Maximise the weighted sum rate by alternating beam steps and, with a scheduler, RBG assignments.

    This is the loop that the envs of the paper's task run, without an env around it.

    Args:
        network: The problem.
        start: The first allocation, within the power limit.
        iterations: The number of iterations to run.
        beamformer: The beam step. `fastfp` is fast fractional programming (FP), `nesterov` adds momentum to it,
            `relaxed:ALPHA[:BETA]` is a `Relaxed`, and `fp` is exact FP, which is WMMSE. `mrt`, `zf` and `rzf` are as in
            `Allocation`. `pnet`, `pnet-paper`, `pnet-plus` and `deepfp` are learned. It may also be a checkpoint, a
            beam rule, or `file.py:name` of one.
        scheduler: None keeps the start's schedule. Otherwise an agent, or anything `mumimo_agents.load` takes. It sees
            what it would see in the env, and is asked with `deterministic=True`.
        skip_uncontested: After the first iteration, ask the scheduler only when its order matters. That is faster, and
            changes nothing for a deterministic scheduler without memory.
        extras: Further keys for the scheduler's observation, as in the env.

    Returns:
        The last allocation, and the weighted sum rate after each iteration.

    Examples:
        >>> import mumimo_gym as mg
        >>> rng = np.random.default_rng(0)
        >>> network = mg.Scenario.preset("small").sample(rng)
        >>> solution = mg.solve(network, mg.Allocation.random(network, rng), 10, scheduler="hungarian")
        >>> solution.wsr.shape, bool(solution.wsr[-1] > solution.wsr[0])
        ((11,), True)
    """
    check_fits("start", start, network)
    iterations = checked_iterations("iterations", iterations, 0)
    agent = None if scheduler is None else as_scheduler(scheduler)
    skip_uncontested = checks.flag("skip_uncontested", skip_uncontested)
    return run(
        Problem(network), start, iterations, as_beamformer(beamformer), agent, skip_uncontested, checked_extras(extras)
    )


def checked_iterations(name: str, count: int, least: int) -> int:
    count = checks.integer(name, count, least)
    check_memory("the trace of an episode", {name: count}, _BYTES_PER_ITERATION * count)
    return count


def run(
    problem: Problem,
    start: Allocation,
    iterations: int,
    beamformer: Beamformer,
    agent: Agent | None,
    skip_uncontested: bool = False,
    extras: tuple[str, ...] = (),
    alphas: list[np.ndarray] | None = None,
) -> Solution:
    """`solve` on checked arguments. `alphas` collects a rule's α at the active slots, for each iteration."""
    check_combination(problem.network, beamformer, scheduled=agent is not None)
    stepper = Stepper(problem, start, beamformer, iterations)
    wsr, clock, active = [stepper.wsr], [time.perf_counter()], stepper.prepared.schedule.active
    for value in itertools.islice(iterate(stepper, agent, skip_uncontested, extras), iterations):
        if alphas is not None and stepper.last_move and stepper.last_move.alpha is not None:
            alphas.append(stepper.last_move.alpha[active])
            active = stepper.prepared.schedule.active
        wsr.append(value)
        clock.append(time.perf_counter())
    return Solution(stepper.allocation, np.array(wsr), np.array(clock) - clock[0], stepper.prepared.user_rates)


def iterate(stepper: Stepper, agent: Agent | None, skip: bool = True, extras: tuple[str, ...] = ()) -> Iterator[float]:
    """Go on without end, and yield the WSR after each iteration. Without an agent, the schedule is kept."""
    while agent is None:
        stepper.move_beams()
        stepper.keep_schedule()
        yield stepper.wsr
    if stepper.priced is None:
        reach_decision(stepper)
    state, observed = None, not reads_own_edges(agent)
    while True:
        order, state = _ask(agent, stepper, observe(stepper, extras), state)
        yield from follow_order(stepper, order, skip_uncontested=skip, observed=observed)


def _ask(agent: Agent, stepper: Stepper, observation: Observation, state: Any) -> tuple[np.ndarray, Any]:
    episode_start = np.array([stepper.completed == 0])
    answer = agent.predict(observation, state=state, episode_start=episode_start, deterministic=True)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"the scheduler's predict must return a pair (order, state), got {type(answer).__name__}")
    return checked_order(answer[0], stepper.rbg.shape, "the scheduler's order"), answer[1]
