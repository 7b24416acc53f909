"""What a run has recorded of its env, as the defaults of an evaluation."""

from collections.abc import Iterable
from typing import Any

from mumimo_agents.stored import trained_on
from mumimo_gym import user_code
from mumimo_gym.roles import WSR


def with_records(methods: Iterable[Any], **given: Any) -> dict[str, Any]:
    """The `given` task, scenario, horizon and traffic, with what the methods were trained on in place of each None."""
    records = _records(methods) if None in given.values() else []
    given["task"] = given["task"] or _shared("task", [record["task"] for record in records]) or WSR
    own = [record for record in records if record["task"] == given["task"]]  # the others are refused as they load
    for key in ("horizon", "traffic"):
        if given[key] is None:
            given[key] = _shared(key, [record[key] for record in own if key in record])
    if given["scenario"] is None:
        given["scenario"] = scenario = _shared("scenario", [one for record in own for one in record["scenario"]])
        if isinstance(scenario, str) and user_code.is_reference(scenario):
            raise ValueError(f"the run's scenario is code ({scenario}), which is never run unasked. Give --scenario")
    return given


def recorded_task(methods: Iterable[Any]) -> str | None:
    return _shared("task", [record["task"] for record in _records(methods)])


def _records(methods: Iterable[Any]) -> list[Any]:
    """Of each agent, or on the fixed schedule of the beam rule."""
    pairs = (method if isinstance(method, tuple | list) else [method] for method in methods)
    players = (next((one for one in pair if one is not None), None) for pair in pairs)
    return [record for record in map(trained_on, players) if record is not None]


def _shared(name: str, values: list[Any]) -> Any:
    distinct = [value for n, value in enumerate(values) if value not in values[:n]]
    if len(distinct) > 1:
        listed = ", ".join("a dict" if isinstance(value, dict) else str(value) for value in distinct)
        raise ValueError(f"the training used more than one {name} ({listed}). Choose one with --{name}")
    return distinct[0] if distinct else None
