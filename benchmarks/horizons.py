"""Each beam rule's gain over Nesterov-FastFP, by horizon. Usage: python -m benchmarks.horizons [RULE...]

Rules joined by commas are training seeds of one method. With no argument, it prints the table of docs/results/beams.md.
"""

import argparse
import functools
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import show
from mumimo_train import evaluate
from mumimo_train.evaluation.statistics import paired_gain

RULES = ("pnet-paper", "pnet", "pnet-plus,benchmarks/seeds/pnet-plus-1.pt,benchmarks/seeds/pnet-plus-2.pt")
CONSTANTS = ("relaxed:1.3", "relaxed:1.5", "relaxed:1.9", "relaxed:1.9999")
# These never read the horizon, so their longest episode holds the others.
UNTOLD = ("nesterov", "relaxed:", "pnet-paper", "pnet-v0", "deepfp")


@functools.cache
def final_wsr(
    rule: str, scenario: str, scheduler: str | None, horizons: tuple[int, ...], split: str, instances: int
) -> np.ndarray:
    """The WSR (horizons, instances) at which episodes of each length end."""
    options: Any = {"scenario": scenario, "split": split, "instances": instances, "skip_uncontested": True}
    lengths = [max(horizons) if rule.startswith(UNTOLD) else horizon for horizon in horizons]
    played = {one: evaluate([(scheduler, rule)], horizon=one, reference=None, **options).wsr[0] for one in set(lengths)}
    return np.array([played[length][:, horizon] for length, horizon in zip(lengths, horizons, strict=True)])


def gains(wsr: np.ndarray, reference: np.ndarray) -> list[str]:
    found = (paired_gain(*pair) for pair in zip(wsr, reference, strict=True))
    return [f"{100 * gain:+.1f} ± {100 * (high - gain):.1f}%" for gain, _, high in found]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.horizons", description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", default=RULES)
    parser.add_argument("--scenario", default="fixed")
    parser.add_argument("--scheduler", help="an agent; without one, the full schedule is kept")
    parser.add_argument("--horizons", type=int, nargs="+", default=[8, 20, 50, 100, 200, 500])
    parser.add_argument("--instances", type=int, default=100, help="at least 2; a tenth as many choose the constant")
    parser.add_argument("--split", default="test")
    given = parser.parse_args()

    def play(rule: str, split: str = given.split, instances: int = max(given.instances, 2)) -> np.ndarray:
        return final_wsr(rule, given.scenario, given.scheduler, tuple(given.horizons), split, instances)

    tried = [play(rule, "validation", max(given.instances // 10, 2)).mean(axis=1) for rule in CONSTANTS]
    best = [CONSTANTS[place] for place in np.argmax(tried, axis=0)]
    reference, constant = play("nesterov"), np.array([play(rule)[place] for place, rule in enumerate(best)])
    rows = [
        ("Nesterov-FastFP's WSR", *(f"{wsr:,.0f}" for wsr in reference.mean(axis=1))),
        ("the best constant α", *(rule.partition(":")[2] for rule in best)),
        ("its gain", *gains(constant, reference)),
    ]
    for first, *others in (rule.split(",") for rule in given.rules):
        mean = np.mean([play(seed) for seed in (first, *others)], axis=0)
        rows += [(first, *gains(mean, reference)), ("  over the constant", *gains(mean, constant))]
        if others:
            rows += [(f"  seed {n}", *gains(play(seed), reference)) for n, seed in enumerate((first, *others))]
    title = f"{given.scenario}, {reference.shape[1]} {given.split} instances"
    show(title, [("iterations", *map(str, given.horizons)), *rows])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
