"""How a task names, orients and computes its figures, and the figures that any task has."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Finals(NamedTuple):
    """One method at the end of I episodes."""

    scores: np.ndarray  # (I,)
    seconds: np.ndarray  # (I,)
    user_rates: np.ndarray  # (I, U)
    measures: dict[str, np.ndarray]  # the task's own, each (I, ...)

    def instance(self, n: int) -> "Finals":
        one = slice(n, n + 1)
        measures = {name: values[one] for name, values in self.measures.items()}
        return Finals(self.scores[one], self.seconds[one], self.user_rates[one], measures)


def format_amount(value: float) -> str:
    return f"{value:.1f}" if value >= 10 else f"{value:#.3g}"


class Score(NamedTuple):
    """What a task is about: gains, searches and best checkpoints go by it."""

    key: str  # in files, summaries and logs
    name: str
    unit: str
    higher_is_better: bool = True
    show: Callable[[float], str] = format_amount

    @property
    def sign(self) -> int:
        return 1 if self.higher_is_better else -1

    @property
    def is_share(self) -> bool:
        return not self.unit

    @property
    def direction(self) -> str:
        return f"{'higher' if self.higher_is_better else 'lower'} is better"


class Metric(NamedTuple):
    """A further column of the table."""

    key: str
    title: str
    of: Callable[[Finals], float | None]  # None where nothing happened to measure
    higher_is_better: bool = True
    show: Callable[[float], str] = format_amount


class Distribution(NamedTuple):
    title: str
    of: Callable[[Finals], np.ndarray]  # a value for each user that has one


def _jain(finals: Finals) -> float | None:
    """(Σ R)² / (U Σ R²) of each instance, averaged. An instance whose rates are all 0 has none."""
    rates = finals.user_rates[finals.user_rates.any(axis=1)]
    return float((rates.mean(axis=1) ** 2 / (rates**2).mean(axis=1)).mean()) if len(rates) else None


def _geometric_mean(finals: Finals) -> float:
    """Of each instance's users, averaged. An instance with a starved user counts as 0."""
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(finals.user_rates).mean(axis=1)).mean())


WEAK_USERS = Metric("user_rate_p5", "5% user rate", lambda finals: float(np.percentile(finals.user_rates, 5)))
GEOMETRIC_MEAN = Metric("user_rate_geomean", "geo. mean", _geometric_mean)
JAIN = Metric("jain", "Jain", _jain, show="{:.3f}".format)
SECONDS = Metric("seconds", "s/episode", lambda finals: float(finals.seconds.mean()), False, "{:.3f}".format)
