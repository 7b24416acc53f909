"""The time that the shipped networks add to an episode, as `mumimo evaluate` measures it."""

from typing import Any

import numpy as np

from benchmarks.report import Target, show
from mumimo_train import evaluate

INSTANCES = 30


def shares(scenario: str, reference: str, methods: dict[str, Any]) -> dict[str, float]:
    """Each method's time over that of the first. The median over instances sheds a shared machine's stalls."""
    result = evaluate(
        methods, scenario=scenario, reference=reference, instances=INSTANCES, split="validation", workers=1
    )
    seconds = result.seconds[:, :, -1]
    return dict(zip(list(methods)[1:], np.median(seconds[1:] / seconds[0], axis=1), strict=True))


def run() -> list[Target]:
    found = shares("joint", "hungarian", {name: name for name in ("hungarian", "knet", "knet-plus")})
    found |= shares(
        "fixed", "nesterov", {name: (None, name) for name in ("nesterov", "pnet-plus", "pnet-paper", "pnet")}
    )
    rows = [(name, f"{share:.2f}") for name, share in found.items()]
    show("An episode's time over Hungarian's on joint, or Nesterov-FastFP's on fixed", [("network", "ratio"), *rows])
    levels = {"knet": (1.15, 1.05), "pnet-plus": (1.2, 1.05), "pnet-paper": (1.5, 1.2)}
    return [Target(f"time with {name}, times the reference's", found[name], *level) for name, level in levels.items()]
