"""An evaluation that has been checked, and can be played from any instance on."""

import json
import os
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from tqdm import tqdm

import mumimo_gym as mg
from mumimo_agents.policies import describe_policy
from mumimo_agents.stored import versioned
from mumimo_gym import checks
from mumimo_gym.machine import memory_limit
from mumimo_train.evaluation.player import Plan, Player
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.traces import Outcome, stacked
from mumimo_train.evaluation.workers import Workers, default_workers, pack
from mumimo_train.tasks import Task
from mumimo_train.tasks.method import Method, describe


class Job:
    """The other arguments are those of `evaluate`. Making one loads the methods, and plays nothing."""

    def __init__(
        self,
        task: Task,
        methods: list[Method],
        scenario: Any,
        *,
        instances: int | None,
        workers: int | None,
        seed: int = 0,
        split: str = "test",
    ) -> None:
        plan = Plan(task, methods, task.split(scenario, split), checks.integer("seed", seed, 0))
        if (needed := task.peak_bytes(plan.split)) > memory_limit():
            raise ValueError(f"an episode needs about {needed / 2**30:.0f} GiB, over this machine's limit. Shorten it")
        instances = min(100, plan.split.size) if instances is None else instances
        self.instances = checks.integer("instances", instances, 1, plan.split.size)
        most = default_workers(needed) if workers is None else checks.integer("workers", workers, 1)
        self._workers, self._player = min(self.instances, most), Player(plan)
        self.plan = self._player.plan
        self._packed = pack(self.plan, required=workers is not None) if self._workers > 1 else None
        self.settings = _settings(self.plan, scenario, self.instances)

    def run(self, title: str | None = None) -> Evaluation:
        with Workers() as pool:
            return self.result(list(self.play(pool, 0, title)))

    def play(self, pool: Workers, first: int, title: str | None) -> Iterator[Outcome]:
        """The outcomes from instance `first` on. A `title`, even an empty one, asks for a progress bar."""
        self.plan.task.warm_up(self.plan.split, self._player.contenders)
        indices = range(first, self.instances)
        outcomes = (
            map(self._player.play, indices) if self._packed is None else pool.play(self._packed, indices, self._workers)
        )
        yield next(outcomes)  # before the bar, so that an agent that fails at once prints one line only
        with tqdm(
            desc=title, initial=first + 1, total=self.instances, unit="instance", smoothing=0, disable=title is None
        ) as bar:
            for outcome in outcomes:
                bar.update()
                yield outcome

    def result(self, played: list[Outcome]) -> Evaluation:
        labels = [method.label for method in self.plan.methods]
        return Evaluation(settings=self.settings | {"instances": len(played)}, **stacked(labels, played))


def _settings(plan: Plan, scenario: Any, instances: int) -> dict[str, Any]:
    source = plan.split.scenario
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "gymnasium")}
    if torch := sys.modules.get("torch"):  # the methods are loaded by now
        libraries["torch"] = str(torch.__version__)
    policies = [describe_policy(policy) for policy in plan.methods[0].policies]
    settings = {
        **plan.task.settings(),
        "scenario": describe(scenario if isinstance(scenario, str | os.PathLike) else source),
        "scenario_fields": vars(source) if type(source) is plan.task.generated else None,
        "split": plan.split.name,
        "instances": instances,
        "seed": plan.seed,
        "rollouts": [method.rollouts for method in plan.methods],
        "agents": [None if method.agent is None else versioned(describe(method.agent)) for method in plan.methods],
        "beamformers": [versioned(describe(method.beamformer)) for method in plan.methods],
        **({"policies": policies} if policies else {}),
        "versions": {"mumimo-gym": mg.__version__, **libraries},
    }
    return json.loads(json.dumps(settings, default=describe))  # as a file would give them back
