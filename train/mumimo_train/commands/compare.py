"""Compare beamformers on a fixed schedule, by iteration and by time."""

import argparse
from typing import Any

from mumimo_gym import checks
from mumimo_gym.roles import WSR
from mumimo_train.commands.evaluate import BEAMFORMERS
from mumimo_train.commands.reporting import add_shared_arguments, report, shared_options
from mumimo_train.evaluation.beams import format_comparison, save_comparison
from mumimo_train.evaluation.records import with_records
from mumimo_train.evaluation.runner import evaluate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("beamformers", nargs="+", metavar="BEAMFORMER", help=BEAMFORMERS)
    parser.add_argument("--iterations", type=int, help="how many to run (default: a run's own, or else 100)")
    add_shared_arguments(parser, "fixed")


def run(arguments: argparse.Namespace) -> None:
    methods = {name: (None, name) for name in [*arguments.beamformers, *filter(None, [arguments.against])]}
    horizon = None if arguments.iterations is None else checks.integer("iterations", arguments.iterations, 1)
    own = with_records(methods.values(), task=WSR, scenario=arguments.scenario, horizon=horizon, traffic=None)
    options: dict[str, Any] = shared_options(arguments) | own | {"scenario": own["scenario"] or "fixed"}
    result = evaluate(methods, reference="nesterov", progress=True, **options)
    report(result, format_comparison(result), save_comparison, arguments)
