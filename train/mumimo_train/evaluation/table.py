"""An evaluation as a text table."""

from typing import TYPE_CHECKING, Any

from mumimo_gym.solver.reference import REFERENCES
from mumimo_train.tables import align
from mumimo_train.text import one_line

if TYPE_CHECKING:
    from mumimo_train.evaluation.result import Evaluation

_HEADER = ("method", "mean WSR", "gain", "95% interval", "won", "5% user rate", "s/episode")


def format_table(result: "Evaluation") -> str:
    reference = format_rate(result.reference_wsr[:, -1].mean())
    return "\n".join(
        [
            title(result),
            f"Gains are over the reference, {reference_name(result)}, whose mean WSR is {reference} bit/s/Hz.",
            "",
            align([_HEADER, *map(_cells, result.summary())]),
        ]
    )


def reference_name(result: "Evaluation") -> str:
    return REFERENCES[result.settings["reference"]].description


def title(result: "Evaluation") -> str:
    instances, points = result.reference_wsr.shape
    split = result.settings["split"]
    return one_line(f"{result.settings['scenario']}: {instances} {split} instances, {points - 1} iterations")


def format_interval(row: dict[str, Any]) -> str:
    return "n/a" if row["gain_low"] is None else f"[{row['gain_low']:+.2%}, {row['gain_high']:+.2%}]"


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        row["method"],
        format_rate(row["wsr"]),
        f"{row['gain']:+.2%}",
        format_interval(row),
        f"{row['won']:.0%}",
        format_rate(row["user_rate_p5"]),
        f"{row['seconds']:.3f}",
    )


def format_rate(value: float) -> str:
    return f"{value:.1f}" if value >= 10 else f"{value:#.3g}"
