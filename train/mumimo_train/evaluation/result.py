"""What `evaluate` returns, and its file format."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from mumimo_train.evaluation.plot import save_plot
from mumimo_train.evaluation.summary import summarise
from mumimo_train.evaluation.table import format_table
from mumimo_train.files import PathLike, read_versioned_json, write_versioned_json

FORMAT = "mumimo-evaluation"
FORMAT_VERSION = 1
ALPHA_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """M methods on the same I instances, for T iterations. Rates are in bit/s/Hz. `print` shows the table.

    Attributes:
        methods: the M labels.
        wsr: (M, I, T + 1), the start first.
        seconds: (M, I, T + 1), the time elapsed at each entry of `wsr`, without the reference's.
        user_rates: (M, I, U), at the end, unweighted.
        reference_wsr: (I, T + 1), of the reference that `settings` names.
        settings: the arguments of the run and the versions of the libraries.
        alpha: with `record_alpha`, from the label of each method whose α varies to an array (I, T, 6): the mean of α
            over the active slots, and its 5th, 25th, 50th, 75th and 95th percentiles.
    """

    methods: tuple[str, ...]
    wsr: np.ndarray
    seconds: np.ndarray
    user_rates: np.ndarray
    reference_wsr: np.ndarray
    settings: dict[str, Any]
    alpha: dict[str, np.ndarray] = field(default_factory=dict)

    def summary(self) -> list[dict[str, Any]]:
        """The table's rows as numbers, one dict a method."""
        rows = zip(self.methods, self.wsr, self.seconds, self.user_rates, strict=True)
        reference = self.reference_wsr[:, -1]
        return [
            {"method": method, **summarise(wsr[:, -1], reference, rates, seconds[:, -1])}
            for method, wsr, seconds, rates in rows
        ]

    def plot(self, path: PathLike) -> None:
        """Draw the mean WSR by iteration and each method's gain. The suffix chooses the format."""
        save_plot(self, path)

    def save(self, path: PathLike) -> None:
        """Write everything as JSON, atomically."""
        write_versioned_json(path, FORMAT, FORMAT_VERSION, {"summary": self.summary(), **vars(self)})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `mumimo evaluate --json` wrote."""
        content = read_versioned_json(Path(path).expanduser(), FORMAT, FORMAT_VERSION, "an evaluation")
        try:
            arrays = {f.name: np.array(content[f.name], dtype=np.float64) for f in fields(cls) if f.type is np.ndarray}
            alpha = {label: np.array(rows, dtype=np.float64) for label, rows in dict(content.get("alpha", {})).items()}
            result = cls(methods=tuple(content["methods"]), settings=dict(content["settings"]), alpha=alpha, **arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        traces = (len(result.methods), *result.reference_wsr.shape)
        fitting = result.wsr.shape == result.seconds.shape == traces and result.user_rates.shape[:-1] == traces[:2]
        if (
            not fitting
            or len(traces) != 3
            or any(rows.shape[:2] != (traces[1], traces[2] - 1) for rows in alpha.values())
        ):
            raise ValueError(f"{path} is damaged: its arrays differ in size")
        return result

    def __repr__(self) -> str:
        return format_table(self)
