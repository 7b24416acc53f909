"""What an agent is, and what a `scheduler=` argument may be."""

import os
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mumimo_gym.resolver import resolve
from mumimo_gym.roles import WSR, Declared, Role, check_task
from mumimo_gym.solver.observation import Observation
from mumimo_gym.solver.orders import index_order, matching_order
from mumimo_gym.solver.rules import BeamRule


@runtime_checkable
class Agent(Protocol):
    """Anything with Stable-Baselines3's `predict`, for one observation or a batch."""

    def predict(
        self, observation: Any, /, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


Policy = Callable[[Observation], Any]
AgentLike = str | os.PathLike[str] | Agent | Policy


class FunctionAgent(Declared):
    """Gives `predict` to a plain function from one observation to an action."""

    def __init__(self, policy: Policy, task: str | None = None) -> None:
        self.policy, self.task = policy, task
        self.may_sample = task is None  # our heuristics name their task, and a user's function may draw numbers

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        check_unflattened(observation)
        key, axes = ("utility", 3) if "utility" in observation else ("serving", 1)
        if np.ndim(observation[key]) == axes:
            return self.policy(observation), None
        batch = range(len(observation[key]))
        return np.stack([self.policy({key: value[n] for key, value in observation.items()}) for n in batch]), None


def check_unflattened(observation: Any) -> None:
    if isinstance(observation, np.ndarray) or ("utility" in observation and np.ndim(observation["utility"]) < 3):
        raise ValueError(
            "this agent needs the dict of MuMimoRBG-v0 (or MuMimoTraffic-v0, if it is for traffic), and was given a "
            "flat observation. Play it on that id, without FlattenObservation"
        )


def greedy(observation: Observation) -> np.ndarray:
    """The order in which each user's slots choose by their index."""
    return index_order(observation["utility"].shape[:-1])


def hungarian(observation: Observation) -> np.ndarray:
    """The maximum-weight matching on max(ξ, 0)."""
    return matching_order(observation["utility"])


BUILT_IN: dict[str, Policy] = {"greedy": greedy, "hungarian": hungarian}


def reads_own_edges(agent: Agent) -> bool:
    """Whether a user's order is known to depend on that user's utilities alone, so that the rest need no pricing."""
    return type(agent) is FunctionAgent and agent.policy in BUILT_IN.values()


def as_scheduler(scheduler: AgentLike) -> Agent:
    """Turn `greedy`, `hungarian`, an agent, a function, or whatever the resolver knows into an agent."""
    if isinstance(scheduler, str) and scheduler in BUILT_IN:
        return FunctionAgent(BUILT_IN[scheduler], WSR)
    if not isinstance(scheduler, Declared):
        scheduler = resolve(Role.SCHEDULER, scheduler, BUILT_IN)
    agent = as_agent("scheduler", scheduler)
    check_task(agent, WSR)
    if role_of(agent) is Role.BEAM_RULE:
        raise TypeError("a beam rule cannot schedule. Give it as the beamformer")
    return agent


def role_of(agent: Any) -> Role:
    """Whether `agent` is a scheduler or a beam rule. A user's own rule shows its role by following `BeamRule`."""
    if isinstance(agent, Declared):
        return agent.role
    return Role.BEAM_RULE if isinstance(agent, BeamRule) else Role.SCHEDULER


def as_agent(name: str, agent: Any) -> Any:
    """Give `predict` to a plain function. An agent or a beam rule stays as it is, and anything else is refused."""
    if isinstance(agent, type):
        raise TypeError(f"{name} must be an instance, not the class {agent.__name__}")
    if isinstance(agent, Agent | BeamRule):
        return agent
    if callable(agent):
        return FunctionAgent(agent)
    raise TypeError(
        f"{name} must be a name, a function from an observation to an action, or an object with predict, "
        f"got {type(agent).__name__}"
    )
