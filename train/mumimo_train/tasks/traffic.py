"""The traffic task, and its figures. They come from what the env's `info` says of each TTI of 1 ms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import mumimo_gym as mg
from mumimo_agents.loading import load
from mumimo_agents.traffic.baselines import Baseline
from mumimo_gym import checks
from mumimo_gym.roles import TRAFFIC, Declared, Role, check_task
from mumimo_gym.traffic import (
    TRAFFIC_KINDS,
    TrafficSplit,
    as_precoder,
    checked_extras,
    priority_features,
    read_observation,
    shares_of_priorities,
    traffic_of,
)
from mumimo_train.tasks.base import WEAK_USERS, Episode, Method, Metric, Score, Task, play_in_env

SCORES = {
    "frames": Score("score", "late share", "", higher_is_better=False, show="{:.1%}".format),
    "files": Score("score", "wait", "ms a file", higher_is_better=False, show="{:.2f}".format),
    "full-buffer": Score("score", "utility", "kbit/s", show="{:,.0f}".format),
}
# A satisfied user has at most this share of late frames (as in 3GPP TR 38.838), or at most this wait in ms a file.
_MOST = {"frames": 0.01, "files": 20.0}
# With fewer packets a user than this, the share of satisfied users would tell more of the horizon than of the agent.
_FEWEST = {"frames": 200, "files": 20}
_LEAST_MBPS = 5.0  # for a satisfied user under `full-buffer`


class _Instance(NamedTuple):
    split: TrafficSplit
    number: int
    scored: bool  # whether a frame is due, or a file arrives


@dataclass(frozen=True, kw_only=True)
class TrafficTask(Task):
    """The options are those of `evaluate`. A method's beamformer is its precoder."""

    name = TRAFFIC
    step = "TTI"
    generated = mg.TrafficScenario
    default_scenario = "small"
    default_beamformer = "rzf"
    reference_agent = reference_name = "m-lwdf"

    horizon: int = 200
    traffic: str = "frames"
    reference: str = "m-lwdf"
    extras: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("traffic", self.traffic, TRAFFIC_KINDS)
        checks.choice("reference", self.reference, [self.reference_agent])
        self._store(extras=checked_extras(self.extras))

    @property
    def score(self) -> Score:
        return SCORES[self.traffic]

    @property
    def variant(self) -> str:
        return self.traffic

    def heuristics(self, role: Role) -> list[Method]:
        return [Method("triage", "triage", "rzf")]

    def split(self, scenario: Any, name: str) -> TrafficSplit:
        return TrafficSplit(scenario, name, self.horizon)

    def load(self, method: Method) -> Method:
        if method.agent is None:
            raise ValueError("the traffic task has no fixed schedule, so every method needs an agent")
        check_task(agent := load(method.agent, policy=method.policies), TRAFFIC)
        if isinstance(agent, Declared):
            agent.check_traffic(self.traffic)
        return replace(method, agent=agent, beamformer=as_precoder(method.beamformer))

    def warm_up(self, split: TrafficSplit, methods: Sequence[Method]) -> None:
        observation = mg.TrafficEnv(horizon=1).reset(seed=0)[0]
        for agent in [load(self.reference), *(one.agent for one in methods if isinstance(one.agent, Baseline))]:
            agent.predict(observation)
        if any(getattr(one.agent, "task", None) == TRAFFIC and not isinstance(one.agent, Baseline) for one in methods):
            seen = read_observation(observation)[0]  # a network may fit one size only, so its kernels are called here
            shares_of_priorities(seen, priority_features(seen)[..., :3])
            load("triage").predict(observation)

    def check_scored(self, split: TrafficSplit, instances: int) -> None:
        if not any(self.instance(split, number).scored for number in range(instances)):
            trace = split.trace(0, self.traffic, self.horizon)
            cause = "no file arrives" if trace.budget is None else f"no frame's budget of {trace.budget} TTIs ends"
            raise ValueError(
                f"{cause} within the {min(len(trace), self.horizon)} TTIs of an episode, so there is no "
                f"{self.score.name} to measure. Use a longer horizon, or a higher load"
            )

    def instance(self, split: TrafficSplit, number: int) -> _Instance:
        trace = split.trace(number, self.traffic, self.horizon)
        if (found := traffic_of(trace)) != self.traffic:
            raise ValueError(f"instance {number} brings its own {found}, so it cannot be scored as {self.traffic}")
        counted = max(min(len(trace), self.horizon) - (trace.budget or 1) + 1, 0)
        return _Instance(split, number, (arrivals := trace.arrivals) is None or bool(arrivals[:counted].any()))

    def reference_scores(self, instance: _Instance) -> np.ndarray:
        return self.play(instance, self.load(Method("", self.reference, "rzf"))).scores

    def play(self, instance: _Instance, method: Method) -> Episode:
        split, options = instance.split, {"traffic": self.traffic, "horizon": self.horizon, "extras": self.extras}
        env = mg.TrafficEnv(split.scenario, precoder=method.beamformer, split=split.name, **options)
        infos, seconds, deciding = play_in_env(env, instance.number, method.agent)
        played = {key: np.array([info[key] for info in infos[1:]]) for key in infos[0]}
        sent, left = played["mcs"] >= 0, played["completed"] + played["dropped"]
        joined = np.diff(played["waiting"], axis=0, prepend=0) + left
        delays, unfinished = _count_delays(joined, played["completed"], left)
        measures = {
            "cells": np.array(played["power"].shape[1]),
            "blocks": np.array([sent.sum(), (sent & (played["delivered_bits"] == 0)).sum()]),
            "power": played["power"].mean(),
            "decision_seconds": np.array(deciding / len(sent)),
            "delays": delays,
            "unfinished": unfinished,
            "user_penalty": played["dropped" if self.traffic == "frames" else "waiting"].sum(axis=0),
            "user_packets": (left if self.traffic == "frames" else joined).sum(axis=0),
        }
        scores = np.array([info["score"] if instance.scored else np.nan for info in infos])
        return Episode(scores, seconds, played["delivered_bits"].mean(axis=0) / 1000, measures)

    @property
    def metrics(self) -> Sequence[Metric]:
        percent, whole = "{:.0%}".format, "{:.0f}".format
        delays = (
            Metric("delay", "delay", _mean_delay, False),
            Metric("delay_p95", "95% delay", self._high_delay, False, whole),
        )
        return [
            Metric(
                "cell_mbps", "cell Mbit/s", lambda e: float((e.user_rates.sum(axis=1) / e.measures["cells"]).mean())
            ),
            WEAK_USERS._replace(title="5% user"),
            *(() if self.traffic == "full-buffer" else delays),
            Metric("satisfied", "satisfied", self._satisfied, True, percent),
            Metric("block_errors", "BLER", _bler, False, "{:.1%}".format),
            Metric("power", "power", lambda e: float(e.measures["power"].mean()), False, percent),
            Metric(
                "decision_us", "µs/decision", lambda e: 1e6 * float(e.measures["decision_seconds"].mean()), False, whole
            ),
        ]

    def user_figures(self, episodes: Episode) -> tuple[str, np.ndarray]:
        if self.traffic == "full-buffer":
            return "a user's throughput (Mbit/s)", episodes.user_rates.ravel()
        if self.traffic == "files":
            return "a user's wait (ms a file)", _user_scores(episodes)
        return "a user's late frames (%)", 100 * _user_scores(episodes)

    def _satisfied(self, episodes: Episode) -> float | None:
        if self.traffic == "full-buffer":
            return float((episodes.user_rates >= _LEAST_MBPS).mean())
        packets = episodes.measures["user_packets"]
        if not packets.any() or packets[packets > 0].mean() < _FEWEST[self.traffic]:
            return None
        return float((_user_scores(episodes) <= _MOST[self.traffic]).mean())

    def _high_delay(self, episodes: Episode) -> float | None:
        """The 95th percentile. If over 5% of the frames never arrive, no delay covers 95% of them."""
        so_far = _packets_by_delay(episodes).cumsum()
        dropped = episodes.measures["user_penalty"].sum() if self.traffic == "frames" else 0
        return float(so_far.searchsorted(0.95 * so_far[-1])) if so_far[-1] and dropped <= 0.05 * so_far[-1] else None


