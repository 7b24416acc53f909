"""What the traffic task reads from a `ChannelDataset`: channels over time, and the settings of a trace."""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.machine import check_memory
from mumimo_gym.radio.files.dataset import ChannelDataset, time_steps
from mumimo_gym.radio.snr import mean_gains


class Recording(NamedTuple):
    """A run of consecutive time steps of one sample."""

    channels: np.ndarray  # (T, B, K, U, Mr, Mt)
    gain: np.ndarray  # the mean of |H|² over the stretch, (B, U)
    serving: np.ndarray


def traffic_fields(dataset: ChannelDataset) -> dict[str, Any]:
    """The settings that a trace takes. A setting of the paper's task is refused unless the traffic task agrees."""
    fields, rbgs = dataset._fields, dataset._array.sizes["rbg"]
    if time_steps(dataset) < 2:
        raise ValueError(
            f"the traffic task needs channels over time, and {dataset!r} has no time axis. Name it in axes, as in "
            f"'sample time cell rbg user rx tx'"
        )
    if dataset._time_index is not None:
        raise ValueError("time_index is for the paper's task, and the traffic task plays every step. Leave it out")
    conflicts = {
        "weights": (fields["weights"] is not None and (fields["weights"] != 1).any(), "gives every user the weight 1"),
        "slots": (fields["slots"] not in (None, rbgs), f"lets a user have all {rbgs} RBGs"),
        "power_limit": (dataset._states_power_limit and fields["power_limit"] != "cell", "limits each 'cell'"),
    }
    for name, (differs, fact) in conflicts.items():
        if differs:
            way_out = "Leave it out" if dataset._given[name] is not None else "The file holds it, so give that value"
            raise ValueError(f"{name} is for the paper's task: the traffic task {fact}. {way_out}")
    return {name: fields[name] for name in ("noise_power", "max_power")} | {"streams": int(fields["streams"])}


def samples_of(dataset: ChannelDataset, split: str) -> range:
    return dataset._samples_of(split)


def recording(dataset: ChannelDataset, sample: int, times: range) -> Recording:
    """Read the steps `times` of one sample, with their mean gains and each user's cell."""
    sizes = dataset._array.sizes | {"sample": 1, "time": len(times), "re_im": 1}
    check_memory(f"one episode of {dataset.path.name}", sizes, 64 * math.prod(sizes.values()))
    channels = dataset._read(sample, times)
    gain = np.mean([mean_gains(tti) for tti in channels], axis=0)
    return Recording(channels, gain, gain.argmax(axis=0) if dataset._serving is None else dataset._serving[sample])
