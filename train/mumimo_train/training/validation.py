"""Judges a run's network on the validation split, through the one evaluator."""

import functools
import statistics
from typing import Any

from mumimo_agents.checkpoints import kind_of
from mumimo_agents.learned import as_player
from mumimo_train.evaluation.job import Job
from mumimo_train.tasks.method import Method
from mumimo_train.training.algorithms.base import Algorithm
from mumimo_train.training.team import Metrics


class Validation:
    def __init__(self, algorithm: Algorithm) -> None:
        self._network, self._task = algorithm.network, algorithm.task
        self._kind, most = kind_of(algorithm.network)[1], algorithm.settings.validation_instances
        named = zip(algorithm.settings.scenario_names(), algorithm.splits, strict=True)
        splits = {name: self._task.split(split.scenario, "validation") for name, split in named}
        self._scenarios = {name: (split.scenario, min(most, split.size)) for name, split in splits.items()}

    def metrics(self) -> Metrics:
        """For each scenario, and their mean. The ends of the intervals are averaged too, which is safe for any
        correlation between the scenarios' instances.
        """
        agent: Any = as_player(self._network, self._kind.task, self._kind.role)
        rows = {name: own[0] for name, own in self._play([Method("it", agent, self._task.default_beamformer)]).items()}
        keys = [key for key in ("gain", "gain_low", "gain_high", self._task.score.key) if _known(key, rows)]
        pooled = {f"validation/{key}": statistics.fmean(row[key] for row in rows.values()) for key in keys}
        each = {f"validation/{name}/{key}": row[key] for name, row in rows.items() for key in keys}
        return pooled | each | {"validation/heuristic_gain": self.best_heuristic[1]}

    @functools.cached_property
    def best_heuristic(self) -> tuple[str, float]:
        """Its label, and its mean gain on the same instances."""
        by_method = zip(*self._play(self._task.heuristics(self._kind.role)).values(), strict=True)
        gains = {rows[0]["method"]: statistics.fmean(row["gain"] for row in rows) for rows in by_method}
        return max(gains.items(), key=lambda pair: pair[1])

    def _play(self, methods: list[Method]) -> dict[str, list[dict[str, Any]]]:
        return {
            name: Job(self._task, methods, scenario, instances=count, workers=1, split="validation").run().summary()
            for name, (scenario, count) in self._scenarios.items()
        }


def _known(key: str, rows: dict[str, dict[str, Any]]) -> bool:
    """One instance gives no interval."""
    return all(row[key] is not None for row in rows.values())
