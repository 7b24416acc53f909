"""Show a channel file's variables, and the SNR that its settings imply."""

import argparse
from pathlib import Path

import numpy as np

from mumimo_gym.radio import (
    BLOCKED_DB,
    SETTINGS,
    detect_format,
    open_dataset,
    open_variables,
    serving_snr_db,
    snapshots,
    time_steps,
)
from mumimo_gym.traffic import MODEL_FIELDS
from mumimo_train.cli.channel_flags import add_channel_arguments, fields_of
from mumimo_train.io.tables import one_line

add_arguments = add_channel_arguments


def run(arguments: argparse.Namespace) -> None:
    path = Path(arguments.file).expanduser()
    if not path.is_file() or detect_format(path):
        with open_variables(path) as found:
            variables = dict(found)
        for name, variable in variables.items():
            print(one_line(f"{name}: {variable.describe()}"))
        if "axes" not in variables and all(getattr(arguments, name) is None for name in SETTINGS):
            print("\nGive --axes, --noise-power and --max-power to see the networks and their SNR.")
            return
    dataset = open_dataset(fields_of(arguments), MODEL_FIELDS)
    first, snr = next(snapshots(dataset)), np.array([serving_snr_db(network) for network in snapshots(dataset)])
    blocked = snr <= BLOCKED_DB
    low, median, high = np.percentile(snr if blocked.all() else snr[~blocked], [5, 50, 95])
    if time_steps(dataset) == 1:
        splits = ", ".join(f"{dataset.split_size(split)} {split}" for split in ("train", "validation", "test"))
        print(f"\n{len(dataset)} samples ({splits}) of {first}, limited per {first.power_limit}")
    else:
        print(f"\n{len(dataset)} samples of {time_steps(dataset)} time steps, each a {first}")
    print(f"Serving cells of sample 0, counted from 0: {first.serving.tolist()}")
    print(
        f"SNR per antenna pair at full power, over {len(snr)} networks: "
        f"median {median:.1f} dB, 5% to 95% from {low:.1f} to {high:.1f} dB"
        + (f", without the {blocked.mean():.0%} of users who are blocked" if blocked.any() else "")
    )
