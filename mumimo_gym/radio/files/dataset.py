"""`ChannelDataset`."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks, formats
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.files.channel_array import ChannelArray, find_channels
from mumimo_gym.radio.files.readers import open_variables, reading
from mumimo_gym.radio.files.variables import Variable
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.units import linear_power

_IN_FILES = (
    "axes",
    "key",
    "serving",
    "serving_base",
    "noise_power",
    "max_power",
    "streams",
    "slots",
    "weights",
    "power_limit",
)
SETTINGS = (*_IN_FILES, "time_index")
BLOCKED_DB = -300.0
_PLAUSIBLE_SNR_DB = (-40.0, 110.0)
_MOST_SNAPSHOTS = 200


class ChannelDataset:
    """Networks from a file of channels: .npy, .npz, .mat (v4 to v7.3) or HDF5. It serves as any env's `scenario`.

    An argument that is left out, but for `time_index`, is taken from the file's variable of that name, if there is one.
    The whole file is checked for NaNs at the start, and is then read a sample at a time. The last tenth of the samples
    is the `test` split, the tenth before is `validation`, and the rest is `train`.

    Args:
        path: the file, which is recognised by its content.
        axes: the array's axes as you see them, from `sample time cell rbg user rx tx re_im`. The others have length 1,
            as has one called `_`. `time` counts TTIs of 1 ms, for the traffic task.
        key: the variable, as `H` or `data.H`; or two, as `H_re,H_im`. Needed only if there are several candidates.
        serving: each user's cell, (U,) or (samples, U). By default each user takes its strongest cell.
        serving_base: 0 or 1, the number of the first cell. Needed only where `serving` could count from either.
        noise_power, max_power: linear numbers, or text with a unit, such as "-91.4 dBm" and "10 W".
        streams: min(2, Mr) by default.
        slots, weights, power_limit: as in `Network`, for the paper's task.
        time_index: the step of the `time` axis that the paper's task takes, counted from 0.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        axes: str | Sequence[str] | None = None,
        key: str | Sequence[str] | None = None,
        serving: ArrayLike | None = None,
        serving_base: int | None = None,
        noise_power: float | str | None = None,
        max_power: float | str | None = None,
        streams: int | None = None,
        slots: int | None = None,
        weights: ArrayLike | None = None,
        power_limit: str | None = None,
        time_index: int | None = None,
    ) -> None:
        values = (axes, key, serving, serving_base, noise_power, max_power, streams, slots, weights, power_limit)
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file's path, got {type(path).__name__}")
        self._open(Path(path).expanduser().absolute(), dict(zip(SETTINGS, (*values, time_index), strict=True)))
        self._array.check_finite()
        _network(self, 0, 0)  # checks the settings
        if self._foreign_units:
            _check_units(self)

    def _open(self, path: Path, given: dict[str, Any]) -> None:
        self.path, self._given = path, given
        with open_variables(path) as variables:
            self._stamp = _stamp(path)
            if (version := _setting(variables, "mumimo_format_version")) is not None:
                formats.CHANNELS.upgraded(path, {}, version)
            settings = {name: _setting(variables, name) if given[name] is None else given[name] for name in _IN_FILES}
            found = find_channels(variables, settings["key"], _IN_FILES)
            self._array = ChannelArray(*found, settings["axes"], (path, self._stamp))
        self._foreign_units = version is None or (given["noise_power"], given["max_power"]) != (None, None)
        if settings["serving"] is None and given["serving_base"] is not None:
            raise ValueError("serving_base has no effect without serving. Give serving too, or leave it out")
        if given["serving"] is not None:  # the file's base belongs to the file's cells
            settings["serving_base"] = given["serving_base"]
        _, steps, cells, rbgs, users, rx, tx, _ = self._array.sizes.values()
        self._time_index = given.get("time_index")
        if self._time_index is not None:
            name = f"time_index, for the {steps:,} time steps of {path.name},"
            self._time_index = checks.integer(name, self._time_index, 0, steps - 1)
        Sizes(cells, rbgs, users, 1, rx, tx, 1).check(f"one sample of {path.name}")
        for name in ("noise_power", "max_power"):
            if settings[name] is None:
                raise ValueError(
                    f"{name} is needed, as {path.name} does not hold it: a number, or text such as '40 dBm'"
                )
        self._serving = _cells_of_users(settings["serving"], settings["serving_base"], len(self), cells, users)
        self._fields = {
            "noise_power": linear_power("noise_power", settings["noise_power"]),
            "max_power": linear_power("max_power", settings["max_power"]),
            "streams": min(2, rx) if settings["streams"] is None else settings["streams"],
            "slots": settings["slots"],
            "weights": None if settings["weights"] is None else _vector("weights", settings["weights"]).copy(),
            "power_limit": "beam" if settings["power_limit"] is None else settings["power_limit"],
        }
        self._states_power_limit = settings["power_limit"] is not None

    def __len__(self) -> int:
        return self._array.sizes["sample"]

    def __getitem__(self, index: int) -> Network:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path.name} has {len(self)} samples, so there is no sample {index}")
        return _network(self, int(index) % len(self), chosen_step(self))

    def _read(self, sample: int, times: range) -> np.ndarray:
        self._check_unchanged(self._stamp)
        return self._array.read(sample, times)

    def sample(self, rng: np.random.Generator) -> Network:
        """A random training sample. A file of one or two samples has none, and gives its first."""
        checks.generator(rng)
        return self[int(rng.integers(self.split_size("train") or 1))]

    def split_size(self, split: str) -> int:
        return len(self._samples_of(split))

    def instance(self, split: str, index: int) -> Network:
        samples = self._samples_of(split)
        return self[samples[checks.integer(f"index in the {split} split", index, 0, len(samples) - 1)]]

    def _samples_of(self, split: str) -> range:
        """Blocks and not a shuffle, as neighbouring samples are often alike."""
        held_out = max(1, len(self) // 10)
        test, validation = len(self) - held_out, max(len(self) - 2 * held_out, 0)
        splits = {"train": range(validation), "validation": range(validation, test), "test": range(test, len(self))}
        return splits[checks.choice("split", split, splits)]

    def __repr__(self) -> str:
        hidden = ("re_im", "time") if self._array.sizes["time"] == 1 else ("re_im",)
        sizes = ", ".join(f"{axis} {size}" for axis, size in self._array.sizes.items() if axis not in hidden)
        chosen = "" if self._time_index is None else f", time_index={self._time_index}"
        return f"ChannelDataset({self.path.name!r}, {self._array.name}: {sizes}{chosen})"

    def __getstate__(self) -> tuple[Any, ...]:
        """A worker process opens the file itself."""
        return self.path, self._given, (os.getpid(), self._stamp)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A worker must find its parent's file. A pickle that was stored takes the file as it is now."""
        path, given, *origin = state
        self._open(path, given)
        for process, stamp in origin:
            if process in (os.getpid(), os.getppid()):
                self._check_unchanged(stamp)

    def _check_unchanged(self, stamp: tuple[int, int]) -> None:
        if _stamp(self.path) != stamp:
            raise ValueError(
                f"{self.path} has changed since it was opened, and its samples would be mixed. Start again"
            )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class Recording(NamedTuple):
    """A stretch of one sample."""

    channels: np.ndarray  # (T, B, K, U, Mr, Mt)
    gain: np.ndarray  # the mean of |H|² over the stretch, (B, U)
    serving: np.ndarray


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def time_steps(dataset: ChannelDataset) -> int:
    return dataset._array.sizes["time"]


def chosen_step(dataset: ChannelDataset) -> int:
    """The time step of the paper's task, which optimises one frozen network."""
    if dataset._time_index is None and (steps := time_steps(dataset)) > 1:
        raise ValueError(
            f"{dataset.path.name} has {steps:,} time steps, and the paper's task takes one. Say which, from 0, with "
            f"time_index (--time-index for mumimo solve), or choose the traffic task, which plays them in turn"
        )
    return dataset._time_index or 0


def traffic_fields(dataset: ChannelDataset) -> dict[str, Any]:
    """The settings that a trace takes. One of the paper's task is refused, unless it says what this task does too."""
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
    sizes = dataset._array.sizes | {"sample": 1, "time": len(times), "re_im": 1}
    check_memory(f"one episode of {dataset.path.name}", sizes, 64 * math.prod(sizes.values()))
    channels = dataset._read(sample, times)
    gain = np.mean([_mean_gains(tti) for tti in channels], axis=0)
    return Recording(channels, gain, gain.argmax(axis=0) if dataset._serving is None else dataset._serving[sample])


def snapshots(dataset: ChannelDataset) -> Iterator[Network]:
    """Some networks from all over the file, its first sample first."""
    times = (0, time_steps(dataset) - 1) if dataset._time_index is None else (dataset._time_index,) * 2
    places = np.linspace((0, times[0]), (len(dataset) - 1, times[1]), _MOST_SNAPSHOTS).round().astype(int)
    return (_network(dataset, sample, step) for sample, step in np.unique(places, axis=0).tolist())


def _network(dataset: ChannelDataset, sample: int, step: int) -> Network:
    channels = dataset._read(sample, range(step, step + 1))[0]
    serving = _mean_gains(channels).argmax(axis=0) if dataset._serving is None else dataset._serving[sample]
    return Network(channels, serving, **dataset._fields)


def serving_snr_db(network: Network) -> np.ndarray:
    """For each user: the power limit times the mean gain per antenna pair from its cell, over the noise.

    A blocked user has −300 dB.
    """
    gains = _mean_gains(network.channels)[network.serving, np.arange(len(network.serving))]
    return 10 * np.log10(np.maximum(gains * network.max_power / network.noise_power, 10 ** (BLOCKED_DB / 10)))


def _check_units(dataset: ChannelDataset) -> None:
    """One plausible network is enough. Blocked users say nothing about units, however many they are."""
    (low, high), medians = _PLAUSIBLE_SNR_DB, []
    for snr_db in map(serving_snr_db, snapshots(dataset)):
        if len(live := snr_db[snr_db > BLOCKED_DB]):
            if live.max() >= low and np.median(live) <= high:
                return
            medians.append(np.median(live))
    if medians:
        raise ValueError(
            f"{dataset.path.name}: the median SNR is {np.median(medians):.0f} dB, and no radio works outside {low:g} "
            f"to {high:g} dB. Check the units of noise_power and max_power, and whether the channels include path loss"
        )


def _mean_gains(channels: np.ndarray) -> np.ndarray:
    """(B, U)."""
    return np.square(np.abs(channels), dtype=np.float64).mean(axis=(1, 3, 4))


def _setting(variables: Mapping[str, Variable], name: str) -> Any:
    """From the file, if it is there. MATLAB saves a scalar as 1 × 1."""
    if (variable := variables.get(name)) is None:
        return None
    if not variable.numeric and variable.kind != "text":
        raise ValueError(f"the file's {name} is {variable.kind}. Or give {name} yourself")
    with reading(f"the file's {name}"):
        array = variable.whole()
    return array.item() if array.size == 1 else array.ravel().tolist() if variable.kind == "text" else array


def _vector(name: str, value: Any) -> np.ndarray:
    """A row, a column or a scalar as a vector. Anything else stays as it is."""
    array = checks.numeric_array(name, value)
    return array.ravel() if array.size == max(array.shape, default=1) else array


def _cells_of_users(serving: Any, base: Any, samples: int, cells: int, users: int) -> np.ndarray | None:
    """(samples, U), counted from 0."""
    if serving is None:
        return None
    array = checks.integer_array("serving", serving, 0, cells)
    if array.shape != (samples, users):
        array = _vector("serving", array)
        checks.shape("serving", array, (users,), "users")
    if base is None:
        if array.min() > 0 and array.max() < cells:
            raise ValueError(
                f"serving has values from {array.min()} to {array.max()} for {cells} cells, so it may count from 0 or "
                f"from 1. Say which with serving_base"
            )
        base = int(array.min() > 0)
    base = checks.integer("serving_base", base, 0, 1)
    return np.broadcast_to(checks.integer_array("serving", array, base, base + cells - 1) - base, (samples, users))
