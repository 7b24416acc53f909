"""The numbers of an evaluation. Summaries, tables and plots read these, and `Evaluation` joins them all."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mumimo_train.tasks import Task, task_in
from mumimo_train.tasks.base import Episode
from mumimo_train.tasks.metrics import Finals


class Outcome(NamedTuple):
    """One instance's slice."""

    reference_scores: np.ndarray
    episodes: list[Episode]  # by method


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """`Evaluation` describes the fields."""

    methods: tuple[str, ...]
    scores: np.ndarray
    seconds: np.ndarray
    user_rates: np.ndarray
    reference_scores: np.ndarray
    settings: dict[str, Any]
    alpha: dict[str, np.ndarray] = field(default_factory=dict)
    measures: dict[str, np.ndarray] = field(default_factory=dict)


def scored(traces: Traces) -> np.ndarray:
    """Which instances have a score, (I,). That depends on their packets alone, so it is the same for all methods."""
    return ~np.isnan(traces.reference_scores[:, -1])


def task_of(traces: Traces) -> Task:
    return task_in(traces.settings)


def baseline_of(traces: Traces) -> tuple[str, np.ndarray]:
    """The name and the scores (I, T + 1) of what gains are measured over."""
    if (label := traces.settings.get("against")) is not None:
        return label, traces.scores[traces.methods.index(label)]
    return task_of(traces).reference_name, traces.reference_scores


def finals_of(traces: Traces, m: int) -> Finals:
    measures = {name: values[m] for name, values in traces.measures.items()}
    return Finals(traces.scores[m, :, -1], traces.seconds[m, :, -1], traces.user_rates[m], measures)


def check_alike(outcomes: list[Outcome]) -> None:
    if len(sizes := {(len(one.reference_scores) - 1, len(one.episodes[0].user_rates)) for one in outcomes}) > 1:
        raise ValueError(
            f"the instances differ in (steps, users): {sorted(sizes)}. Evaluate one size at a time, with a scenario "
            f"for each"
        )


def stacked(labels: list[str], outcomes: list[Outcome]) -> dict[str, Any]:
    """The fields of `Traces`, but for its settings. Only some methods have an α, so that is kept by label."""
    check_alike(outcomes)
    by_method = list(zip(*(outcome.episodes for outcome in outcomes), strict=True))
    scores, seconds, rates = (np.array([[one[part] for one in own] for own in by_method]) for part in range(3))
    measures = [{key: np.array([one.measures[key] for one in own]) for key in own[0].measures} for own in by_method]
    alpha = {label: own.pop("alpha") for label, own in zip(labels, measures, strict=True) if "alpha" in own}
    return {
        "methods": tuple(labels),
        "scores": scores,
        "seconds": seconds,
        "user_rates": rates,
        "reference_scores": np.array([outcome.reference_scores for outcome in outcomes]),
        "alpha": alpha,
        "measures": {key: np.array([own[key] for own in measures]) for key in measures[0]},
    }


def unstacked(traces: Traces) -> list[Outcome]:
    def episode(m: int, n: int) -> Episode:
        measures = {key: values[m, n] for key, values in traces.measures.items()}
        if traces.methods[m] in traces.alpha:
            measures["alpha"] = traces.alpha[traces.methods[m]][n]
        return Episode(traces.scores[m, n], traces.seconds[m, n], traces.user_rates[m, n], measures)

    methods = range(len(traces.methods))
    return [Outcome(scores, [episode(m, n) for m in methods]) for n, scores in enumerate(traces.reference_scores)]
