"""The methods of the paper and our controls, and one evaluation of some of them."""

from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.seams.scenarios import PRESETS
from mumimo_train.evaluation.job import Job
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.tasks.method import Method
from mumimo_train.tasks.wsr import WsrTask

_BEST_CONSTANT = "relaxed:1.9999"  # on the validation split of `fixed`

NESTEROV = Method("Nesterov-FastFP", None, "nesterov")
FASTFP = Method("FastFP", None, "fastfp")
PNET = Method("P-Net", None, "pnet-v0")
DEEPFP = Method("DeepFP-Unsupervised", None, "deepfp-v0")
DEEPFP_HYBRID = Method("DeepFP-Hybrid", None, "deepfp-hybrid-v0")
CONSTANT = Method("α = 1.9999 (control)", None, _BEST_CONSTANT)
EXACT = Method("exact FP (control)", None, "fp")
SHORT_EXACT = Method("exact FP, full schedule, 10 iterations (control)", None, "fp")

HUNGARIAN = Method("FastFP + Hungarian", "hungarian", "fastfp")
GREEDY = Method("FastFP + Greedy", "greedy", "fastfp")
KNET = Method("FastFP + K-Net", "knet-v0", "fastfp")
BOTH = Method("P-Net + K-Net", "knet-v0", "pnet-v0")
MOST_LINKS = Method("FastFP + most-links (control)", "most-links", "fastfp")
PNET_HUNGARIAN = Method("P-Net + Hungarian (control)", "hungarian", "pnet-v0")
CONSTANT_KNET = Method("α = 1.9999 + K-Net (control)", "knet-v0", _BEST_CONSTANT)


class Run(NamedTuple):
    """`name` names its file. The reference is always run, so list it among the `methods` only to time it."""

    name: str
    title: str
    preset: str
    changes: dict[str, Any]
    horizon: int
    methods: tuple[Method, ...]
    reference: Method = NESTEROV
    record_alpha: bool = False

    def job(self, instances: int, workers: int | None) -> Job:
        reference = "hungarian" if self.reference == HUNGARIAN else "nesterov"
        task = WsrTask(horizon=self.horizon, reference=reference, record_alpha=self.record_alpha)
        scenario = PRESETS[self.preset] | self.changes if self.changes else self.preset
        return Job(task, list(self.methods), scenario, instances=instances, workers=workers)

    @property
    def short_exact(self) -> "Run":
        """A control on the same instances. Exact FP needs few iterations, and a whole run of it would be slow."""
        return Run(f"{self.name}-exact", self.title, self.preset, self.changes, 10, (SHORT_EXACT,))

    @property
    def shown(self) -> list[Method]:
        """The reference first."""
        return list(dict.fromkeys([self.reference, *self.methods]))


def wsr_of(result: Evaluation, method: Method) -> np.ndarray:
    """(I, T + 1), of one of the run's methods or of its reference."""
    return result.wsr[result.methods.index(method.label)] if method.label in result.methods else result.reference_wsr


def seconds_of(result: Evaluation, method: Method) -> np.ndarray:
    return result.seconds[result.methods.index(method.label)]
