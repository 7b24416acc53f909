"""Plays every method on one instance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mumimo_train.errors import blamed_on
from mumimo_train.evaluation.seeding import seeded
from mumimo_train.evaluation.traces import Outcome
from mumimo_train.tasks.base import Contender, Episode, Instance, Task
from mumimo_train.tasks.method import Method


@dataclass(frozen=True)
class Plan:
    """All that a worker process needs."""

    task: Task
    methods: list[Method]
    split: Any
    seed: int


class Player:
    """Its `plan` is the given one, with what loading the methods has settled."""

    def __init__(self, plan: Plan) -> None:
        self.contenders = []
        for method in plan.methods:
            with blamed_on(f"while loading {method.label}"):
                self.contenders.append(plan.task.load(method))
        methods = [contender.method for contender in self.contenders]
        self.plan = replace(plan, task=plan.task.suited_to(self.contenders), methods=methods)
        self._thread_pools = ThreadpoolController()

    def play(self, number: int) -> Outcome:
        task = self.plan.task
        # One thread in every process: times are for one core, and sums round alike for any number of workers.
        with self._thread_pools.limit(limits=1):
            instance = task.instance(self.plan.split, number)
            return Outcome(task.reference_scores(instance), [self._best(instance, one) for one in self.contenders])

    def _best(self, instance: Instance, contender: Contender) -> Episode:
        """Of the method's rollouts, charged with the time of all."""
        task, method = self.plan.task, contender.method
        seed = np.random.SeedSequence(self.plan.seed, spawn_key=(instance.number,))
        with (
            blamed_on(f"while playing {method.label} on instance {instance.number}"),
            seeded([contender.agent, contender.beamformer], seed),
        ):
            if method.rollouts > 1:
                contender = contender._replace(agent=_Sampling(contender.agent))
            episodes = [task.play(instance, contender) for _ in range(method.rollouts)]
        best = max(episodes, key=lambda episode: task.score.sign * episode.scores[-1])
        return best._replace(seconds=np.sum([episode.seconds for episode in episodes], axis=0))


class _Sampling:
    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> Any:
        return self._agent.predict(observation, state=state, episode_start=episode_start, deterministic=False)
