"""The flags that say how to read a channel file."""

import argparse
import re
from pathlib import Path
from typing import Any

from mumimo_gym.radio import AXES, SETTINGS, read_fields


def add_channel_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -91.4dBm is a value, and no flag
    parser.add_argument("file", metavar="FILE", help=".npy, .npz, .mat or HDF5, or a TOML file that describes one")
    add = parser.add_argument_group("settings, where the file does not hold them").add_argument
    add("--axes", help=f"the array's axes in order, in quotes, from: {' '.join(AXES)}")
    add("--key", help="the variable, as H or data.H; or H_re,H_im")
    add("--noise-power", help="linear, or with a unit: '-91.4 dBm'")
    add("--max-power", help="likewise: '10 W'")
    add("--power-limit", help="beam (default) or cell")
    add("--serving", type=_numbers, help="each user's cell, as 0,0,1,1 (default: the strongest)")
    add("--serving-base", type=int, help="0 or 1, the number of the first cell")
    add("--streams", type=int, help="(default: 2, or 1 with one receive antenna)")
    add("--slots", type=int, help="slots per user (default: one per RBG)")
    add("--weights", type=_numbers, help="each user's weight, as 1,1,2.5,1 (default: all 1)")
    add("--time-index", type=int, help="the step of a time axis that the paper's task takes, from 0")


def fields_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The channel file's path and settings. Flags override a TOML file."""
    given: dict[str, Any] = {
        name: getattr(arguments, name) for name in SETTINGS if getattr(arguments, name) is not None
    }
    fields = read_fields(Path(arguments.file).expanduser())
    if "path" not in fields:
        raise ValueError(f"{arguments.file} describes generated networks. Write them to a file with `mumimo generate`")
    return fields | given


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in re.split(r"\s*[,;]\s*|\s+", text.strip(" []"))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers separated by commas, got {text!r}") from None
