"""What a task must say, and the episode loop that serves any env."""

import abc
import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import gymnasium as gym
import numpy as np

from mumimo_gym import checks
from mumimo_gym.roles import Role
from mumimo_train.tasks.method import Method
from mumimo_train.tasks.metrics import Distribution, Metric, Score


class Contender(NamedTuple):
    """A method, loaded. `role` is that of the agent as the user gave it."""

    method: Method
    agent: Any
    beamformer: Any
    role: Role = Role.SCHEDULER


class Instance(NamedTuple):
    split: Any
    number: int
    shared: Any = None  # whatever the task works out once for all methods


class Steps(NamedTuple):
    """An episode as an env gave it."""

    infos: list[dict[str, Any]]  # that of `reset` first
    seconds: np.ndarray  # elapsed at each
    deciding: float  # the agent's part of those seconds


class Episode(NamedTuple):
    scores: np.ndarray  # (T + 1,), the start first
    seconds: np.ndarray  # likewise
    user_rates: np.ndarray  # (U,), at the end
    measures: dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task(abc.ABC):
    """Its fields are the options that decide a result. They are plain data, and are stored in the result's settings."""

    name: ClassVar[str]
    step: ClassVar[str]  # what one step is called
    generated: ClassVar[type]  # the dataclass of its generated scenarios
    default_scenario: ClassVar[str]
    default_beamformer: ClassVar[str]
    reference_agent: ClassVar[str]  # the reference's scheduler

    horizon: int

    def __post_init__(self) -> None:
        self._store(horizon=checks.integer("horizon", self.horizon, 1))

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        return cls(**{field.name: settings[field.name] for field in dataclasses.fields(cls) if field.name in settings})

    def settings(self) -> dict[str, Any]:
        return {"task": self.name, **dataclasses.asdict(self)}

    @property
    @abc.abstractmethod
    def score(self) -> Score: ...

    @property
    @abc.abstractmethod
    def metrics(self) -> Sequence[Metric]: ...

    @property
    @abc.abstractmethod
    def reference_name(self) -> str:
        """Of the method that gains are measured over."""

    @abc.abstractmethod
    def heuristics(self, role: Role) -> list[Method]:
        """The strongest methods that need no training. A learning curve shows the best of them."""

    @abc.abstractmethod
    def split(self, scenario: Any, name: str) -> Any:
        """The scenario's instances: an object with its `scenario`, the split's `name` and its `size`."""

    @abc.abstractmethod
    def peak_bytes(self, split: Any) -> int:
        """Of one episode."""

    @abc.abstractmethod
    def load(self, method: Method) -> Contender: ...

    @abc.abstractmethod
    def make_env(self, split: Any, contender: Contender) -> gym.Env: ...

    @abc.abstractmethod
    def read_episode(self, steps: Steps) -> Episode: ...

    @abc.abstractmethod
    def reference_scores(self, instance: Instance) -> np.ndarray:
        """(T + 1,)."""

    @property
    def variant(self) -> str:
        """What a title says beside the scenario."""
        return ""

    @property
    def distribution(self) -> Distribution | None:
        """What a plot shows user by user."""
        return None

    def suited_to(self, contenders: Sequence[Contender]) -> Self:
        """The task with any option settled that depends on who plays."""
        return self

    def warm_up(self, split: Any, contenders: Sequence[Contender]) -> None:  # noqa: B027 (it is optional)
        """Compile kernels before any episode is timed, and before workers would each compile their own."""

    def check_scored(self, split: Any, instances: int) -> None:  # noqa: B027 (it is optional)
        """Refuse the first `instances` if none of them would have a score."""

    def instance(self, split: Any, number: int) -> Instance:
        return Instance(split, number)

    def play(self, instance: Instance, contender: Contender) -> Episode:
        """One episode in the env. A task may put a faster path here, if a test holds it to this one."""
        return self.read_episode(_play(self.make_env(instance.split, contender), instance.number, contender.agent))

    def _store(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def _play(env: gym.Env, instance: int, agent: Any) -> Steps:
    observation, info = env.reset(options={"instance": instance})
    infos, clock, deciding, state, ended = [info], [time.perf_counter()], 0.0, None, False
    while not ended:
        answer = agent.predict(observation, state=state, episode_start=np.array([len(infos) == 1]), deterministic=True)
        deciding += time.perf_counter() - clock[-1]
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError(f"an agent's predict must return a pair (action, state), got {type(answer).__name__}")
        observation, _, terminated, truncated, info = env.step(answer[0])
        state, ended = answer[1], terminated or truncated
        infos.append(info)
        clock.append(time.perf_counter())
    return Steps(infos, np.array(clock) - clock[0], deciding)
