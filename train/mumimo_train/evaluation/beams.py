"""An evaluation of beamformers, as WSR against iterations and against time."""

from mumimo_gym.palette import COLOURS
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.statistics import first_at
from mumimo_train.evaluation.table import BETTER, change_cells, title
from mumimo_train.evaluation.traces import baseline_of, task_of
from mumimo_train.figures import plain_label, save_figure
from mumimo_train.files import PathLike
from mumimo_train.tables import align
from mumimo_train.tasks.metrics import format_amount
from mumimo_train.text import one_line


def format_comparison(result: Evaluation) -> str:
    name, baseline = baseline_of(result)
    horizon, target = result.wsr.shape[-1] - 1, baseline[:, -1].mean()
    marks = [mark for mark in (8, 50, 100) if mark < horizon] + [horizon]
    rows = [
        (
            "beamformer",
            *(f"WSR at {mark}" for mark in marks),
            "gain" if target else "difference",
            "95% interval",
            "ms",
            "to target",
            "ms to target",
        ),
        (BETTER, *["higher"] * (len(marks) + 1), "", *["lower"] * 3),
    ]
    for row, wsr, seconds in zip(result.summary(), result.wsr.mean(axis=1), result.seconds.mean(axis=1), strict=True):
        reached = first_at(target, wsr)
        speed = ("never", "never") if reached is None else (str(reached), f"{1e3 * seconds[reached]:.1f}")
        rates = (format_amount(wsr[mark]) for mark in marks)
        rows.append(
            (
                row["method"],
                *rates,
                *change_cells(row, task_of(result).score),
                f"{1e3 * seconds[-1]:.1f}",
                *speed,
            )
        )
    legend = f"The target, {format_amount(target)} bit/s/Hz, and the gains refer to {one_line(name)} at the end."
    return "\n".join([title(result), legend, "", align(rows)])


def save_comparison(result: Evaluation, path: PathLike) -> None:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    lines = []
    for n, (wsr, seconds) in enumerate(zip(result.wsr.mean(axis=1), result.seconds.mean(axis=1), strict=True)):
        style = {"color": COLOURS[n % len(COLOURS)], "linestyle": ("-", "--", "-.", ":")[n % 4]}
        lines += by_iteration.plot(wsr, **style)
        by_time.plot(1e3 * seconds[1:], wsr[1:], **style)
    by_iteration.set(xlabel="iteration", ylabel="mean WSR (bit/s/Hz)")
    by_time.set(xlabel="time on one core (ms)", xscale="log")
    figure.legend(lines, [plain_label(method) for method in result.methods], loc="outside right center", frameon=False)
    figure.suptitle(title(result), parse_math=False)
    save_figure(figure, path)
