"""Write generated networks to a channel file that describes itself."""

import argparse

import numpy as np
from tqdm import tqdm

from mumimo_gym import Scenario, __version__, checks, formats
from mumimo_gym.radio import PRESETS, as_scenario
from mumimo_train.io.array_files import check_output, write_samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="FILE", required=True, help=".h5, which is read a sample at a time; or .npz or .mat")
    add("--scenario", default="joint", help=f"{', '.join(PRESETS)} or a TOML file (default: %(default)s)")
    add("--samples", type=int, default=100, help="(default: %(default)s)")
    add("--seed", type=int, default=0, help="(default: %(default)s)")


def run(arguments: argparse.Namespace) -> None:
    scenario, count = as_scenario(arguments.scenario), checks.integer("samples", arguments.samples, 1)
    if not isinstance(scenario, Scenario):
        raise ValueError("--scenario must be a preset or a TOML file of a scenario's fields, not a channel file")
    if not isinstance(scenario.weights, tuple | None):
        raise ValueError("a channel file holds one set of weights, and this scenario draws them for each instance")
    seed = checks.integer("seed", arguments.seed, 0)
    first = scenario.sample(np.random.default_rng(0))
    check_output(arguments.out, count * first.channels.nbytes)
    names = ("serving", "noise_power", "max_power", "streams", "slots", "weights", "power_limit")
    settings = {name: getattr(first, name) for name in names}
    layout = {"key": "channels", "axes": "sample cell rbg user rx tx", "serving_base": 0}
    origin = {"mumimo_format_version": formats.CHANNELS.version, "mumimo_gym_version": __version__}
    origin |= {"scenario": repr(scenario), "seed": seed}
    indices = tqdm(range(count), unit="sample", disable=None)
    streams = (np.random.SeedSequence(seed, spawn_key=(index,)) for index in indices)
    samples = ({"channels": scenario.sample(np.random.default_rng(stream)).channels} for stream in streams)
    write_samples(arguments.out, samples, count, settings | layout | origin)
    print(f"Wrote {count} samples to {arguments.out}")
