"""`load`: from a name, a reference to code, a function or an agent, to an agent."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mumimo_agents import heuristics, stored, user_code
from mumimo_gym import checks
from mumimo_gym.solver.schedulers import BUILT_IN, Agent, AgentLike, FunctionAgent, Policy, as_agent

_POLICIES: dict[str, Policy] = {
    **BUILT_IN,
    "fewest-first": heuristics.fewest_first,
    "most-links": heuristics.most_links,
}
NAMES = ("random", *_POLICIES, *stored.SCHEDULERS)


def load(agent: AgentLike, *, seed: int = 0) -> Agent:
    """An object with Stable-Baselines3's `predict`, which takes one observation of `MuMimoRBG-v0` or a batch.

    Args:
        agent: one of
            - a name: `random`, `greedy`, `fewest-first`, `hungarian`, `most-links`, `knet` or `knet-plus`;
            - the path of a checkpoint, or of a run folder for its best checkpoint;
            - a Stable-Baselines3 model of either scheduling env, or the path of its `.zip`, which is unpickled;
            - a function from one observation to an order, or an object with `predict`;
            - `file.py:name` or `package.module:name` of one of the last two, or of a class that takes no arguments.
            `pnet` and its checkpoints give an agent of `MuMimoBeamforming-v0`, which is also a beam rule.
        seed: for `random`, and for the samples of this project's networks.
    """
    seed = checks.integer("seed", seed, 0)
    if agent == "random":
        return heuristics.RandomOrder(seed)
    if isinstance(agent, str) and agent in _POLICIES:
        return FunctionAgent(_POLICIES[agent])
    name, found = "agent", agent
    if isinstance(agent, str | os.PathLike):
        name, found = f"agent {os.fspath(agent)!r}", find_external("agent", agent, NAMES, seed)
    if any(kind.__module__.startswith("stable_baselines3.") for kind in type(found).__mro__):
        from mumimo_agents.sb3.saved import ModelAgent

        return ModelAgent(found)
    return as_agent(name, found)


def find_external(kind: str, name: str | os.PathLike[str], names: Collection[str], seed: int = 0) -> Any:
    """The object behind a reference to code, a path, or the name of shipped weights."""
    text = os.fspath(name)
    if user_code.is_reference(text):
        return user_code.find_object(text)
    if text.lower().rstrip(":").endswith(".py"):
        raise ValueError(f"{kind} {text!r} must also name an object in the file, as in {text.rstrip(':') + ':name'!r}")
    if file := stored.find_file(name if isinstance(name, str) else Path(text)):
        return stored.load_file(file, seed)
    if os.sep in text or text.lower().endswith((".pt", ".zip")):
        raise ValueError(f"{kind} {text!r}: no such file or folder (the working directory is {Path.cwd()})")
    raise ValueError(f"{checks.unknown(kind, text, names)}, a path, file.py:name, package.module:name")
