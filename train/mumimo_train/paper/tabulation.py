"""An experiment's results as rows of text."""

from collections.abc import Mapping

from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.statistics import paired_gain, share_won
from mumimo_train.paper.claims import format_ends
from mumimo_train.paper.experiments import Experiment
from mumimo_train.paper.measures import Estimate, Gain, Rate
from mumimo_train.paper.runs import SHORT_EXACT, seconds_of, wsr_of


def claim_rows(experiment: Experiment, results: Mapping[str, Evaluation]) -> list[tuple[str, ...]]:
    """The table of the experiment's claims. `results` are keyed by the name of their run."""
    rows: list[tuple[str, ...]] = [("claim", "paper", "ours", "95% interval", "verdict")]
    for claim in experiment.claims:
        what, *figures = claim.cells(results[claim.run.name])
        rows.append((f"{claim.run.title}: {what}" if len(experiment.runs) > 1 else what, *figures))
    return rows


def method_rows(experiment: Experiment, results: Mapping[str, Evaluation]) -> list[tuple[str, ...]]:
    """Every method at the end of its run, the controls too."""
    rows: list[tuple[str, ...]] = [("method", "mean WSR", "gain", "95% interval", "won", "ms")]
    for run in experiment.runs:
        result, exact = results[run.name], results[run.short_exact.name]
        reference, prefix = result.reference_wsr[:, -1], f"{run.title}: " * (len(experiment.runs) > 1)
        for method, own in [*((method, result) for method in run.shown), (SHORT_EXACT, exact)]:
            wsr = wsr_of(own, method)[:, -1]
            gain = Estimate.of(paired_gain(wsr, reference))
            against = format(gain.value, Gain.style), format_ends(gain, Gain.style), f"{share_won(wsr, reference):.0%}"
            time = f"{1e3 * seconds_of(own, method)[:, -1].mean():,.0f}" if method.label in own.methods else ""
            cells = ("reference", "", "") if method == run.reference else against
            rows.append((prefix + method.label, format(wsr.mean(), Rate.style), *cells, time))
    return rows
