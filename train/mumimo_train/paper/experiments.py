"""Every experiment of the paper, as data: what to run, what to draw, and the figures that the paper states."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mumimo_train.paper import figures
from mumimo_train.paper.claims import Claim
from mumimo_train.paper.measures import (
    AlphaFall,
    Gain,
    IterationsToTarget,
    MeanAlpha,
    Measure,
    Rate,
    SimilarTime,
    Time,
    TimeToTarget,
)
from mumimo_train.paper.runs import (
    CASTS,
    DEEPFP,
    DEEPFP_HYBRID,
    EXACT,
    FASTFP,
    GREEDY,
    HUNGARIAN,
    KNET,
    NESTEROV,
    NEWEST_CAST,
    Cast,
    Run,
)


class Picture(NamedTuple):
    """A figure of the report. `draw` gets an empty Matplotlib figure, and each of the `runs` with its result."""

    name: str
    caption: str
    draw: Callable[[Any, figures.Results], None]
    runs: list[Run]


class Experiment(NamedTuple):
    title: str
    claims: list[Claim]
    pictures: list[Picture]

    @property
    def runs(self) -> list[Run]:
        return list({claim.run.name: claim.run for claim in self.claims}.values())

    @property
    def runs_with_controls(self) -> list[Run]:
        return [*self.runs, *(run.short_exact for run in self.runs)]


def _table1(cast: Cast) -> Experiment:
    pnet = cast.pnet
    methods = (NESTEROV, FASTFP, pnet, cast.constants[50], DEEPFP, DEEPFP_HYBRID, EXACT, *cast.ours)
    run = Run("table1", "28 users, 14 RBGs", "fixed", {}, 50, methods)
    stated = {
        Rate(FASTFP): 2307.63,
        Rate(NESTEROV): 3607.78,
        Rate(pnet): 4096.58,
        Gain(pnet, NESTEROV): 0.1355,
        Gain(pnet, FASTFP): 0.7752,
        Rate(pnet, 8): 2652.66,
        Rate(DEEPFP, 8): 2380.75,
        Rate(DEEPFP_HYBRID, 8): 2068.75,
        Gain(pnet, DEEPFP, 8): 2652.66 / 2380.75 - 1,
        Gain(pnet, DEEPFP_HYBRID, 8): 2652.66 / 2068.75 - 1,
        IterationsToTarget(pnet): 34,
        TimeToTarget(pnet, NESTEROV): 0.6838,
        SimilarTime(pnet, NESTEROV): 116.65 / 116.01,
        SimilarTime(pnet, DEEPFP, 8): 20.45 / 19.30,
    }
    pictures = [
        Picture("table1-cdf", "The final WSR over the instances.", figures.cdfs, [run]),
        Picture("table1-time", "The mean WSR by iteration and by time.", figures.curves_and_times, [run]),
    ]
    return Experiment("Table I: beam steps on a fixed schedule", [Claim(run, *one) for one in stated.items()], pictures)


def _long_run(cast: Cast) -> Experiment:
    pnet, methods = cast.pnet, (FASTFP, *cast.rules(500))
    run = Run("long-run", "35 users, 20 RBGs", "fixed-large", {}, 500, methods, record_alpha=True)
    stated: dict[Measure, float | tuple[float, float]] = {
        Rate(pnet): 9651.86,
        Gain(pnet, NESTEROV): 0.0681,
        Gain(pnet, FASTFP): 0.7519,
        MeanAlpha(pnet): (1, math.inf),
        AlphaFall(pnet): (0, math.inf),
    }
    alpha = "P-Net's α. Each statistic is taken over the slots of an instance, and then averaged over the instances."
    pictures = [
        Picture("long-run-histogram", "The final WSR, and each instance's gain.", figures.histograms, [run]),
        Picture("long-run-curves", "The mean WSR.", figures.curves, [run]),
        Picture("long-run-alpha", alpha, figures.alpha_bands, [run]),
    ]
    return Experiment("500 iterations on a denser network", [Claim(run, *one) for one in stated.items()], pictures)


def _transfer(cast: Cast, field: str, noun: str, counts: tuple[int, ...], gains: tuple[float, float]) -> Experiment:
    """The experiment that raises one size. The paper gives only the range of its gains."""
    methods = (FASTFP, *cast.rules(100))
    runs = [Run(f"{field}-{n}", f"{n} {noun}", "fixed", {field: n}, 100, methods) for n in counts]
    picture = Picture(f"{field}-cdf", "The final WSR over the instances.", figures.cdfs, runs)
    claims = [Claim(run, Gain(cast.pnet, NESTEROV), gains) for run in runs]
    return Experiment(f"Transfer to more {noun}, from 28 users and 14 RBGs", claims, [picture])


# By power in dBm and shadowing in dB: the WSR of P-Net and of Nesterov-FastFP.
_TABLE2 = {
    (20, 4): (3899.58, 3622.47),
    (20, 8): (3883.08, 3459.46),
    (20, 12): (3848.02, 3200.07),
    (30, 4): (5239.81, 4421.75),
    (30, 8): (5074.52, 4024.77),
    (30, 12): (4828.85, 3531.88),
    (40, 4): (5883.89, 4638.82),
    (40, 8): (5635.82, 4142.02),
    (40, 12): (5261.12, 3565.62),
}


def _table2(cast: Cast) -> Experiment:
    claims = []
    for (power, shadowing), (pnet, nesterov) in _TABLE2.items():
        name, title = f"table2-{power}dbm-{shadowing}db", f"{power} dBm, {shadowing} dB"
        run = Run(name, title, "fixed", {"power_dbm": power, "shadowing_db": shadowing}, 100, cast.rules(100))
        stated = {Rate(NESTEROV): nesterov, Rate(cast.pnet): pnet, Gain(cast.pnet, NESTEROV): pnet / nesterov - 1}
        claims += [Claim(run, *one) for one in stated.items()]
    return Experiment("Table II: transfer to other powers and shadowing", claims, [])


# For Hungarian, Greedy, K-Net and both networks: the WSR, the share of Hungarian's time, the iterations to the target,
# and their share of that time.
_TABLE3: dict[str, list[tuple[float, ...]]] = {
    "joint": [
        (2730.70,),
        (2603.77, 0.3186),
        (2874.88, 0.3674, 67, 0.2462),
        (2929.13, 0.3672, 53, 0.1946),
    ],
    "joint-large": [
        (4670.34,),
        (4516.82, 0.4846),
        (4722.97, 0.5083, 93, 0.4727),
        (4936.90, 0.5102, 67, 0.3418),
    ],
}


def _table3(cast: Cast) -> Experiment:
    claims, runs = [], []
    for (preset, stated), title in zip(_TABLE3.items(), ("14 users, 28 RBGs", "28 users, 35 RBGs"), strict=True):
        rows = dict(zip((HUNGARIAN, GREEDY, KNET, cast.both), stated, strict=True))
        methods = (*rows, *cast.scheduling_controls)
        runs.append(run := Run(f"table3-{preset}", title, preset, {}, 100, methods, HUNGARIAN))
        claims.append(Claim(run, Rate(HUNGARIAN), reference := rows[HUNGARIAN][0]))
        for method, (wsr, *times) in list(rows.items())[1:]:
            timed = Time(method, HUNGARIAN), IterationsToTarget(method), TimeToTarget(method, HUNGARIAN)
            claims.append(Claim(run, Gain(method, HUNGARIAN), wsr / reference - 1))
            claims += [Claim(run, *one) for one in zip(timed, times, strict=False)]
        claims.append(Claim(run, Gain(cast.both, KNET), rows[cast.both][0] / rows[KNET][0] - 1))
    hidden = "" if cast.ours else " The constant α with K-Net lies almost exactly on P-Net + K-Net."
    pictures = [
        Picture("table3-curves", f"The mean WSR.{hidden}", figures.curves, runs[:1]),
        Picture("table3-cdf", f"The final WSR over the instances.{hidden}", figures.cdfs, runs[1:]),
    ]
    return Experiment("Table III: scheduling and beams together", claims, pictures)


def experiments_of(cast: Cast) -> dict[str, Experiment]:
    return {
        "table1": _table1(cast),
        "long-run": _long_run(cast),
        "rbgs": _transfer(cast, "rbgs", "RBGs", (21, 28, 35), (0.3616, 0.3645)),
        "users": _transfer(cast, "users", "users", (35, 42, 49), (0.3993, 0.4707)),
        "table2": _table2(cast),
        "table3": _table3(cast),
    }


EXPERIMENTS = experiments_of(CASTS[NEWEST_CAST])
