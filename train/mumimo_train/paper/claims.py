"""A figure of the paper beside ours, and the fixed rule that says whether it holds."""

import math
from typing import NamedTuple

from mumimo_train.evaluation.result import Evaluation
from mumimo_train.paper.measures import Estimate, Measure
from mumimo_train.paper.runs import Run

_CLOSE = 0.05  # for levels, which the paper gives without intervals
RULES = (
    "An effect holds if our 95% interval lies on the paper's side of no effect. It is marked larger or smaller if the "
    "interval also excludes the paper's figure. It does not hold if the interval lies on the other side, or includes "
    "no effect and excludes the paper's figure. Otherwise it is undecided. A level, such as a WSR, is close within "
    f"{_CLOSE:.0%} of the paper's, and beyond that differs if the interval excludes it."
)


class Claim(NamedTuple):
    """A figure or a range that the paper states. A range without an upper end claims only the direction."""

    run: Run
    measure: Measure
    paper: float | tuple[float, float]

    def cells(self, result: Evaluation) -> tuple[str, str, str, str, str]:
        """What is measured, the paper's figure, ours, its interval, and the verdict."""
        paper = self.paper if isinstance(self.paper, tuple) else (self.paper, self.paper)
        ours, style = self.measure.estimate(result), self.measure.style
        if math.isinf(paper[1]):
            stated = f"above {paper[0]:g}"
        else:
            stated = " to ".join(dict.fromkeys(format(end, style) for end in paper))
        judged = verdict(ours, paper, self.measure.neutral(result))
        return self.measure.describe(), stated, format_value(ours.value, style), format_ends(ours, style), judged


def verdict(ours: Estimate, paper: tuple[float, float], neutral: float | None) -> str:
    if neutral is None:
        difference = ours.value / paper[0] - 1
        word = "close" if abs(difference) <= _CLOSE else "undecided" if ours.low <= paper[0] <= ours.high else "differs"
        return f"{word}, {difference:+.1%}"
    side = 1 if paper[1] > neutral else -1
    low, high = sorted(side * (end - neutral) for end in (ours.low, ours.high))
    least, most = sorted(side * (end - neutral) for end in paper)
    if low > 0:
        return "holds, larger" if low > most else "holds, smaller" if high < least else "holds"
    return "does not hold" if high < least or high <= 0 else "undecided"


def format_value(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "never"


def format_ends(estimate: Estimate, style: str) -> str:
    if estimate.low == -math.inf:
        return "n/a"
    return f"[{format_value(estimate.low, style)}, {format_value(estimate.high, style)}]"
