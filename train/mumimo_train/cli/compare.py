"""Compare beamformers on a fixed schedule, by iteration and by time."""

import argparse
from typing import Any

from mumimo_gym import checks
from mumimo_gym.roles import WSR
from mumimo_train.cli import flags
from mumimo_train.evaluation.api import evaluate, run_defaults
from mumimo_train.evaluation.plots import draw_comparison
from mumimo_train.evaluation.report import format_comparison
from mumimo_train.evaluation.result import baseline_of, task_of, title_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("beamformers", nargs="+", metavar="BEAMFORMER", help=flags.BEAMFORMERS)
    parser.add_argument("--iterations", type=int, help="how many to run (default: a run's own, or else 100)")
    flags.add_evaluation(parser, "fixed")


def run(arguments: argparse.Namespace) -> None:
    methods = {name: (None, name) for name in [*arguments.beamformers, *filter(None, [arguments.against])]}
    horizon = None if arguments.iterations is None else checks.integer("iterations", arguments.iterations, 1)
    own = run_defaults(methods.values(), task=WSR, scenario=arguments.scenario, horizon=horizon)
    options: dict[str, Any] = flags.evaluation_options(arguments) | own | {"scenario": own["scenario"] or "fixed"}
    result = evaluate(methods, reference="nesterov", progress=True, **options)
    title, means = title_of(result), (result.scores.mean(axis=1), result.seconds.mean(axis=1))
    table = format_comparison(title, task_of(result).score, baseline_of(result)[0], result.summary(), *means)
    flags.report(
        arguments,
        table,
        {arguments.json: result},
        result.records,
        lambda: draw_comparison(title, result.methods, *means),
    )
