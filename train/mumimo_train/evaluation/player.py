"""Plays every method on one instance."""

import copy
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mumimo_train import provenance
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
    files: provenance.Files = field(default_factory=dict)  # that the methods were first loaded from


Loaded = dict[tuple[str, Method], tuple[Contender, provenance.Files]]


class Player:
    """Its `plan` is the given one, with what loading the methods has settled.

    `loaded` keeps named methods for later plans, so that an edit of their files meanwhile has no effect.
    """

    def __init__(self, plan: Plan, loaded: Loaded | None = None) -> None:
        pairs = [_load(plan, method, {} if loaded is None else loaded) for method in plan.methods]
        self.contenders = [contender for contender, _ in pairs]
        methods = [contender.method for contender in self.contenders]
        files = [provenance.with_imports(own, contender.method.given) for contender, own in pairs]
        self.fingerprints = [provenance.fingerprint(own) for own in files]
        every_file = {path: digest for own in files for path, digest in own.items()}
        self.plan = replace(plan, task=plan.task.suited_to(self.contenders), methods=methods, files=every_file)
        self._thread_pools = ThreadpoolController()

    def warm_up(self) -> None:
        self.plan.task.warm_up(self.plan.split, self.contenders)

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
        contender = contender._replace(
            agent=_fresh(method.agent, contender.agent), beamformer=_fresh(method.beamformer, contender.beamformer)
        )
        with (
            blamed_on(f"while playing {method.label} on instance {instance.number}"),
            seeded([contender.agent, contender.beamformer], seed),
        ):
            if method.rollouts > 1:
                contender = contender._replace(agent=_Sampling(contender.agent))
            episodes = [task.play(instance, contender) for _ in range(method.rollouts)]
        best = max(episodes, key=lambda episode: task.score.sign * episode.scores[-1])
        return best._replace(seconds=np.sum([episode.seconds for episode in episodes], axis=0))


def _load(plan: Plan, method: Method, loaded: Loaded) -> tuple[Contender, provenance.Files]:
    named, key = all(isinstance(one, str | os.PathLike | None) for one in method.given), (repr(plan.task), method)
    if named and key in loaded:
        return loaded[key]
    with blamed_on(f"while loading {method.label}"), provenance.recording(method.given) as files:
        contender = plan.task.load(method)
    if changed := [path for path, digest in files.items() if plan.files.get(path, digest) != digest]:
        raise ValueError(
            f"{changed[0]} has changed since it was first loaded, so two agents would be mixed. Start again"
        )
    if named:
        loaded[key] = contender, files
    return contender, files


def _fresh(given: Any, thing: Any) -> Any:
    """A copy that remembers no episode. A live object is played itself, as its owner may read what it records."""
    if provenance.names_code(given):
        try:
            return copy.deepcopy(thing)
        except Exception:  # it holds a lock or a connection
            return thing
    return thing


class _Sampling:
    def __init__(self, agent: Any) -> None:
        self._agent = agent

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> Any:
        return self._agent.predict(observation, state=state, episode_start=episode_start, deterministic=False)
