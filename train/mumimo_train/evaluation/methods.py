"""A method is a scheduler with a beamformer, and the label that results give it."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import mumimo_agents
from mumimo_gym.radio.files.dataset import ChannelDataset
from mumimo_gym.solver.beamformers import Beamformer, BeamformerLike, as_beamformer
from mumimo_gym.solver.rules import Relaxed
from mumimo_gym.solver.schedulers import Agent, AgentLike, FunctionAgent, as_scheduler

MethodLike = AgentLike | tuple[AgentLike | None, BeamformerLike]


@dataclass(frozen=True)
class Method:
    """Holds what the user gave, so that a name or a file reaches a worker process as text."""

    label: str
    agent: AgentLike | None
    beamformer: BeamformerLike
    rollouts: int = 1

    def load(self) -> tuple[Agent | None, Beamformer]:
        return None if self.agent is None else as_scheduler(mumimo_agents.load(self.agent)), as_beamformer(
            self.beamformer
        )


def read_methods(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike], beamformer: BeamformerLike, best_of: int
) -> list[Method]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a list, such as [{methods!r}]")
    given = methods.items() if isinstance(methods, Mapping) else ((None, method) for method in methods)
    found: list[Method] = []
    uses: Counter[str] = Counter()
    for label, method in given:
        pair = tuple(method) if isinstance(method, tuple | list) else (method, beamformer)
        if len(pair) != 2:
            raise ValueError(f"a method must be an agent or a pair (agent, beamformer), got {len(pair)} items")
        label = _label(*pair) if label is None else str(label)
        rollouts = 1 if pair[0] is None else best_of
        if rollouts > 1:
            label += f" (search: best of {rollouts})"
        uses[label] += 1
        found.append(Method(label if uses[label] == 1 else f"{label} #{uses[label]}", pair[0], pair[1], rollouts))
    if not found:
        raise ValueError("methods must hold at least one agent")
    return found


def describe(thing: Any) -> str:
    """A name for an agent, a beamformer or a scenario that is the same in every run."""
    if isinstance(thing, str | os.PathLike):
        return os.fspath(thing)
    if isinstance(thing, Relaxed | ChannelDataset):
        return repr(thing)
    if isinstance(thing, FunctionAgent):
        thing = thing.policy
    return getattr(thing, "__name__", type(thing).__name__)


def _label(agent: Any, beamformer: Any) -> str:
    beams = describe(beamformer)
    if agent is None:
        return f"full schedule + {beams}"
    return describe(agent) if beams == "fastfp" else f"{describe(agent)} + {beams}"
