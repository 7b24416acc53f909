"""Train a scheduler or a beam rule."""

import argparse
import shlex
import sys
from typing import Any

from mumimo_train.commands.policy_flags import read_policy_args
from mumimo_train.provenance import names_code
from mumimo_train.training.api import run_folder, run_training
from mumimo_train.training.registry import every_setting, learners

_FORMS: dict[str, dict[str, Any]] = {
    "scenario": {"nargs": "+"},
    "policy": {"metavar": "FILE.py:NET"},
    "policy_args": {"nargs": "+", "metavar": "NAME=VALUE"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("learner", help="; ".join(f"{name}: {one.summary}" for name, one in learners().items()))
    parser.add_argument("--out", metavar="DIR", help="the run's folder (default: a new one under runs/)")
    parser.add_argument("--resume", action="store_true", help="continue the run in --out with its stored settings")
    for name, setting in every_setting().items():
        form = _FORMS.get(name, {"action": "store_true"} if setting.kind is bool else {"type": setting.kind})
        parser.add_argument(f"--{name.replace('_', '-')}", default=None, help=setting.help, **form)


def run(arguments: argparse.Namespace) -> None:
    given = {name: value for name in every_setting() if (value := getattr(arguments, name)) is not None}
    if "policy_args" in given:
        given["policy_args"] = read_policy_args(given["policy_args"])
    out = run_folder(arguments.learner, arguments.out, resume=arguments.resume)
    try:
        best = run_training(arguments.learner, given, out, resume=arguments.resume)
    except KeyboardInterrupt:
        command = ["mumimo", "train", arguments.learner, "--out", str(out), "--resume"]
        command += ["--policy", arguments.policy] if arguments.policy else []
        command += ["--scenario", *arguments.scenario] if any(map(names_code, arguments.scenario or ())) else []
        print(f"To continue from the last checkpoint: {shlex.join(command)}", file=sys.stderr)
        raise
    if best is not None:
        print(f"Best validation gain {best:+.2%}. The run is in {out}")
