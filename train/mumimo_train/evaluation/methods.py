"""From the `methods` argument of `evaluate` to labelled methods."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from mumimo_agents.policies import as_policies
from mumimo_gym.seams.agents import AgentLike, BeamformerLike
from mumimo_train.tasks import Task
from mumimo_train.tasks.method import Method, describe

MethodLike = AgentLike | tuple[AgentLike | None, BeamformerLike]


def labelled_methods(methods: Iterable[MethodLike] | Mapping[str, MethodLike]) -> list[tuple[str | None, MethodLike]]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a list, such as [{methods!r}]")
    return list(methods.items()) if isinstance(methods, Mapping) else [(None, method) for method in methods]


def read_methods(
    given: Iterable[tuple[str | None, MethodLike]], task: Task, beamformer: Any, best_of: int, policy: Any
) -> list[Method]:
    found: list[Method] = []
    uses: Counter[str] = Counter()
    for label, method in given:
        pair: Any = tuple(method) if isinstance(method, tuple | list) else (method, beamformer)
        if len(pair) != 2:
            raise ValueError(f"a method must be an agent or a pair (agent, beamformer), got {len(pair)} items")
        label = _label(task, *pair) if label is None else str(label)
        rollouts = 1 if pair[0] is None else best_of
        if rollouts > 1:
            label += f" (search: best of {rollouts})"
        uses[label] += 1
        label = label if uses[label] == 1 else f"{label} #{uses[label]}"
        found.append(Method(label, pair[0], pair[1], rollouts, tuple(as_policies(policy))))
    if not found:
        raise ValueError("methods must hold at least one agent")
    return found


def place_of(name: Any, methods: list[Method]) -> int | None:
    """Of the method that has this label, or else this agent or, on a fixed schedule, this beamformer."""
    labels = [method.label for method in methods]
    given = [describe(method.beamformer if method.agent is None else method.agent) for method in methods]
    return next((names.index(name) for names in (labels, given) if name in names), None)


def with_controls(methods: list[Method], task: Task, against: int | None) -> tuple[list[Method], int | None]:
    """Add the reference's scheduler under each other beamformer, so that no scheduler is credited with the beams' gain.

    If all the methods share that beamformer, the place of its control is returned too.
    """
    methods, control = list(methods), None
    fair = task.default_beamformer if against is None else methods[against].beamformer
    for method in list(methods):
        if method.agent not in (None, task.reference_agent) and method.beamformer != fair:
            pairs = [(one.agent, one.beamformer) for one in methods]
            if (pair := (task.reference_agent, method.beamformer)) not in pairs:
                methods.append(Method(_label(task, *pair), *pair, policies=method.policies))
            if all(one.agent is not None and one.beamformer == method.beamformer for one in methods):
                control = [*pairs, pair].index(pair)
    return methods, control


def _label(task: Task, agent: Any, beamformer: Any) -> str:
    beams = describe(beamformer)
    if agent is None:
        return f"full schedule + {beams}"
    return describe(agent) if beams == task.default_beamformer else f"{describe(agent)} + {beams}"
