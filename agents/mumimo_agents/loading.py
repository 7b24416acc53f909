"""The one loader: from a name, a path, a reference to code or a live object, to an agent that says what it is for."""

from __future__ import annotations

import functools
import json
import os
import sys
import zipfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from mumimo_agents import stored
from mumimo_agents.policies import PolicyLike, as_policies
from mumimo_agents.traffic.baselines import BASELINES, Baseline
from mumimo_agents.wsr import heuristics
from mumimo_gym import checks, user_code
from mumimo_gym.roles import TRAFFIC, WSR, Declared, Role
from mumimo_gym.solver import BUILT_IN, Agent, AgentLike, FunctionAgent, Policy, as_agent

_POLICIES: dict[str, Policy] = {
    **BUILT_IN,
    "fewest-first": heuristics.fewest_first,
    "most-links": heuristics.most_links,
}
NAMES = ("random", *_POLICIES, *stored.SCHEDULERS)
TRAFFIC_NAMES = (*BASELINES, *stored.TRAFFIC_SCHEDULERS)
UNTRAINED = ("random", *_POLICIES, *BASELINES)


def load(agent: AgentLike, *, seed: int = 0, policy: PolicyLike | Sequence[PolicyLike] | None = None) -> Agent:
    """Make an agent from a name, a file, a model or a function.

    A scheduler plays `MuMimoRBG-v0` or `MuMimoTraffic-v0`. A beam rule, such as `pnet`, plays `MuMimoBeamforming-v0`,
    and can be given as a `beamformer=`. Heuristics need no torch; trained agents need the `train` extra.

    | `agent` | what it is |
    |---|---|
    | `random`, `greedy`, `fewest-first`, `hungarian`, `most-links` | A heuristic for the WSR task. |
    | `knet`, `knet-plus` | A trained scheduler for the WSR task. |
    | `pnet`, `pnet-paper`, `pnet-plus`, `deepfp`, `deepfp-hybrid` | A trained beam rule. |
    | `round-robin`, `first-fit`, `max-rate`, `max-weight`, `pf`, `m-lwdf` | A classic for the traffic task. |
    | `edf`, `shortest-first`, `triage` | A heuristic for the traffic task that aims to finish packets. |
    | `traffic-net` | A trained scheduler for the traffic task. |
    | a checkpoint's path, or a run folder | That checkpoint, or the run's best. No code in the file is run. |
    | a Stable-Baselines3 model, or its `.zip` | A model of any of the envs. A zip is unpickled, so trust its source. |
    | a function, or an object with `predict` | Your own agent. A function maps one observation to an action. |
    | `file.py:name`, `package.module:name` | Such a function or object, or a class that takes no arguments. |

    Args:
        agent: One of the above. Add a version to a trained agent's name, as in `knet-plus-v2`, to pin its weights.
        seed: Seeds `random`, and the samples of networks in checkpoints.
        policy: For a checkpoint of your own network, its class or `file.py:Net`. Of a list, the one that the
            checkpoint names is taken. Other agents ignore it.

    Returns:
        An object with Stable-Baselines3's `predict(observation, state, episode_start, deterministic)`, which takes one
            observation or a batch, and returns the action and the next state.

    Examples:
        >>> import gymnasium as gym
        >>> observation, _ = gym.make("MuMimoRBG-v0", scenario="small").reset(seed=0)
        >>> order, _ = load("most-links").predict(observation)
        >>> order.shape  # users, slots
        (6, 6)
    """
    seed, policies = checks.integer("seed", seed, 0), as_policies(policy)
    if agent == "random":
        return heuristics.RandomOrder(seed)
    if isinstance(agent, str) and agent in _POLICIES:
        return FunctionAgent(_POLICIES[agent], WSR)
    if isinstance(agent, str) and agent in BASELINES:
        return Baseline(agent)
    name = f"agent {os.fspath(agent)!r}" if isinstance(agent, str | os.PathLike) else "agent"
    return as_agent(name, find("agent", agent, (*NAMES, *TRAFFIC_NAMES), seed, policies))