def _count_delays(joined: np.ndarray, completed: np.ndarray, left: np.ndarray) -> np.ndarray:
    """How many packets were completed in their n-th TTI, and how many others stayed for n TTIs, (2, T + 1).

    The arguments count packets, (T, U). In a TTI, the completed packets leave before the dropped ones.
    """
    ttis, counts = np.arange(len(joined)), np.zeros((2, len(joined) + 1), np.int64)
    for u in range(joined.shape[1]):
        arrived, ended = np.repeat(ttis, joined[:, u]), np.repeat(ttis, left[:, u])
        dropped = np.arange(len(ended)) - ended.searchsorted(ended) >= completed[ended, u]
        np.add.at(counts, (dropped.astype(np.int64), ended - arrived[: len(ended)] + 1), 1)
        np.add.at(counts[1], len(ttis) - arrived[len(ended) :], 1)  # these still wait at the end
    return counts


def _packets_by_delay(episodes: Episode) -> np.ndarray:
    """All packets count, so that giving up on a slow one never lowers a delay."""
    if "unfinished" not in episodes.measures:  # a result of version 0.1.0
        return np.zeros(1)
    completed, unfinished = (episodes.measures[key].sum(axis=0) for key in ("delays", "unfinished"))
    return np.append(completed, 0) + np.append(0, unfinished)  # at best, the latter would have ended a TTI later


def _mean_delay(episodes: Episode) -> float | None:
    counts = _packets_by_delay(episodes)
    return float(np.average(np.arange(len(counts)), weights=counts)) if counts.any() else None


def _user_scores(episodes: Episode) -> np.ndarray:
    penalty, packets = episodes.measures["user_penalty"], episodes.measures["user_packets"]
    return penalty[packets > 0] / packets[packets > 0]


def _bler(episodes: Episode) -> float | None:
    """The block error rate: the share of the blocks sent that got a NACK."""
    sent, lost = episodes.measures["blocks"].sum(axis=0)
    return float(lost / sent) if sent else None
