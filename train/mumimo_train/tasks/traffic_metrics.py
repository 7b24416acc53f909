"""The traffic task's figures, from what the env's `info` says of each TTI. A TTI is 1 ms."""

import numpy as np

from mumimo_train.tasks.metrics import WEAK_USERS, Distribution, Finals, Metric, Score

SCORES = {
    "frames": Score("score", "late share", "", higher_is_better=False, show="{:.1%}".format),
    "files": Score("score", "wait", "ms a file", higher_is_better=False, show="{:.2f}".format),
    "full-buffer": Score("score", "utility", "kbit/s", show="{:,.0f}".format),
}
# A satisfied user has at most this share of late frames (as in 3GPP TR 38.838), or at most this wait in ms a file.
_MOST = {"frames": 0.01, "files": 20.0}
# With fewer packets a user than this, the share of satisfied users would tell more of the horizon than of the agent.
_FEWEST = {"frames": 200, "files": 20}
_LEAST_MBPS = 5.0  # under `full-buffer`


def measure(played: dict[str, np.ndarray], traffic: str, deciding: float) -> dict[str, np.ndarray]:
    """`played` has each key of `info`, stacked over the TTIs."""
    sent, left = played["mcs"] >= 0, played["completed"] + played["dropped"]
    joined = np.diff(played["waiting"], axis=0, prepend=0) + left
    delays, unfinished = _delays(joined, played["completed"], left)
    return {
        "cells": np.array(played["power"].shape[1]),
        "blocks": np.array([sent.sum(), (sent & (played["delivered_bits"] == 0)).sum()]),
        "power": played["power"].mean(),
        "decision_seconds": np.array(deciding / len(sent)),
        "delays": delays,
        "unfinished": unfinished,
        "user_penalty": played["dropped" if traffic == "frames" else "waiting"].sum(axis=0),
        "user_packets": (left if traffic == "frames" else joined).sum(axis=0),
    }


def _delays(joined: np.ndarray, completed: np.ndarray, left: np.ndarray) -> np.ndarray:
    """How many packets were completed in their n-th TTI, and how many others stayed for n TTIs.

    The others were dropped, or still wait at the end. In a TTI, the completed packets leave before the dropped.
    """
    ttis, counts = np.arange(len(joined)), np.zeros((2, len(joined) + 1), np.int64)
    for u in range(joined.shape[1]):
        arrived, ended = np.repeat(ttis, joined[:, u]), np.repeat(ttis, left[:, u])
        unfinished = np.arange(len(ended)) - ended.searchsorted(ended) >= completed[ended, u]
        waiting = (0, len(arrived) - len(ended))
        ended, unfinished = (
            np.pad(ended, waiting, constant_values=ttis[-1]),
            np.pad(unfinished, waiting, constant_values=1),
        )
        np.add.at(counts, (unfinished.astype(int), ended - arrived + 1), 1)
    return counts


def _user_scores(finals: Finals) -> np.ndarray:
    penalty, packets = finals.measures["user_penalty"], finals.measures["user_packets"]
    return penalty[packets > 0] / packets[packets > 0]


def _delay_counts(finals: Finals) -> np.ndarray:
    """Of all packets, so that giving up on a slow one never lowers a delay. Version 0.1.0 counted only some."""
    if "unfinished" not in finals.measures:
        return np.zeros(1)
    completed, unfinished = (finals.measures[key].sum(axis=0) for key in ("delays", "unfinished"))
    return np.append(completed, 0) + np.append(0, unfinished)  # at best, the latter would have ended a TTI later


def _mean_delay(finals: Finals) -> float | None:
    counts = _delay_counts(finals)
    return float(np.average(np.arange(len(counts)), weights=counts)) if counts.any() else None


def _block_errors(finals: Finals) -> float | None:
    sent, lost = finals.measures["blocks"].sum(axis=0)
    return float(lost / sent) if sent else None


def columns(traffic: str) -> list[Metric]:
    def satisfied(finals: Finals) -> float | None:
        if traffic == "full-buffer":
            return float((finals.user_rates >= _LEAST_MBPS).mean())
        packets = finals.measures["user_packets"]
        if not packets.any() or packets[packets > 0].mean() < _FEWEST[traffic]:
            return None
        return float((_user_scores(finals) <= _MOST[traffic]).mean())

    def high_delay(finals: Finals) -> float | None:
        """If over 5% of the frames never arrive, no delay covers 95% of them."""
        so_far = _delay_counts(finals).cumsum()
        dropped = finals.measures["user_penalty"].sum() if traffic == "frames" else 0
        return float(so_far.searchsorted(0.95 * so_far[-1])) if so_far[-1] and dropped <= 0.05 * so_far[-1] else None

    percent, whole = "{:.0%}".format, "{:.0f}".format
    delays = [Metric("delay", "delay", _mean_delay, False), Metric("delay_p95", "95% delay", high_delay, False, whole)]
    return [
        Metric("cell_mbps", "cell Mbit/s", lambda f: float((f.user_rates.sum(axis=1) / f.measures["cells"]).mean())),
        WEAK_USERS._replace(title="5% user"),
        *([] if traffic == "full-buffer" else delays),
        Metric("satisfied", "satisfied", satisfied, True, percent),
        Metric("block_errors", "lost blocks", _block_errors, False, "{:.1%}".format),
        Metric("power", "power", lambda f: float(f.measures["power"].mean()), False, percent),
        Metric(
            "decision_us", "µs/decision", lambda f: 1e6 * float(f.measures["decision_seconds"].mean()), False, whole
        ),
    ]


DISTRIBUTIONS = {
    "frames": Distribution("a user's late frames (%)", lambda finals: 100 * _user_scores(finals)),
    "files": Distribution("a user's wait (ms a file)", _user_scores),
    "full-buffer": Distribution("a user's throughput (Mbit/s)", lambda finals: finals.user_rates.ravel()),
}
