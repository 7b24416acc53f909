"""An experiment's results as rows of text."""

from collections.abc import Mapping

from mumimo_train.evaluation.result import Evaluation
from mumimo_train.paper.claims import format_ends
from mumimo_train.paper.experiments import Experiment
from mumimo_train.paper.measures import Gain, Rate
from mumimo_train.paper.runs import seconds_of

CLAIM_COLUMNS = ("claim", "paper", "ours", "95% interval", "verdict")


def claim_rows(experiment: Experiment, results: Mapping[str, Evaluation]) -> list[tuple[str, ...]]:
    """`results` are by the name of their run."""
    rows: list[tuple[str, ...]] = [CLAIM_COLUMNS]
    for claim in experiment.claims:
        what, *figures = claim.cells(results[claim.run.name])
        rows.append((f"{claim.run.title}: {what}" if len(experiment.runs) > 1 else what, *figures))
    return rows


def method_rows(experiment: Experiment, results: Mapping[str, Evaluation]) -> list[tuple[str, ...]]:
    """Every method at the end of its run, the controls too."""
    rows: list[tuple[str, ...]] = [("method", "mean WSR", "gain", "95% interval", "won", "ms")]
    for run in experiment.runs:
        result = results[run.name]
        won = {row["method"]: f"{row['won']:.0%}" for row in result.summary()}
        for method in run.shown:
            gain = Gain(method, run.reference).estimate(result)
            against = format(gain.value, Gain.style), format_ends(gain, Gain.style), won.get(method.label, "")
            rows.append(
                (
                    f"{run.title}: {method.label}" if len(experiment.runs) > 1 else method.label,
                    format(Rate(method).estimate(result).value, Rate.style),
                    *(("reference", "", "") if method == run.reference else against),
                    f"{1e3 * seconds_of(result, method)[:, -1].mean():,.0f}" if method in run.methods else "",
                )
            )
    return rows
