"""A method is an agent with a way to form beams, and the label that results give it."""

import os
from dataclasses import dataclass
from typing import Any

from mumimo_agents.policies import PolicyLike
from mumimo_gym import ChannelDataset, Relaxed
from mumimo_gym.seams.agents import AgentLike, FunctionAgent


@dataclass(frozen=True)
class Method:
    """Holds what the user gave, so that a name or a file reaches a worker process as text."""

    label: str
    agent: AgentLike | None
    beamformer: Any
    rollouts: int = 1
    policies: tuple[PolicyLike, ...] = ()  # for checkpoints of the user's own networks

    @property
    def given(self) -> tuple[Any, ...]:
        return self.agent, self.beamformer, *self.policies


def describe(thing: Any) -> str:
    """A name for an agent, a beamformer or a scenario that is the same in every run."""
    if isinstance(thing, str | os.PathLike):
        return os.fspath(thing)
    if isinstance(thing, Relaxed | ChannelDataset):
        return repr(thing)
    if isinstance(thing, FunctionAgent):
        thing = thing.policy
    return getattr(thing, "__name__", type(thing).__name__)
