"""What `evaluate` returns, and its file format."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mumimo_gym import checks, formats
from mumimo_train.evaluation.plot import draw
from mumimo_train.evaluation.summary import records, summarise
from mumimo_train.evaluation.table import format_table
from mumimo_train.evaluation.traces import Traces, baseline_of
from mumimo_train.figures import plot_format, save_figure
from mumimo_train.files import PathLike, read_json, write_json
from mumimo_train.tasks import task_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Traces):
    """M methods on the same I instances, for T steps. `print` shows the table.

    Rates are in bit/s/Hz, or for the traffic task in Mbit/s.

    Attributes:
        methods: the M labels.
        scores: (M, I, T + 1), the task's score so far, the start first. It is NaN for an instance in which no frame
            is due, or no file arrives.
        seconds: (M, I, T + 1), the time elapsed at each entry of `scores`, without the reference's.
        user_rates: (M, I, U), at the end, unweighted.
        reference_scores: (I, T + 1), of the reference that `settings` names.
        settings: the arguments of the run and the versions of the libraries.
        alpha: with `record_alpha`, from the label of each method whose α varies to an array (I, T, 6): the mean of α
            over the active slots, and its 5th, 25th, 50th, 75th and 95th percentiles.
        measures: further arrays (M, I, ...) that the task records, by name.
    """

    @property
    def wsr(self) -> np.ndarray:
        """`scores`, on the paper's task."""
        self._require_wsr("scores")
        return self.scores

    @property
    def reference_wsr(self) -> np.ndarray:
        """`reference_scores`, on the paper's task."""
        self._require_wsr("reference_scores")
        return self.reference_scores

    def _require_wsr(self, other: str) -> None:
        if (score := task_in(self.settings).score).key != "wsr":
            raise AttributeError(f"this evaluation measures the {score.name}, and no WSR. Use .{other}")

    def against(self, method: str) -> Self:
        """The same evaluation, with every gain, interval and `won` measured over the method of that label."""
        return replace(self, settings=self.settings | {"against": checks.choice("method", method, self.methods)})

    def summary(self) -> list[dict[str, Any]]:
        """The table's rows as numbers, one dict a method."""
        return summarise(self)

    def records(self) -> list[dict[str, Any]]:
        """One dict for each method and instance, as `pandas.DataFrame` takes them."""
        return records(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """A Matplotlib figure of the scores and the gains. With a `path` it is saved too, in the suffix's format."""
        if path is not None:
            plot_format(path)
        figure = draw(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def save(self, path: PathLike) -> None:
        """Write everything as JSON, atomically."""
        names = _stored_names(self.settings)
        content = {names.get(field, field): value for field, value in vars(self).items()}
        content |= {key: np.where(np.isnan(content[key]), None, content[key]) for key in names.values()}
        write_json(path, formats.EVALUATION, {"summary": self.summary(), **content})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `mumimo evaluate --json` wrote."""
        content = read_json(Path(path).expanduser(), formats.EVALUATION)
        try:
            settings = dict(content["settings"])
            names = {"seconds": "seconds", "user_rates": "user_rates", **_stored_names(settings)}
            arrays: dict[str, Any] = {field: np.array(content[key], np.float64) for field, key in names.items()}
            for field in ("alpha", "measures"):
                arrays[field] = {key: np.array(rows, np.float64) for key, rows in dict(content[field]).items()}
            result = cls(methods=tuple(content["methods"]), settings=settings, **arrays)
            _check_sizes(result)
            baseline_of(result)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        return result

    def __repr__(self) -> str:
        return format_table(self)


def _stored_names(settings: dict[str, Any]) -> dict[str, str]:
    """A file calls the scores as their task does."""
    key = task_in(settings).score.key
    return {"scores": key, "reference_scores": f"reference_{key}"}


def _check_sizes(result: Evaluation) -> None:
    shape = (len(result.methods), *result.reference_scores.shape)
    if not (
        len(shape) == 3
        and result.scores.shape == result.seconds.shape == shape
        and result.user_rates.shape[:-1] == shape[:2]
        and all(rows.shape[:2] == (shape[1], shape[2] - 1) for rows in result.alpha.values())
        and all(rows.shape[:2] == shape[:2] for rows in result.measures.values())
    ):
        raise ValueError("its arrays differ in size")
