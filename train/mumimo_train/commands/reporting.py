"""What the commands that evaluate share: their flags, and how they show and store a result."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mumimo_gym.radio.scenario import PRESETS
from mumimo_train.evaluation.plot import plot_format
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.files import check_writable


def add_shared_arguments(parser: argparse.ArgumentParser, scenario: str) -> None:
    add = parser.add_argument
    add(
        "--scenario",
        default=scenario,
        help=f"{', '.join(PRESETS)}, a channel file or a TOML file (default: %(default)s)",
    )
    add("--instances", type=int, help="how many, from the first (default: 100, or all that a file has)")
    add("--split", default="test", help="tune on validation, and report on test (default)")
    add("--seed", type=int, default=0, help="for random agents; instances do not depend on it (default: %(default)s)")
    add_workers_argument(parser)
    add("--json", metavar="FILE", help="write every trace, the summary and the settings")
    add("--plot", metavar="FILE", help="draw the result (.png, .pdf, .svg or .jpg)")


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")


def shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Arguments for `evaluate`. Refuses output files that could not be written afterwards."""
    if arguments.json is not None:
        check_writable("--json", arguments.json)
    if arguments.plot is not None:
        plot_format(arguments.plot)
        check_writable("--plot", arguments.plot)
        if arguments.json is not None and Path(arguments.json).resolve() == Path(arguments.plot).resolve():
            raise ValueError("--json and --plot name the same file")
    return {name: getattr(arguments, name) for name in ("scenario", "instances", "split", "seed", "workers")}


def report(
    result: Evaluation, table: str, plot: Callable[[Evaluation, str], None], arguments: argparse.Namespace
) -> None:
    try:  # the files first, as a closed pipe would end the command
        if arguments.json is not None:
            result.save(arguments.json)
        if arguments.plot is not None:
            plot(result, arguments.plot)
    finally:
        print(table)
    for path in filter(None, (arguments.json, arguments.plot)):
        print(f"Wrote {path}")
