"""What the commands that evaluate share: their flags, and how they show and store a result."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mumimo_gym.seams.scenarios import PRESETS
from mumimo_train.commands.policy_flags import add_policy_argument
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.figures import plot_format
from mumimo_train.files import check_writable, write_atomically
from mumimo_train.tables import csv_records


def add_shared_arguments(parser: argparse.ArgumentParser, scenario: str) -> None:
    add = parser.add_argument
    add(
        "--scenario",
        help=f"{', '.join(PRESETS)}, a channel file, a TOML file or file.py:name "
        f"(default: a run's own, or else {scenario})",
    )
    add("--instances", type=int, help="how many, from the first (default: 100, or all that a file has)")
    add("--split", default="test", help="tune on validation, and report on test (default)")
    add("--seed", type=int, default=0, help="for random agents; instances do not depend on it (default: %(default)s)")
    add("--against", metavar="METHOD", help="measure gains over this method, which is played too if it is not listed")
    add_policy_argument(parser)
    add_workers_argument(parser)
    add("--json", metavar="FILE", help="write every trace, the summary and the settings")
    add("--csv", metavar="FILE", help="write one row for each method and instance")
    add("--plot", metavar="FILE", help="draw the result (.png, .pdf, .svg or .jpg)")


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")


def shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Arguments for `evaluate`. Refuses output files that could not be written afterwards."""
    if arguments.plot is not None:
        plot_format(arguments.plot)
    taken: dict[Path, str] = {}
    for flag, path in _outputs(arguments).items():
        check_writable(flag, path)
        if (other := taken.setdefault(Path(path).expanduser().resolve(), flag)) != flag:
            raise ValueError(f"{other} and {flag} name the same file")
    names = ("scenario", "instances", "split", "seed", "workers", "against", "policy")
    return {name: getattr(arguments, name) for name in names}


def _outputs(arguments: argparse.Namespace) -> dict[str, str]:
    return {f"--{name}": path for name in ("json", "csv", "plot") if (path := getattr(arguments, name)) is not None}


def report(
    result: Evaluation, table: str, plot: Callable[[Evaluation, str], object], arguments: argparse.Namespace
) -> None:
    try:  # the files first, as a closed pipe would end the command
        if arguments.json is not None:
            result.save(arguments.json)
        if arguments.csv is not None:
            write_atomically(arguments.csv, csv_records(result.records()).encode())
        if arguments.plot is not None:
            plot(result, arguments.plot)
    finally:
        print(table)
    for path in _outputs(arguments).values():
        print(f"Wrote {path}")
