"""The paper's task: the weighted sum rate of a frozen network."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import gymnasium as gym
import numpy as np

import mumimo_gym as mg
from mumimo_agents.loading import load, resolve
from mumimo_gym import checks
from mumimo_gym.roles import WSR, Declared, Role
from mumimo_gym.seams.agents import Direct, as_beamformer, as_scheduler, role_of
from mumimo_gym.seams.scenarios import Split, sizes_of
from mumimo_gym.seams.solving import REFERENCES, Problem, checked_extras, checked_iterations, reference_trace, run
from mumimo_train.tasks.base import Contender, Episode, Instance, Steps, Task
from mumimo_train.tasks.method import Method, describe
from mumimo_train.tasks.metrics import GEOMETRIC_MEAN, JAIN, SECONDS, WEAK_USERS, Score

ALPHA_PERCENTILES = (5, 25, 50, 75, 95)


class _Shared(NamedTuple):
    problem: Problem
    start: Callable[[bool], mg.Allocation]  # the `full` one, or the `random` one


@dataclass(frozen=True, kw_only=True)
class WsrTask(Task):
    """The options are those of `evaluate`. A method without an agent keeps the `full` schedule."""

    name = WSR
    step = "iteration"
    generated = mg.Scenario
    default_scenario = "joint"
    default_beamformer = "fastfp"
    reference_agent = "hungarian"
    score = Score("wsr", "WSR", "bit/s/Hz")
    metrics = (WEAK_USERS, GEOMETRIC_MEAN, JAIN, SECONDS)

    horizon: int = 100
    reference: str | None = None
    skip_uncontested: bool = False
    extras: Any = ()
    record_alpha: bool = False

    def __post_init__(self) -> None:
        if self.reference is not None:
            checks.choice("reference", self.reference, REFERENCES)
        self._store(
            horizon=checked_iterations("horizon", self.horizon, 1),
            extras=checked_extras(self.extras),
            skip_uncontested=checks.flag("skip_uncontested", self.skip_uncontested),
            record_alpha=checks.flag("record_alpha", self.record_alpha),
        )

    @property
    def reference_name(self) -> str:
        return REFERENCES[self.reference or "hungarian"].description

    def suited_to(self, contenders: Sequence[Contender]) -> Self:
        beam_rules = all(contender.role is Role.BEAM_RULE for contender in contenders)
        return replace(self, reference=self.reference or ("nesterov" if beam_rules else "hungarian"))

    def heuristics(self, role: Role) -> list[Method]:
        if role is Role.BEAM_RULE:
            return [Method(name, None, name) for name in ("relaxed:1.5", "relaxed:1.9", "relaxed:1.9999")]
        return [Method(name, name, "fastfp") for name in ("fewest-first", "most-links")]

    def split(self, scenario: Any, name: str) -> Split:
        return Split(scenario, name)

    def peak_bytes(self, split: Split) -> int:
        return sizes_of(split.example()).peak_bytes()

    def load(self, method: Method) -> Contender:
        """A beam rule that is given as the agent steps the beams of the `full` schedule."""
        agent: Any = None if method.agent is None else load(method.agent, policy=method.policies)
        if role_of(agent) is Role.BEAM_RULE and (method.beamformer, method.rollouts) == ("fastfp", 1):
            label = f"full schedule + {method.label}" if method.label == describe(method.agent) else method.label
            method = replace(method, label=label, agent=None, beamformer=method.agent)
            return Contender(method, None, as_beamformer(agent), Role.BEAM_RULE)
        beamformer = as_beamformer(method.beamformer, functools.partial(resolve, policy=method.policies))
        return Contender(method, None if agent is None else as_scheduler(agent), beamformer)

    def make_env(self, split: Split, contender: Contender) -> gym.Env:
        shared: dict[str, Any] = {"horizon": self.horizon, "reference": None, "split": split.name}
        if role_of(contender.agent) is Role.BEAM_RULE:
            rule: Any = contender.beamformer
            factors = getattr(rule, "factors", "alpha")
            return mg.BeamformingEnv(split.scenario, safeguard=rule.safeguard, factors=factors, **shared)
        return mg.MultiCellSchedulingEnv(split.scenario, beamformer=contender.beamformer, extras=self.extras, **shared)

    def read_episode(self, steps: Steps) -> Episode:
        infos, seconds, _ = steps
        return Episode(np.array([info["wsr"] for info in infos]), seconds, infos[-1]["user_rates"], {})

    def warm_up(self, split: Split, contenders: Sequence[Contender]) -> None:
        sizes, rng = sizes_of(split.example()), np.random.default_rng(0)
        network = mg.Scenario(1, 2, 2, sizes.tx_antennas, sizes.rx_antennas, sizes.streams, slots=3).sample(rng)
        for beamformer in {"fp" if isinstance(one.beamformer, Direct) else "fastfp" for one in contenders}:
            mg.solve(network, mg.Allocation.random(network, rng), 6, beamformer, "hungarian", skip_uncontested=True)
        for _, agent, rule, _ in contenders:
            if _has_kernels(agent):
                mg.solve(network, mg.Allocation.random(network, rng), 2, "fastfp", agent)
            if type(rule) is mg.Relaxed or _has_kernels(rule):
                mg.solve(network, mg.Allocation.random(network, rng), 4, rule)

    def instance(self, split: Split, number: int) -> Instance:
        network = split.network(number)
        start = functools.cache(lambda full: split.start(number, network, full=full))
        return Instance(split, number, _Shared(Problem(network), start))

    def reference_scores(self, instance: Instance) -> np.ndarray:
        (problem, start), name = instance.shared, self.reference or "hungarian"
        return reference_trace(name, problem, start(REFERENCES[name].keeps_schedule), self.horizon)

    def play(self, instance: Instance, contender: Contender) -> Episode:
        """On the solver itself, which also times skipped iterations and takes beam steps that no env offers."""
        (problem, start), (_, agent, beamformer, _) = instance.shared, contender
        alphas: Any = [] if self.record_alpha and not isinstance(beamformer, Direct | mg.Relaxed) else None
        options = self.skip_uncontested, self.extras, alphas
        solution = run(problem, start(agent is None), self.horizon, beamformer, agent, *options)
        measures = {} if alphas is None else {"alpha": np.array([_statistics(alpha) for alpha in alphas])}
        return Episode(solution.wsr, solution.seconds, solution.user_rates, measures)


def _has_kernels(player: object) -> bool:
    return isinstance(player, Declared) and player.has_kernels


def _statistics(alpha: np.ndarray) -> list[float]:
    return (
        [alpha.mean(), *np.percentile(alpha, ALPHA_PERCENTILES)] if len(alpha) else [0] * (1 + len(ALPHA_PERCENTILES))
    )