def resolve(role: Role, given: Any, built_in: Collection[str], policy: Any = None) -> Any:
    """The entry point that `mumimo_gym` calls for whatever it does not know."""
    if role is Role.SCHEDULER:
        return load(given, policy=policy) if isinstance(given, str | os.PathLike) else _adapted(given)
    return find("beamformer", given, [*built_in, *stored.BEAM_RULES], 0, as_policies(policy))


def find(kind: str, given: Any, names: Collection[str], seed: int, policies: list[PolicyLike]) -> Any:
    """The object that `given` stands for, or else `given` itself. `names` are suggested for a misspelt one."""
    if isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        if user_code.is_reference(text):
            return _adapted(user_code.find_instance(text))
        user_code.check_names_an_object(kind, text)
        if file := stored.find_file(given if isinstance(given, str) else Path(text)):
            return _load_file(file, seed, policies)
        if os.sep in text or text.lower().endswith((".pt", ".zip")):
            raise ValueError(f"{kind} {text!r}: no such file or folder (the working directory is {Path.cwd()})")
        raise ValueError(f"{checks.unknown(kind, text, names)}, a path, file.py:name, package.module:name")
    return _adapted(given)


def _adapted(thing: Any) -> Any:
    """An SB3 model as an agent. Anything else is returned as it is."""
    if sys.modules.get("stable_baselines3") is None:  # so none of its models exists
        return thing
    from mumimo_agents.sb3.agents import MODELS, adapt_model

    return adapt_model(thing) if isinstance(thing, MODELS) else thing


def _load_file(path: Path, seed: int, policies: list[PolicyLike]) -> Any:
    stored.require_extra("torch", f"loading {path.name}")
    _survive_forks()
    if _is_sb3_file(path):
        stored.require_extra("stable_baselines3", f"loading {path.name}")
        from mumimo_agents.sb3.saved import load_saved

        model = load_saved(path)
        model.trained_on = trained_on(path)
        return model
    from mumimo_agents import checkpoints

    content = checkpoints.read(path)
    network = checkpoints.network_of(path, content, policies)
    agent = checkpoints.as_player(network, seed)
    agent.trained_on, agent.untrained_traffic = _record(path, content), checkpoints.untrained_traffic(content)
    return agent


def trained_on(agent: Any) -> Mapping[str, Any] | None:
    """What a user's run, checkpoint or loaded agent has recorded of its env, as `Declared.trained_on` describes it."""
    if not isinstance(agent, str | os.PathLike):
        return agent.trained_on if isinstance(agent, Declared) else None
    path = None if agent in UNTRAINED else stored.find_file(agent if isinstance(agent, str) else Path(agent))
    if path is not None and _is_sb3_file(path):
        with zipfile.ZipFile(path) as archive:
            record = zipfile.Path(archive, stored.ZIP_RECORD)
            return _record(path, json.loads(record.read_bytes())) if record.exists() else None
    if path is None or path.parent == stored.SHIPPED or path.suffix.lower() in (".zip", ".py"):
        return None
    stored.require_extra("torch", f"loading {path.name}")
    from mumimo_agents import checkpoints

    return _record(path, checkpoints.read(path))


def _record(path: Path, content: dict[str, Any]) -> dict[str, Any] | None:
    """The env that a checkpoint was trained on. Shipped weights are baselines for any scenario, so they name none."""
    if path.parent == stored.SHIPPED or "settings" not in content:
        return None
    keys = ["scenario", "horizon", *["traffic"] * (content["task"] == TRAFFIC)]
    return {"task": content["task"]} | {key: content["settings"][key] for key in keys}


@functools.cache
def _survive_forks() -> None:
    """Give torch one thread in forked children, as of an async vector env. They would hang on the parent's threads."""
    import torch

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def _is_sb3_file(path: Path) -> bool:
    """Whether it is an SB3 model. Those hold pickles, so only the suffix .zip counts: no .pt file can pass as one."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {"data", "policy.pth"} <= set(archive.namelist())
