"""`train`."""

from __future__ import annotations

import time
import uuid
from pathlib import Path
from typing import Any

from mumimo_agents.policies import PolicyLike
from mumimo_agents.stored import require_extra
from mumimo_gym import checks
from mumimo_train.files import PathLike
from mumimo_train.training.registry import find_learner


def train(
    learner: str,
    *,
    policy: PolicyLike | None = None,
    policy_args: dict[str, Any] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    **settings: Any,
) -> Path:
    """Do what `mumimo train` does, and return the run's folder, which `mumimo_agents.load` and `evaluate` take.

    Args:
        learner: such as `knet`, `ppo-knet` or `pnet`.
        policy: your own network in place of the learner's: the class of a torch module, `file.py:Net`, or a module
            whose weights are the start (it is copied).
        policy_args: for that class's constructor. Checkpoints keep them, so they must be plain data.
        out: the run's folder; by default a new one under `runs/`.
        resume: continue the run in `out` with its stored settings. Give `policy`, and a scenario of code, again.
        settings: the flags of `mumimo train --help`, as in `episodes=600, learning_rate=1e-3`. `scenario` is anything
            that an env takes, or a list of those.
    """
    given = {key: value for key, value in {"policy": policy, "policy_args": policy_args}.items() if value is not None}
    folder = run_folder(learner, out, resume=checks.flag("resume", resume))
    run_training(learner, given | settings, folder, resume=resume)
    return folder


def run_folder(learner: str, out: PathLike | None, *, resume: bool) -> Path:
    if resume and out is None:
        raise ValueError("--resume needs --out, the folder of the run to continue")
    fresh = f"runs/{learner}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    return Path(fresh if out is None else out).expanduser()


def run_training(learner: str, given: dict[str, Any], out: Path, *, resume: bool) -> float | None:
    """The best validation gain, or None in a process that does not lead."""
    for library in find_learner(learner).needs:
        require_extra(library, f"training {learner}")
    from mumimo_train.training.loop import run

    return run(learner, given, out, resume=resume)
