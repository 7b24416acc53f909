"""An evaluation as a figure."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mumimo_gym.envs.palette import COLOURS
from mumimo_train.evaluation.table import title
from mumimo_train.files import PathLike, write_atomically
from mumimo_train.text import one_line

if TYPE_CHECKING:
    from mumimo_train.evaluation.result import Evaluation

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_LONGEST_LABEL = 40


def plot_format(path: PathLike) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in _FORMATS:
        raise ValueError(f"plot file {str(path)!r} must end in one of .{', .'.join(_FORMATS)}")
    return suffix


def save_figure(figure: Any, path: PathLike) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=plot_format(path), dpi=120)
    write_atomically(path, content.getvalue())


def save_plot(result: "Evaluation", path: PathLike) -> None:
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    figure = Figure(figsize=(11, max(4.4, 0.3 * len(result.methods) + 1.5)), layout="constrained")
    curves, gains = figure.subplots(1, 2, width_ratios=(3, 2))
    labels, lines = [plain_label(method) for method in result.methods], []
    for n, (wsr, row) in enumerate(zip(result.wsr, result.summary(), strict=True)):
        style: dict[str, Any] = {"color": COLOURS[n % len(COLOURS)], "marker": "osD^vP"[n % 6]}
        lines += curves.plot(wsr.mean(axis=0), markevery=(0.03 * n % 0.2, 0.2), markersize=5, **style)
        margin = None if row["gain_high"] is None else row["gain_high"] - row["gain"]
        gains.errorbar(row["gain"], n, xerr=margin, capsize=4, **style)
    lines += curves.plot(result.reference_wsr.mean(axis=0), color="black", linestyle="--", linewidth=1)
    curves.legend(lines, [*labels, "reference"], loc="lower right", frameon=False)
    curves.set(xlabel="iteration", ylabel="mean WSR (bit/s/Hz)")
    curves.xaxis.set_major_locator(MaxNLocator(integer=True))
    gains.axvline(0, color="black", linestyle="--", linewidth=1)
    gains.set_yticks(range(len(labels)), labels)
    gains.set(xlabel="final gain over the reference, with 95% interval", ylim=(len(labels) - 0.5, -0.5))
    gains.xaxis.set_major_formatter(PercentFormatter(1.0))
    figure.suptitle(title(result), parse_math=False)
    save_figure(figure, path)


def plain_label(text: str) -> str:
    """Short enough to leave room for the axes, and not read as mathematics."""
    text = one_line(text)
    return (text if len(text) <= _LONGEST_LABEL else "…" + text[1 - _LONGEST_LABEL :]).replace("$", r"\$")
