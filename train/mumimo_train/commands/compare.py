"""Compare beamformers on a fixed schedule, by iteration and by time."""

import argparse

from mumimo_gym import checks
from mumimo_train.commands.evaluate import BEAMFORMERS
from mumimo_train.commands.reporting import add_shared_arguments, report, shared_options
from mumimo_train.evaluation.beams import format_comparison, save_comparison
from mumimo_train.evaluation.runner import evaluate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("beamformers", nargs="+", metavar="BEAMFORMER", help=BEAMFORMERS)
    parser.add_argument("--iterations", type=int, default=100, help="how many to run (default: %(default)s)")
    add_shared_arguments(parser, "fixed")


def run(arguments: argparse.Namespace) -> None:
    methods = {name: (None, name) for name in [*arguments.beamformers, *filter(None, [arguments.against])]}
    horizon = checks.integer("iterations", arguments.iterations, 1)
    result = evaluate(methods, horizon=horizon, reference="nesterov", progress=True, **shared_options(arguments))
    report(result, format_comparison(result), save_comparison, arguments)
