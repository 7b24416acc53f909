"""Train a scheduler or a beam rule."""

import argparse
import dataclasses
import shlex
import sys
import time
import uuid
from pathlib import Path
from typing import Any

from mumimo_agents.stored import require_extra
from mumimo_train.training.settings import RECIPES, Settings

_NAMES = [setting.name for setting in dataclasses.fields(Settings)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("learner", help=", ".join(RECIPES))
    parser.add_argument("--out", metavar="DIR", help="the run's folder (default: a new one under runs/)")
    parser.add_argument("--resume", action="store_true", help="continue the run in --out with its stored settings")
    for setting in dataclasses.fields(Settings)[1:]:
        kinds: dict[Any, dict[str, Any]] = {bool: {"action": "store_true"}, tuple[str, ...]: {"nargs": "+"}}
        default = "by recipe" if setting.default is dataclasses.MISSING else setting.default
        parser.add_argument(
            f"--{setting.name.replace('_', '-')}",
            default=None,
            help=setting.metadata["help"] + ("" if setting.name == "recipe" else f" (default: {default})"),
            **kinds.get(setting.type, {"type": setting.type}),
        )


def run(arguments: argparse.Namespace) -> None:
    given = {name: getattr(arguments, name) for name in _NAMES if getattr(arguments, name) is not None}
    if arguments.resume and arguments.out is None:
        raise ValueError("--resume needs --out, the folder of the run to continue")
    require_extra("torch", "training")
    from mumimo_train.training.loop import train

    fresh = f"runs/{arguments.learner}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    out = Path(fresh if arguments.out is None else arguments.out).expanduser()
    try:
        best = train(given, out, resume=arguments.resume)
    except KeyboardInterrupt:
        command = shlex.join(["mumimo", "train", arguments.learner, "--out", str(out), "--resume"])
        print(f"To continue from the last checkpoint: {command}", file=sys.stderr)
        raise
    if best is not None:
        print(f"Best validation gain {best:+.2%}. The run is in {out}")
