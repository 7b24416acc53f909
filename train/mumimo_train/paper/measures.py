"""The kinds of figure that the paper reports, each estimated from an evaluation with a 95% interval."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.statistics import Interval, bootstrap, first_at, mean_interval, paired_gain
from mumimo_train.paper.runs import seconds_of, wsr_of
from mumimo_train.tasks import Method


class Estimate(NamedTuple):
    """A figure with its 95% interval. The ends are infinite for one instance, and the value for a missed target."""

    value: float
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, interval: Interval, offset: float = 0.0) -> "Estimate":
        return cls(*(offset + one for one in interval if one is not None))


@dataclass(frozen=True)
class Measure(abc.ABC):
    method: Method

    style = ".3f"  # for `format`

    @abc.abstractmethod
    def describe(self) -> str: ...

    @abc.abstractmethod
    def estimate(self, result: Evaluation) -> Estimate: ...

    def neutral(self, result: Evaluation) -> float | None:
        """The value that would mean no effect, or None for a level."""
        return None


@dataclass(frozen=True)
class Rate(Measure):
    at: int = -1
    style = ",.0f"

    def describe(self) -> str:
        return f"{self.method.label}, WSR{_when(self.at)}"

    def estimate(self, result: Evaluation) -> Estimate:
        return _mean(wsr_of(result, self.method)[:, self.at])


@dataclass(frozen=True)
class Gain(Measure):
    over: Method
    at: int = -1
    style = "+.2%"

    def describe(self) -> str:
        return f"{self.method.label} over {self.over.label}{_when(self.at)}"

    def estimate(self, result: Evaluation) -> Estimate:
        return Estimate.of(paired_gain(*(wsr_of(result, one)[:, self.at] for one in (self.method, self.over))))

    def neutral(self, result: Evaluation) -> float:
        return 0.0


@dataclass(frozen=True)
class Time(Measure):
    """The method's time as a share of the time of `over`, in the same run."""

    over: Method
    at: int = -1
    style = ".1%"

    def describe(self) -> str:
        return f"{self.method.label}, time against {self.over.label}{_when(self.at)}"

    def estimate(self, result: Evaluation) -> Estimate:
        return Estimate.of(paired_gain(*(seconds_of(result, one)[:, self.at] for one in (self.method, self.over))), 1)

    def neutral(self, result: Evaluation) -> float | None:
        return 1.0


@dataclass(frozen=True)
class SimilarTime(Time):
    """The claim is that two methods cost about the same, so it is judged as a level."""

    def neutral(self, result: Evaluation) -> None:
        return None


@dataclass(frozen=True)
class IterationsToTarget(Measure):
    """The first iteration at which the method's mean WSR reaches the reference's final one."""

    style = ".0f"

    def describe(self) -> str:
        return f"{self.method.label}, iterations to the target"

    def estimate(self, result: Evaluation) -> Estimate:
        return _resampled(result, lambda chosen: _first_at_target(result, self.method, chosen))

    def neutral(self, result: Evaluation) -> float:
        return result.settings["horizon"]


@dataclass(frozen=True)
class TimeToTarget(Time):
    def describe(self) -> str:
        return f"{self.method.label}, time to the target against {self.over.label}"

    def estimate(self, result: Evaluation) -> Estimate:
        own, other = seconds_of(result, self.method), seconds_of(result, self.over)

        def share(chosen: np.ndarray) -> float:
            reached = _first_at_target(result, self.method, chosen)
            return own[chosen, int(reached)].sum() / other[chosen, -1].sum() if math.isfinite(reached) else reached

        return _resampled(result, share)


@dataclass(frozen=True)
class MeanAlpha(Measure):
    def describe(self) -> str:
        return f"{self.method.label}, mean α"

    def estimate(self, result: Evaluation) -> Estimate:
        return _mean(result.alpha[self.method.label][:, :, 0].mean(axis=1))

    def neutral(self, result: Evaluation) -> float:
        return 1.0


@dataclass(frozen=True)
class AlphaFall(Measure):
    style = "+.3f"

    def describe(self) -> str:
        return f"{self.method.label}, mean α in the first half less that in the second"

    def estimate(self, result: Evaluation) -> Estimate:
        early, late = np.array_split(result.alpha[self.method.label][:, :, 0], 2, axis=1)
        return _mean(early.mean(axis=1) - late.mean(axis=1))

    def neutral(self, result: Evaluation) -> float:
        return 0.0


def _when(iteration: int) -> str:
    return "" if iteration < 0 else f" at {iteration} iterations"


def _mean(values: np.ndarray) -> Estimate:
    return Estimate.of(mean_interval(values))


def _resampled(result: Evaluation, statistic: Callable[[np.ndarray], float]) -> Estimate:
    count = len(result.reference_wsr)
    value = float(statistic(np.arange(count)))
    return Estimate(value) if count == 1 else Estimate(value, *bootstrap(statistic, count).tolist())


def _first_at_target(result: Evaluation, method: Method, chosen: np.ndarray) -> float:
    reached = first_at(result.reference_wsr[chosen, -1].mean(), wsr_of(result, method)[chosen].mean(axis=0))
    return math.inf if reached is None else reached
