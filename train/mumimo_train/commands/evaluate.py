"""Compare agents on the same instances."""

import argparse

from mumimo_agents.loading import NAMES, TRAFFIC_NAMES
from mumimo_agents.stored import BEAM_RULES
from mumimo_train.commands.loads import read_loads, sweep
from mumimo_train.commands.reporting import add_shared_arguments, report, shared_options
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.runner import evaluate

AGENTS = (
    f"{', '.join(NAMES)}; for traffic {', '.join(TRAFFIC_NAMES)}; or a run folder, a checkpoint, an SB3 .zip, "
    f"file.py:name or package.module:name"
)
_OWN_RULES = "a run folder, a checkpoint or file.py:name"
BEAMFORMERS = f"fastfp, nesterov, fp, relaxed:ALPHA[:BETA], mrt, zf, rzf, {', '.join(BEAM_RULES)}, {_OWN_RULES}"
_OPTIONS = ("task", "horizon", "beamformer", "best_of", "skip_uncontested", "extras", "traffic", "precoder")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("agents", nargs="+", metavar="AGENT", help=AGENTS)
    add("--task", help="wsr, the paper's, or traffic (default: a run's own, or else wsr)")
    add("--horizon", type=int, help="steps in an episode (default: a run's own, or else 100 iterations or 200 TTIs)")
    add("--beamformer", help=f"{BEAMFORMERS} (default: fastfp)")
    add("--best-of", type=int, default=1, metavar="N", help="search: keep the best of N sampled episodes")
    add_observation_arguments(parser)
    add_shared_arguments(parser, "joint; for traffic, small or macro, and by default small")
    add = parser.add_argument_group("with --task traffic").add_argument
    add("--traffic", help="frames, files or full-buffer (default: a run's own, or else frames)")
    add("--precoder", help="rzf (default), slnr or file.py:name")
    add("--loads", nargs="+", metavar="MBPS", help="play at each of these loads a user, and show the score by load")


def add_observation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--skip-uncontested", action="store_true", help="ask agents only when their order matters; faster")
    add("--extras", nargs="+", default=(), metavar="KEY", help="further observation keys: gain, channels; estimates")


def run(arguments: argparse.Namespace) -> None:
    agents = arguments.agents
    options = {name: getattr(arguments, name) for name in _OPTIONS} | shared_options(arguments)
    if arguments.loads is not None:
        sweep(agents, read_loads(arguments.loads), options, arguments)
        return
    result = evaluate(agents, progress=True, **options)
    report(result, str(result), Evaluation.plot, arguments)
