"""`train`."""

from __future__ import annotations

import time
import uuid
from pathlib import Path
from typing import Any

from mumimo_agents.policies import PolicyLike
from mumimo_agents.stored import require_extra
from mumimo_gym import checks
from mumimo_train.io.files import PathLike
from mumimo_train.training.registry import every_setting, find_learner, learners


def train(
    learner: str | None = None,
    /,
    *,
    policy: PolicyLike | None = None,
    policy_args: dict[str, Any] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    **settings: Any,
) -> Path:
    """Do what `mumimo train` does, and return the run's folder, which `mumimo_agents.load` and `evaluate` take.

    Args:
        learner: such as `knet`, `ppo-knet` or `pnet`. It may also be among the settings, as in a run's W&B config.
        policy: your own network in place of the learner's: the class of a torch module, `file.py:Net`, or a module
            whose weights are the start (it is copied).
        policy_args: for that class's constructor. Checkpoints keep them, so they must be plain data.
        out: the run's folder; by default a new one under `runs/`.
        resume: continue the run in `out` with its stored settings. Give `policy`, and a scenario of code, again.
        settings: the flags of `mumimo train --help`, as in `episodes=600, learning_rate=1e-3`. `scenario` is anything
            that an env takes, or a list of those. A setting of None is not given.
    """
    learner = choose_learner(learner, settings.pop("learner", None))
    folder = run_folder(learner, out, resume=checks.flag("resume", resume))
    run_training(learner, settings | {"policy": policy, "policy_args": policy_args}, folder, resume=resume)
    return folder


def choose_learner(first: str | None, setting: str | None) -> str:
    if None not in (first, setting) and first != setting:
        raise ValueError(f"the learner is given twice, as {first!r} and as {setting!r}")
    if (learner := setting if first is None else first) is None:
        raise ValueError(f"name a learner: {', '.join(learners())}")
    return learner


def run_folder(learner: str, out: PathLike | None, *, resume: bool) -> Path:
    if resume and out is None:
        raise ValueError("--resume needs --out, the folder of the run to continue")
    fresh = f"runs/{learner}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    return Path(fresh if out is None else out).expanduser()


def run_training(learner: str, given: dict[str, Any], out: Path, *, resume: bool) -> str | None:
    """The best validation in words, or None in a process that does not lead."""
    checks.keywords("setting", given, every_setting())
    given = {name: value for name, value in given.items() if value is not None}
    for library in find_learner(learner).needs:
        require_extra(library, f"training {learner}")
    from mumimo_train.training.loop import run

    return run(learner, given, out, resume=resume)
