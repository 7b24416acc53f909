"""Run the paper's experiments again, and write a report."""

import argparse
import sys
from pathlib import Path

from mumimo_gym import checks
from mumimo_train.cli.flags import add_workers
from mumimo_train.io.tables import align
from mumimo_train.paper.experiments import EXPERIMENTS
from mumimo_train.paper.reproduction import REPORT, reproduce

QUICK_INSTANCES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(EXPERIMENTS)} (default: all)")
    add(
        "--out", default="results/reproduction", metavar="DIR", help="a second run goes on there (default: %(default)s)"
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--quick", action="store_true", help=f"{QUICK_INSTANCES} instances, which take a few minutes for all")
    add("--instances", type=int, help="test instances for each figure (default: 100; the paper has 1000)")
    add_workers(parser)


def run(arguments: argparse.Namespace) -> None:
    names = [checks.choice("experiment", name, EXPERIMENTS) for name in arguments.names] or list(EXPERIMENTS)
    instances = arguments.instances
    if instances is None:
        instances = QUICK_INSTANCES if arguments.quick else 100
    if not arguments.out:
        raise ValueError("--out must name a folder")
    folder = Path(arguments.out).expanduser()
    try:
        sections = reproduce(names, folder, instances, arguments.workers)
    except KeyboardInterrupt:
        print("\nThe same command goes on from here.", file=sys.stderr)
        raise
    for section in sections:
        if section.name in names:
            print(f"{section.title} ({instances} instances)\n{align(section.claims)}\n")
    print(f"Wrote {folder / REPORT}")
