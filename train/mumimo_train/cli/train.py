"""Train a scheduler or a beam rule."""

import argparse
import contextlib
import shlex
import sys
from typing import Any

from mumimo_train.cli.policy_flags import read_literal, read_policy_args
from mumimo_train.io.provenance import names_code
from mumimo_train.training.api import choose_learner, run_folder, run_training
from mumimo_train.training.registry import every_setting, learners

_FORMS: dict[str, dict[str, Any]] = {
    "scenario": {"nargs": "+"},
    "policy": {"metavar": "FILE.py:NET"},
    "policy_args": {"nargs": "+", "metavar": "NAME=VALUE"},
}
_BOOLEAN: dict[str, Any] = {"nargs": "?", "const": "true", "metavar": "true|false"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """A W&B sweep writes --name=value, with the config's names and Python's text for the value."""
    summaries = "; ".join(f"{name}: {one.summary}" for name, one in learners().items())
    parser.add_argument("first", nargs="?", metavar="learner", help=summaries)
    parser.add_argument("--learner", help=argparse.SUPPRESS)
    parser.add_argument("--out", metavar="DIR", help="the run's folder (default: a new one under runs/)")
    parser.add_argument("--resume", help="continue the run in --out with its stored settings", **_BOOLEAN)
    for name, setting in every_setting().items():
        form = _FORMS.get(name, _BOOLEAN if setting.kind is bool else {})
        parser.add_argument(f"--{name.replace('_', '-')}", help=setting.help, **form)
        if "_" in name:
            parser.add_argument(f"--{name}", help=argparse.SUPPRESS, **form)


def run(arguments: argparse.Namespace) -> None:
    kinds = {name: setting.kind for name, setting in every_setting().items()} | {"out": str, "resume": bool}
    words = {name: value for name in kinds if (value := getattr(arguments, name)) not in (None, "None", ["None"])}
    first = arguments.first
    for name, value in words.items():
        if first is None and kinds[name] is bool and value in learners():  # as in: train --resume knet
            first, words[name] = value, "true"
    given = {name: _read(name, kinds[name], value) for name, value in words.items()}
    learner, resume = choose_learner(first, arguments.learner), given.pop("resume", False)
    out = run_folder(learner, given.pop("out", None), resume=resume)
    try:
        best = run_training(learner, given, out, resume=resume)
    except KeyboardInterrupt:
        command = ["mumimo", "train", learner, "--out", str(out), "--resume"]
        command += ["--policy", given["policy"]] if "policy" in given else []
        command += ["--scenario", *words["scenario"]] if any(map(names_code, given.get("scenario", ()))) else []
        print(f"To continue from the last checkpoint: {shlex.join(command)}", file=sys.stderr)
        raise
    if best is not None:
        print(f"Best validation: {best}. The run is in {out}")


def _read(name: str, kind: Any, text: Any) -> Any:
    flag = f"--{name.replace('_', '-')}"
    if name == "policy_args":
        return read_policy_args(text)
    if name == "scenario":
        values = (read_literal(word) if word.startswith(("[", "(", "{")) else word for word in text)
        return [one for value in values for one in (value if isinstance(value, list | tuple) else [value])]
    if kind is bool:
        if text.lower() not in ("true", "false"):
            raise ValueError(f"{flag} must be true or false, got {text!r}")
        return text.lower() == "true"
    if kind not in (int, float):
        return text
    with contextlib.suppress(ValueError):
        return kind(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise ValueError(f"{flag} must be {'a whole number' if kind is int else 'a number'}, got {text!r}")
