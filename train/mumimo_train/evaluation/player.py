"""Plays every method on one instance."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from mumimo_gym.envs.instances import Split
from mumimo_gym.solver.beamformers import Direct
from mumimo_gym.solver.loop import run
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.reference import REFERENCES, reference_trace
from mumimo_gym.solver.rules import Relaxed
from mumimo_gym.solver.schedulers import Agent
from mumimo_train.errors import user_line
from mumimo_train.evaluation.methods import Method
from mumimo_train.evaluation.result import ALPHA_PERCENTILES
from mumimo_train.evaluation.seeding import seeded


@dataclass(frozen=True)
class Plan:
    """All that a worker process needs."""

    methods: list[Method]
    split: Split
    reference: str
    horizon: int
    seed: int
    skip_uncontested: bool
    extras: tuple[str, ...]
    record_alpha: bool


class Outcome(NamedTuple):
    """One instance's slice of an `Evaluation`."""

    wsr: np.ndarray
    seconds: np.ndarray
    user_rates: np.ndarray
    reference_wsr: np.ndarray
    alpha: dict[str, np.ndarray]


class Player:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.loaded = []
        for method in plan.methods:
            with _blamed_on(f"while loading {method.label}"):
                self.loaded.append(method.load())
        self._thread_pools = ThreadpoolController()

    def play(self, index: int) -> Outcome:
        plan, solutions, alpha = self._plan, [], {}
        # One thread in every process: times are for one core, and sums round alike for any number of workers.
        with self._thread_pools.limit(limits=1):
            problem = Problem(network := plan.split.network(index))
            start = functools.cache(lambda full: plan.split.start(index, network, full=full))
            reference_start = start(REFERENCES[plan.reference].keeps_schedule)
            reference_wsr = reference_trace(plan.reference, problem, reference_start, plan.horizon)
            for method, (agent, beamformer) in zip(plan.methods, self.loaded, strict=True):
                recorded = plan.record_alpha and not isinstance(beamformer, Direct | Relaxed)
                records: list[Any] = [[] if recorded else None for _ in range(method.rollouts)]
                seed = np.random.SeedSequence(plan.seed, spawn_key=(index,))
                with _blamed_on(f"while playing {method.label} on instance {index}"), seeded([agent, beamformer], seed):
                    player = _Sampling(agent) if agent is not None and method.rollouts > 1 else agent
                    episode = problem, start(agent is None), plan.horizon, beamformer, player
                    rollouts = [run(*episode, plan.skip_uncontested, plan.extras, record) for record in records]
                best = int(np.argmax([rollout.wsr[-1] for rollout in rollouts]))
                solutions.append(replace(rollouts[best], seconds=np.sum([one.seconds for one in rollouts], axis=0)))
                if recorded:
                    alpha[method.label] = np.array([_statistics(values) for values in records[best]])
        return Outcome(
            wsr=np.array([solution.wsr for solution in solutions]),
            seconds=np.array([solution.seconds for solution in solutions]),
            user_rates=np.array([solution.user_rates for solution in solutions]),
            reference_wsr=reference_wsr,
            alpha=alpha,
        )


class _Sampling:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> Any:
        return self._agent.predict(observation, state=state, episode_start=episode_start, deterministic=False)


def _statistics(alpha: np.ndarray) -> list[float]:
    return (
        [alpha.mean(), *np.percentile(alpha, ALPHA_PERCENTILES)] if len(alpha) else [0] * (1 + len(ALPHA_PERCENTILES))
    )


@contextlib.contextmanager
def _blamed_on(activity: str) -> Iterator[None]:
    """Note the method and the user's line on an error. Unlike a traceback, a note survives the trip from a worker."""
    try:
        yield
    except Exception as error:
        place = user_line(error)
        error.add_note(f"{activity}, at {place}" if place else activity)
        raise
