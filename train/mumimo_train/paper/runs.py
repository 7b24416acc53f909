"""The methods of the paper and our controls, and one evaluation of some of them."""

from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.radio import PRESETS
from mumimo_train.evaluation.play import Evaluator
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.tasks import Method
from mumimo_train.tasks.wsr import WsrTask

NESTEROV = Method("Nesterov-FastFP", None, "nesterov")
FASTFP = Method("FastFP", None, "fastfp")
DEEPFP = Method("DeepFP-Unsupervised", None, "deepfp-v0")
DEEPFP_HYBRID = Method("DeepFP-Hybrid", None, "deepfp-hybrid-v0")
EXACT = Method("exact FP (control)", None, "fp")
SHORT_EXACT = Method("exact FP, full schedule, 10 iterations (control)", None, "fp")

HUNGARIAN = Method("FastFP + Hungarian", "hungarian", "fastfp")
GREEDY = Method("FastFP + Greedy", "greedy", "fastfp")
KNET = Method("FastFP + K-Net", "knet-v0", "fastfp")
MOST_LINKS = Method("FastFP + most-links (control)", "most-links", "fastfp")


class Cast(NamedTuple):
    """The weights that stand for P-Net, and as controls the constants that are best on the validation split."""

    pnet: Method
    constants: dict[int, Method]  # by horizon
    ours: tuple[Method, ...]  # further beam rules
    note: str  # on the times, and on what is not in the paper

    def rules(self, horizon: int) -> tuple[Method, ...]:
        return self.pnet, self.constants[horizon], *self.ours

    @property
    def both(self) -> Method:
        return Method("P-Net + K-Net", "knet-v0", self.pnet.beamformer)

    @property
    def scheduling_controls(self) -> tuple[Method, ...]:
        with_knet = (
            Method(rule.label.replace(" (", " + K-Net ("), "knet-v0", rule.beamformer)
            for rule in (self.constants[100], *self.ours[-1:])
        )
        return MOST_LINKS, Method("P-Net + Hungarian (control)", "hungarian", self.pnet.beamformer), *with_knet


# A folder keeps the cast that it began with, as its results belong to that one.
CASTS = {
    "pnet-v0": Cast(
        Method("P-Net", None, "pnet-v0"),
        dict.fromkeys((50, 100, 500), Method("α = 1.9999 (control)", None, "relaxed:1.9999")),
        (),
        ", while the networks run in PyTorch in every iteration. Controls are not in the paper.",
    ),
    "pnet-paper-v0": Cast(
        Method("P-Net", None, "pnet-paper-v0"),
        {
            horizon: Method(f"α = β = {factor} (control)", None, f"relaxed:{factor}:{factor}")
            for horizon, factor in {50: 1.08, 100: 1.03, 500: 1.004}.items()
        },
        (Method("pnet (ours)", None, "pnet-v0"), Method("pnet-plus (ours)", None, "pnet-plus-v0")),
        ". P-Net has the paper's rule, with β = α. Controls and our own rules are not in the paper.",
    ),
}
NEWEST_CAST = "pnet-paper-v0"


class Run(NamedTuple):
    """One evaluation, stored under `name`. The reference always runs, so list it in `methods` only to time it."""

    name: str
    title: str
    preset: str
    changes: dict[str, Any]
    horizon: int
    methods: tuple[Method, ...]
    reference: Method = NESTEROV
    record_alpha: bool = False

    def evaluator(self, instances: int, workers: int | None) -> Evaluator:
        reference = "hungarian" if self.reference == HUNGARIAN else "nesterov"
        task = WsrTask(horizon=self.horizon, reference=reference, record_alpha=self.record_alpha)
        scenario = PRESETS[self.preset] | self.changes if self.changes else self.preset
        return Evaluator(task, list(self.methods), scenario, instances=instances, workers=workers)

    @property
    def short_exact(self) -> "Run":
        """A control on the same instances. Exact FP needs few iterations, and a whole run of it would be slow."""
        return Run(f"{self.name}-exact", self.title, self.preset, self.changes, 10, (SHORT_EXACT,))

    @property
    def shown(self) -> list[Method]:
        """The methods that tables and figures show, with the reference first."""
        return list(dict.fromkeys([self.reference, *self.methods]))


def wsr_of(result: Evaluation, method: Method) -> np.ndarray:
    """The WSR (I, T + 1) of one of the run's methods, or of its reference."""
    return result.wsr[result.methods.index(method.label)] if method.label in result.methods else result.reference_wsr


def seconds_of(result: Evaluation, method: Method) -> np.ndarray:
    return result.seconds[result.methods.index(method.label)]
