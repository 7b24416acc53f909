"""Finds trained agents: shipped weights, checkpoints, run folders and Stable-Baselines3's files."""

import functools
import importlib.util
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mumimo_agents.policies import PolicyLike
from mumimo_gym.roles import TRAFFIC, Declared, Role

# A version never changes meaning. A bare name is the last version listed.
SCHEDULERS = {"knet": ["knet-v0"], "knet-plus": ["knet-plus-v0", "knet-plus-v1"]}
TRAFFIC_SCHEDULERS = {"traffic-net": ["traffic-net-v0"]}
BEAM_RULES = {"pnet": ["pnet-v0"], "deepfp": ["deepfp-v0"], "deepfp-hybrid": ["deepfp-hybrid-v0"]}
BEAM_RULES |= {"pnet-paper": ["pnet-paper-v0"], "pnet-plus": ["pnet-plus-v0"]}
_VERSIONS = {
    name: version
    for bare, versions in (SCHEDULERS | TRAFFIC_SCHEDULERS | BEAM_RULES).items()
    for name, version in [(bare, versions[-1]), *zip(versions, versions, strict=True)]
}
BEST = "best.pt"
_SHIPPED = Path(__file__).with_name("weights")


def versioned(name: str) -> str:
    """`knet-v0` for `knet`. Other texts stay as they are."""
    return _VERSIONS.get(name, name)


def find_file(name: str | Path) -> Path | None:
    """The file that a shipped name, a path or a run folder stands for."""
    if isinstance(name, str) and name in _VERSIONS:
        return _SHIPPED / f"{_VERSIONS[name]}.pt"
    try:
        path = Path(name).expanduser()
        if name and path.is_dir():
            if not (path / BEST).is_file():
                raise ValueError(f"the folder {str(name)!r} holds no {BEST}, so it is no run of `mumimo train`")
            return path / BEST
        return path if path.is_file() else None
    except (OSError, RuntimeError):  # too long for a path, or ~ of no user
        return None


def load_file(path: Path, seed: int, policies: list[PolicyLike]) -> Any:
    require_extra("torch", f"loading {path.name}")
    _survive_forks()
    if _is_sb3_file(path):
        require_extra("stable_baselines3", f"loading {path.name}")
        from mumimo_agents.sb3.saved import load_saved

        return load_saved(path)
    from mumimo_agents import checkpoints, learned

    content = checkpoints.read(path)
    network = checkpoints.network_of(path, content, policies)
    agent = learned.as_player(network, content["task"], Role(content["role"]), seed)
    agent.trained_on, agent.untrained_traffic = _record(path, content), checkpoints.untrained_traffic(content)
    return agent


def trained_on(agent: Any) -> Mapping[str, Any] | None:
    """What a user's run, checkpoint or loaded agent has recorded of its env, as `Declared.trained_on` describes it."""
    if not isinstance(agent, str | os.PathLike):
        return agent.trained_on if isinstance(agent, Declared) else None
    path = find_file(agent if isinstance(agent, str) else Path(agent))
    if path is None or path.parent == _SHIPPED or path.suffix.lower() in (".zip", ".py"):
        return None
    require_extra("torch", f"loading {path.name}")
    from mumimo_agents import checkpoints

    return _record(path, checkpoints.read(path))


def _record(path: Path, content: dict[str, Any]) -> dict[str, Any] | None:
    """Shipped weights are baselines for any scenario, so they choose none."""
    if path.parent == _SHIPPED or "settings" not in content:
        return None
    keys = ["scenario", "horizon", *["traffic"] * (content["task"] == TRAFFIC)]
    return {"task": content["task"]} | {key: content["settings"][key] for key in keys}


@functools.cache
def _survive_forks() -> None:
    """A forked child, as in an async vector env, would wait for ever on the threads that torch had in its parent."""
    import torch

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def require_extra(module: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ModuleNotFoundError(f"{purpose} needs {module}. In the project's folder, run: pip install '.[train]'")


def _is_sb3_file(path: Path) -> bool:
    """Such a file holds pickles. Only the suffix .zip asks for them to be loaded: no .pt file can pass as one."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {"data", "policy.pth"} <= set(archive.namelist())
