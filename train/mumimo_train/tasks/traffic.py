"""The traffic task."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

import mumimo_gym as mg
from mumimo_agents.loading import load
from mumimo_agents.traffic.baselines import Baseline
from mumimo_gym import checks
from mumimo_gym.roles import TRAFFIC, Declared, Role, check_task
from mumimo_gym.seams.traffic import TRAFFIC_KINDS, TrafficSplit, as_precoder, checked_extras, sizes_of, traffic_of
from mumimo_train.tasks import traffic_metrics
from mumimo_train.tasks.base import Contender, Episode, Instance, Steps, Task
from mumimo_train.tasks.method import Method
from mumimo_train.tasks.metrics import Distribution, Metric, Score


@dataclass(frozen=True, kw_only=True)
class TrafficTask(Task):
    """The options are those of `evaluate`. A method's beamformer is its precoder."""

    name = TRAFFIC
    step = "TTI"
    generated = mg.TrafficScenario
    default_scenario = "small"
    default_beamformer = "rzf"
    reference_agent = "m-lwdf"

    horizon: int = 200
    traffic: str = "frames"
    reference: str = "m-lwdf"
    extras: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("traffic", self.traffic, TRAFFIC_KINDS)
        checks.choice("reference", self.reference, ["m-lwdf"])
        self._store(extras=checked_extras(self.extras))

    @property
    def score(self) -> Score:
        return traffic_metrics.SCORES[self.traffic]

    @property
    def metrics(self) -> Sequence[Metric]:
        return traffic_metrics.columns(self.traffic)

    @property
    def distribution(self) -> Distribution:
        return traffic_metrics.DISTRIBUTIONS[self.traffic]

    @property
    def variant(self) -> str:
        return self.traffic

    @property
    def reference_name(self) -> str:
        return self.reference

    def heuristics(self, role: Role) -> list[Method]:
        return [Method("triage", "triage", "rzf")]

    def split(self, scenario: Any, name: str) -> TrafficSplit:
        return TrafficSplit(scenario, name, self.horizon)

    def peak_bytes(self, split: TrafficSplit) -> int:
        trace = split.trace(0, self.traffic, self.horizon)
        sizes, held = sizes_of(trace), 3 * trace.channels.nbytes if isinstance(trace.channels, np.ndarray) else 0
        infos = min(self.horizon, len(trace)) * (2000 + 100 * sizes.users)
        return sizes.peak_bytes() + held + infos

    def load(self, method: Method) -> Contender:
        if method.agent is None:
            raise ValueError("the traffic task has no fixed schedule, so every method needs an agent")
        check_task(agent := load(method.agent, policy=method.policies), TRAFFIC)
        if isinstance(agent, Declared):
            agent.check_traffic(self.traffic)
        return Contender(method, agent, as_precoder(method.beamformer))

    def make_env(self, split: TrafficSplit, contender: Contender) -> gym.Env:
        shared: dict[str, Any] = {"traffic": self.traffic, "horizon": self.horizon, "split": split.name}
        return mg.TrafficEnv(split.scenario, precoder=contender.beamformer, extras=self.extras, **shared)

    def warm_up(self, split: TrafficSplit, contenders: Sequence[Contender]) -> None:
        observation = mg.TrafficEnv(horizon=1).reset(seed=0)[0]
        for agent in [load(self.reference), *(one.agent for one in contenders if isinstance(one.agent, Baseline))]:
            agent.predict(observation)

    def check_scored(self, split: TrafficSplit, instances: int) -> None:
        if not any(self.instance(split, number).shared for number in range(instances)):
            trace = split.trace(0, self.traffic, self.horizon)
            cause = "no file arrives" if trace.budget is None else f"no frame's budget of {trace.budget} TTIs ends"
            raise ValueError(
                f"{cause} within the {min(len(trace), self.horizon)} TTIs of an episode, so there is no "
                f"{self.score.name} to measure. Use a longer horizon, or a higher load"
            )

    def instance(self, split: TrafficSplit, number: int) -> Instance:
        """What the methods share is whether it has a score: a frame must be due, or a file arrive."""
        trace = split.trace(number, self.traffic, self.horizon)
        if (found := traffic_of(trace)) != self.traffic:
            raise ValueError(f"instance {number} brings its own {found}, so it cannot be scored as {self.traffic}")
        counted = max(min(len(trace), self.horizon) - (trace.budget or 1) + 1, 0)
        return Instance(split, number, (arrivals := trace.arrivals) is None or bool(arrivals[:counted].any()))

    def play(self, instance: Instance, contender: Contender) -> Episode:
        episode = super().play(instance, contender)
        return episode if instance.shared else episode._replace(scores=np.full_like(episode.scores, np.nan))

    def reference_scores(self, instance: Instance) -> np.ndarray:
        return self.play(instance, self.load(Method("", self.reference, "rzf"))).scores

    def read_episode(self, steps: Steps) -> Episode:
        played = {key: np.array([info[key] for info in steps.infos[1:]]) for key in steps.infos[0]}
        rates = played["delivered_bits"].mean(axis=0) / 1000
        scores = np.array([info["score"] for info in steps.infos])
        return Episode(scores, steps.seconds, rates, traffic_metrics.measure(played, self.traffic, steps.deciding))
