"""`load`: from a name, a reference to code, a function or an agent, to an agent."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mumimo_agents import heuristics, user_code
from mumimo_gym import checks
from mumimo_gym.solver.schedulers import BUILT_IN, Agent, AgentLike, FunctionAgent, Policy, as_agent

_POLICIES: dict[str, Policy] = {
    **BUILT_IN,
    "fewest-first": heuristics.fewest_first,
    "most-links": heuristics.most_links,
}
NAMES = ("random", *_POLICIES)


def load(agent: AgentLike, *, seed: int = 0) -> Agent:
    """An object with Stable-Baselines3's `predict`, which takes one observation or a batch.

    Args:
        agent: one of `random`, `greedy`, `fewest-first`, `hungarian` and `most-links`; a function from one
            observation to an order; an object with `predict`; or `file.py:name` or `package.module:name` of such a
            function or object, or of a class that takes no arguments. The last two forms run that code.
        seed: for the `random` agent.
    """
    seed = checks.integer("seed", seed, 0)
    if not isinstance(agent, str | os.PathLike):
        return as_agent("agent", agent)
    if agent == "random":
        return heuristics.RandomOrder(seed)
    if isinstance(agent, str) and agent in _POLICIES:
        return FunctionAgent(_POLICIES[agent])
    return as_agent(f"agent {os.fspath(agent)!r}", find_external("agent", os.fspath(agent), NAMES))


def find_external(kind: str, text: str, names: Collection[str]) -> Any:
    """The object behind a text that is none of the built-in `names`."""
    if user_code.is_reference(text):
        return user_code.find_object(text)
    if text.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"{kind} {text!r} must also name an object in the file, as in {text.rstrip(':') + ':name'!r}")
    if os.path.isfile(text):  # noqa: PTH113 (Path.is_file raises on an over-long text)
        raise ValueError(f"{kind} file {Path(text).name!r} is in no format that this version reads")
    raise ValueError(f"{checks.unknown(kind, text, names)}, file.py:name, package.module:name")
