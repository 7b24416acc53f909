"""Finds trained agents: shipped weights, checkpoints, run folders and Stable-Baselines3's files."""

import importlib.util
from pathlib import Path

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
SHIPPED = Path(__file__).with_name("weights")


def versioned(name: str) -> str:
    """`knet-v0` for `knet`. Other texts stay as they are."""
    return _VERSIONS.get(name, name)


def find_file(name: str | Path) -> Path | None:
    """The file that a shipped name, a path or a run folder stands for."""
    if isinstance(name, str) and name in _VERSIONS:
        return SHIPPED / f"{_VERSIONS[name]}.pt"
    try:
        path = Path(name).expanduser()
        if name and path.is_dir():
            if not (path / BEST).is_file():
                raise ValueError(f"the folder {str(name)!r} holds no {BEST}, so it is no run of `mumimo train`")
            return path / BEST
        return path if path.is_file() else None
    except (OSError, RuntimeError):  # too long for a path, or ~ of no user
        return None


def require_extra(module: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ModuleNotFoundError(f"{purpose} needs {module}. In the project's folder, run: pip install '.[train]'")
