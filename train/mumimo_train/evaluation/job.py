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
from mumimo_gym.machine import check_memory
from mumimo_train.evaluation.player import Loaded, Plan, Player
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.traces import Outcome, check_alike, stacked
from mumimo_train.evaluation.workers import Workers, count_workers, pack
from mumimo_train.tasks import Task
from mumimo_train.tasks.method import Method, describe

_EPISODE_BYTES = 1000  # besides its traces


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
        loaded: Loaded | None = None,
    ) -> None:
        plan = Plan(task, methods, task.split(scenario, split), checks.integer("seed", seed, 0))
        check_memory("an episode", {"horizon": task.horizon}, needed := task.peak_bytes(plan.split))
        instances = min(100, plan.split.size) if instances is None else instances
        self.instances = checks.integer("instances", instances, 1, plan.split.size)
        _check_result_fits(plan, self.instances)
        self._workers, self._player = count_workers(workers, self.instances, needed), Player(plan, loaded)
        self.plan = self._player.plan
        self._packed = pack(self.plan, required=workers is not None) if self._workers > 1 else None
        self.settings = _settings(self.plan, scenario, self.instances)
        if any(self._player.fingerprints):
            self.settings["sha256"] = self._player.fingerprints

    def check_scored(self) -> None:
        """Refuse instances of which none would have a score."""
        self.plan.task.check_scored(self.plan.split, self.instances)

    def run(self, title: str | None = None) -> Evaluation:
        with Workers() as pool:
            return self.result(list(self.play(pool, 0, title)))

    def play(self, pool: Workers, first: int, title: str | None) -> Iterator[Outcome]:
        """The outcomes from instance `first` on. With a `title`, even an empty one, a terminal shows a bar."""
        self._player.warm_up()
        indices = range(first, self.instances)
        here = (self._player.play(index) for index in indices)  # `map` would take a StopIteration for its end
        outcomes = here if self._packed is None else pool.play(self._packed, indices, self._workers)
        yield (opening := next(outcomes))  # before the bar, so that an agent that fails at once prints one line only
        with tqdm(
            desc=title,
            initial=first + 1,
            total=self.instances,
            unit="instance",
            smoothing=0,
            disable=title is None or None,
        ) as bar:
            for outcome in outcomes:
                check_alike([opening, outcome])
                bar.update()
                yield outcome

    def result(self, played: list[Outcome]) -> Evaluation:
        labels = [method.label for method in self.plan.methods]
        return Evaluation(settings=self.settings | {"instances": len(played)}, **stacked(labels, played))


def _check_result_fits(plan: Plan, instances: int) -> None:
    rollouts = max(method.rollouts for method in plan.methods)
    episode = _EPISODE_BYTES + 32 * plan.task.horizon  # two traces, held twice
    sizes = {"instances": instances, "best_of": rollouts, "horizon": plan.task.horizon}
    check_memory("the result", sizes, episode * (instances * (len(plan.methods) + 1) + rollouts))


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
