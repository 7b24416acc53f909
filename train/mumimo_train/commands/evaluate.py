"""Compare agents on the same instances."""

import argparse

from mumimo_agents.loading import NAMES
from mumimo_agents.stored import BEAM_RULES
from mumimo_train.commands.reporting import add_shared_arguments, report, shared_options
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.runner import evaluate

AGENTS = f"{', '.join(NAMES)}, a run folder, a checkpoint, an SB3 .zip, file.py:name or package.module:name"
_OWN_RULES = "a run folder, a checkpoint or file.py:name"
BEAMFORMERS = f"fastfp, nesterov, fp, relaxed:ALPHA, mrt, zf, rzf, {', '.join(BEAM_RULES)}, {_OWN_RULES}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("agents", nargs="+", metavar="AGENT", help=AGENTS)
    add("--horizon", type=int, default=100, help="iterations in an episode (default: %(default)s)")
    add("--beamformer", default="fastfp", help=f"{BEAMFORMERS} (default: %(default)s)")
    add("--best-of", type=int, default=1, metavar="N", help="search: keep the best of N sampled episodes")
    add_observation_arguments(parser)
    add_shared_arguments(parser, "joint")


def add_observation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--skip-uncontested", action="store_true", help="ask agents only when their order matters; faster")
    add("--extras", nargs="+", default=(), metavar="KEY", help="further observation keys: gain, channels")


def run(arguments: argparse.Namespace) -> None:
    agents = arguments.agents
    if arguments.beamformer != "fastfp" and "hungarian" not in agents:
        agents = [*agents, "hungarian"]  # so that no scheduler gets credit for the beams' gain
    own = {
        name: getattr(arguments, name) for name in ("horizon", "beamformer", "best_of", "skip_uncontested", "extras")
    }
    result = evaluate(agents, progress=True, **own, **shared_options(arguments))
    report(result, str(result), Evaluation.plot, arguments)
