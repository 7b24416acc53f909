"""Compare agents on the same instances."""

import argparse
from pathlib import Path

from mumimo_agents.loading import NAMES
from mumimo_gym.radio.scenario import PRESETS
from mumimo_train.evaluation.plot import plot_format
from mumimo_train.evaluation.runner import evaluate
from mumimo_train.files import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "agents",
        nargs="+",
        metavar="AGENT",
        help=f"{', '.join(NAMES)}, a run folder, a checkpoint, an SB3 .zip, file.py:name or module:name",
    )
    add("--scenario", default="joint", help=f"{', '.join(PRESETS)} (default: %(default)s)")
    add("--instances", type=int, default=100, help="how many, from the first (default: %(default)s)")
    add("--horizon", type=int, default=100, help="iterations in an episode (default: %(default)s)")
    add("--beamformer", default="fastfp", help="fastfp (default), nesterov, fp, relaxed:ALPHA or file.py:name")
    add("--split", default="test", help="tune on validation, and report on test (default)")
    add("--seed", type=int, default=0, help="for random agents; instances do not depend on it (default: %(default)s)")
    add("--best-of", type=int, default=1, metavar="N", help="search: keep the best of N sampled episodes")
    add("--skip-uncontested", action="store_true", help="ask agents only when their order matters; faster")
    add("--workers", type=int, help="processes (default: one for each core)")
    add("--json", metavar="FILE", help="write every trace, the summary and the settings")
    add("--plot", metavar="FILE", help="draw the curves and the gains (.png, .pdf, .svg or .jpg)")


def run(arguments: argparse.Namespace) -> None:
    if arguments.json is not None:
        check_writable("--json", arguments.json)
    if arguments.plot is not None:
        plot_format(arguments.plot)
        check_writable("--plot", arguments.plot)
        if arguments.json is not None and Path(arguments.json).resolve() == Path(arguments.plot).resolve():
            raise ValueError("--json and --plot name the same file")
    passed = (
        "scenario",
        "instances",
        "horizon",
        "beamformer",
        "split",
        "seed",
        "workers",
        "best_of",
        "skip_uncontested",
    )
    result = evaluate(arguments.agents, progress=True, **{name: getattr(arguments, name) for name in passed})
    try:  # the files first, as a closed pipe would end the command
        if arguments.json is not None:
            result.save(arguments.json)
        if arguments.plot is not None:
            result.plot(arguments.plot)
    finally:
        print(result)
    for path in filter(None, (arguments.json, arguments.plot)):
        print(f"Wrote {path}")
