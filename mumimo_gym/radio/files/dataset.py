"""`ChannelDataset`."""

from __future__ import annotations

import math
import operator
import os
import warnings
from collections.abc import Mapping, Sequence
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

SETTINGS = (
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
BLOCKED_DB = -300.0
_PLAUSIBLE_SNR_DB = (-40.0, 110.0)


class ChannelDataset:
    """Networks from a file of channels: .npy, .npz, .mat (v4 to v7.3) or HDF5. It serves as any env's `scenario`.

    An argument that is left out is taken from the file's variable of that name, if there is one. .npy and HDF5 files
    are read a sample at a time. The last tenth of the samples is the `test` split, the tenth before is `validation`,
    and the rest is `train`.

    Args:
        path: the file, which is recognised by its content.
        axes: the array's axes as you see them, from `sample time cell rbg user rx tx re_im`. The others have length 1,
            as has one called `_`. `time` counts TTIs of 1 ms, for the traffic task; the paper's task takes the first.
        key: the variable, as `H` or `data.H`; or two, as `H_re,H_im`. Needed only if there are several candidates.
        serving: each user's cell, (U,) or (samples, U). By default each user takes its strongest cell.
        serving_base: 0 or 1, the number of the first cell. Needed only where `serving` could count from either.
        noise_power, max_power: linear numbers, or text with a unit, such as "-91.4 dBm" and "10 W".
        streams: min(2, Mr) by default.
        slots, weights, power_limit: as in `Network`.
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
    ) -> None:
        values = (axes, key, serving, serving_base, noise_power, max_power, streams, slots, weights, power_limit)
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file's path, got {type(path).__name__}")
        self._open(Path(path).expanduser().absolute(), dict(zip(SETTINGS, values, strict=True)))
        _check_units(self.path, serving_snr_db(self[0]))

    def _open(self, path: Path, given: dict[str, Any]) -> None:
        self.path, self._given = path, given
        with open_variables(path) as variables:
            self._stamp = _stamp(path)
            if (version := _setting(variables, "mumimo_format_version")) is not None:
                formats.CHANNELS.upgraded(path, {}, version)
            settings = {name: _setting(variables, name) if x is None else x for name, x in given.items()}
            self._array = ChannelArray(*find_channels(variables, settings["key"], SETTINGS), settings["axes"])
        if given["serving"] is not None:  # the file's base belongs to the file's cells
            settings["serving_base"] = given["serving_base"]
        _, _, cells, rbgs, users, rx, tx, _ = self._array.sizes.values()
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

    def __len__(self) -> int:
        return self._array.sizes["sample"]

    def __getitem__(self, index: int) -> Network:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path.name} has {len(self)} samples, so there is no sample {index}")
        channels = self._read(int(index) % len(self), 1)[0]
        if self._serving is None:
            return Network(channels, _mean_gains(channels).argmax(axis=0), **self._fields)
        return Network(channels, self._serving[index], **self._fields)

    def _read(self, sample: int, times: int) -> np.ndarray:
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
        return f"ChannelDataset({self.path.name!r}, {self._array.name}: {sizes})"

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
    """One sample over time."""

    channels: np.ndarray  # (T, B, K, U, Mr, Mt)
    gain: np.ndarray  # the mean of |H|² over the whole sample, (B, U)
    serving: np.ndarray


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def time_steps(dataset: ChannelDataset) -> int:
    return dataset._array.sizes["time"]


def recording(dataset: ChannelDataset, split: str, index: int) -> Recording:
    sizes, sample = dataset._array.sizes, dataset._samples_of(split)[index]
    check_memory(f"one sample of {dataset.path.name}", sizes, 64 * math.prod(list(sizes.values())[1:7]))
    channels = dataset._read(sample, sizes["time"])
    gain = np.mean([_mean_gains(tti) for tti in channels], axis=0)
    return Recording(channels, gain, gain.argmax(axis=0) if dataset._serving is None else dataset._serving[sample])


def serving_snr_db(network: Network) -> np.ndarray:
    """For each user: the power limit times the mean gain per antenna pair from its cell, over the noise.

    A blocked user has −300 dB.
    """
    gains = _mean_gains(network.channels)[network.serving, np.arange(len(network.serving))]
    return 10 * np.log10(np.maximum(gains * network.max_power / network.noise_power, 10 ** (BLOCKED_DB / 10)))


def _check_units(path: Path, snr_db: np.ndarray) -> None:
    """Blocked users say nothing about units, however many they are."""
    live = snr_db[snr_db > BLOCKED_DB]
    if len(live) and (live.max() < _PLAUSIBLE_SNR_DB[0] or np.median(live) > _PLAUSIBLE_SNR_DB[1]):
        warnings.warn(
            f"{path.name}: the median SNR is {np.median(live):.0f} dB, which is implausible. Check the units of "
            f"noise_power and max_power, and whether the channels include path loss",
            stacklevel=3,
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
