"""Optimise the networks in a channel file, and write their schedules, beams and rates."""

import argparse
import functools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

import mumimo_gym as mg
from mumimo_agents.loading import load, resolve
from mumimo_agents.stored import versioned
from mumimo_gym import checks, formats
from mumimo_gym.radio import CLASSIC, open_dataset, sizes_of
from mumimo_gym.solver import as_beamformer, as_scheduler, check_combination
from mumimo_train.cli.channel_flags import add_channel_arguments, fields_of
from mumimo_train.cli.flags import BEAMFORMERS, add_policy
from mumimo_train.evaluation.seeding import seeded
from mumimo_train.io.array_files import check_output, write_samples

_STARTS = ("full", "random", *CLASSIC)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_channel_arguments(parser)
    add = parser.add_argument
    add("--out", metavar="FILE", help=".npz, .mat or .h5 (default: FILE's name with -solved.npz, here, if it is free)")
    add("--beamformer", default="fp", help=f"{BEAMFORMERS} (default: %(default)s)")
    add("--scheduler", help="any agent (default: keep the start's schedule)")
    add("--start", help=f"{', '.join(_STARTS)} (default: full, or random with a scheduler)")
    add("--iterations", type=int, default=100, help="(default: %(default)s)")
    add("--samples", type=int, help="how many, from the first (default: all)")
    add("--seed", type=int, default=0, help="for random starts and agents (default: %(default)s)")
    add_policy(parser)


def run(arguments: argparse.Namespace) -> None:
    dataset, policy = open_dataset(fields_of(arguments)), arguments.policy
    beamformer = as_beamformer(arguments.beamformer, functools.partial(resolve, policy=policy))
    scheduler = None if arguments.scheduler is None else as_scheduler(load(arguments.scheduler, policy=policy))
    start = checks.choice("start", arguments.start or ("random" if scheduler else "full"), _STARTS)
    iterations, seed = checks.integer("iterations", arguments.iterations, 0), checks.integer("seed", arguments.seed, 0)
    count = len(dataset) if arguments.samples is None else checks.integer("samples", arguments.samples, 1, len(dataset))
    check_combination(dataset[0], beamformer, scheduled=scheduler is not None)
    out, sizes = arguments.out or f"{dataset.path.stem}-solved.npz", sizes_of(dataset[0])
    if Path(out).expanduser().exists() and Path(out).expanduser().samefile(dataset.path):
        raise ValueError("--out is the channel file itself")
    if not arguments.out and os.path.lexists(out):
        raise ValueError(f"{out} exists already. Name a file with --out, which may be that one to replace it")
    check_output(out, count * 16 * (sizes.users * sizes.slots * (sizes.tx_antennas * sizes.streams + 1) + iterations))
    for index in range(count):  # a bad sample must not end a long run
        dataset[index]
    finals = []

    def solutions() -> Iterator[dict[str, np.ndarray]]:
        for index in tqdm(range(count), unit="sample", disable=None):
            network, streams = dataset[index], np.random.SeedSequence(seed, spawn_key=(index,)).spawn(2)
            rng = [] if start in CLASSIC else [np.random.default_rng(streams[0])]
            with seeded([scheduler, beamformer], streams[1]):
                result = mg.solve(
                    network, getattr(mg.Allocation, start)(network, *rng), iterations, beamformer, scheduler
                )
            finals.append(result.wsr[-1])
            yield {
                **vars(result.allocation),
                "user_rates": result.user_rates,
                "wsr": result.wsr,
                "serving": network.serving,
            }

    methods = {"beamformer": versioned(arguments.beamformer), "scheduler": versioned(arguments.scheduler or "none")}
    origin = {"mumimo_format_version": formats.SOLUTIONS.version, "mumimo_gym_version": mg.__version__}
    write_samples(out, solutions(), count, origin | {"start": start, "seed": seed} | methods)
    print(f"Mean WSR {np.mean(finals):.4f} bit/s/Hz over {count} samples. Wrote {out}")
