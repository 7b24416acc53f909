"""A file of channels as a source of networks."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks, formats
from mumimo_gym.radio.files.channel_array import ChannelArray, find_channels
from mumimo_gym.radio.files.readers import open_variables
from mumimo_gym.radio.files.settings import IN_FILES, SETTINGS, as_vector, cells_of_users, read_setting
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.snr import check_units, mean_gains
from mumimo_gym.radio.units import linear_power

_MOST_SNAPSHOTS = 200


class ChannelDataset:
    """Networks from a file of channels: .npy, .npz, .mat (v4 to v7.3) or HDF5. It serves as any env's `scenario`.

    `len(dataset)` counts the samples, and `dataset[n]` is a `Network`. The last tenth of the samples is the `test`
    split, the tenth before is `validation`, and the rest is `train`. The whole file is checked for NaNs at the start,
    and is then read a sample at a time.

    An argument that is left out, but for `time_index`, is taken from the file's variable of that name. The defaults
    below hold where the file has none.

    Args:
        path: The file, whose format is recognised by its content.
        axes: The array's axes as you see them, from `sample time cell rbg user rx tx re_im`. Those left out have length
            1, as has one called `_`. `time` counts TTIs of 1 ms, for the traffic task. It has no default.
        key: The variable with the channels, as `H` or `data.H`; or two, as `H_re,H_im`. Default: the only candidate.
        serving: Each user's cell, (U,) or (samples, U). Default: each user's strongest cell.
        serving_base: The number of the first cell in `serving`, 0 or 1. Default: whichever its values show.
        noise_power: σ² at each receive antenna, as a linear number, or as text with a unit such as "-91.4 dBm", which
            becomes watts. It has no default.
        max_power: The power limit in the same unit, or as text such as "10 W". It has no default.
        streams: d, the data streams of each slot. Default: min(2, Mr).
        slots: N, the slots of each user, for the paper's task. Default: K.
        weights: ρ, (U,), for the paper's task. Default: all 1.
        power_limit: What `max_power` limits in the paper's task, `beam` or `cell`. Default: `beam`.
        time_index: The step of the `time` axis that the paper's task takes, counted from 0. It is needed only if there
            is such an axis.

    Attributes:
        path: The file's absolute path.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/h.npy", np.ones((20, 3, 8), complex))
        ...     dataset = ChannelDataset(f"{folder}/h.npy", axes="sample user tx", noise_power=0.1, max_power=1)
        ...     len(dataset), dataset.split_size("test"), dataset[0].channels.shape
        (20, 2, (1, 1, 3, 1, 8))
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
            check_units(self.path.name, snapshots(self))

    def _open(self, path: Path, given: dict[str, Any]) -> None:
        self.path, self._given = path, given
        with open_variables(path) as variables:
            self._stamp = _stamp(path)
            if (version := read_setting(variables, "mumimo_format_version")) is not None:
                formats.CHANNELS.upgraded(path, {}, version)
            settings = {
                name: read_setting(variables, name) if given[name] is None else given[name] for name in IN_FILES
            }
            found = find_channels(variables, settings["key"], IN_FILES)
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
        self._serving = cells_of_users(settings["serving"], settings["serving_base"], len(self), cells, users)
        self._fields = {
            "noise_power": linear_power("noise_power", settings["noise_power"]),
            "max_power": linear_power("max_power", settings["max_power"]),
            "streams": min(2, rx) if settings["streams"] is None else settings["streams"],
            "slots": settings["slots"],
            "weights": None if settings["weights"] is None else as_vector("weights", settings["weights"]).copy(),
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
        """Draw a training sample. A file of one or two samples has none, and gives its first.

        Args:
            rng: The only source of randomness.

        Returns:
            That sample's network.
        """
        checks.generator(rng)
        return self[int(rng.integers(self.split_size("train") or 1))]

    def split_size(self, split: str) -> int:
        """Count the samples of the split `train`, `validation` or `test`."""
        return len(self._samples_of(split))

    def instance(self, split: str, index: int) -> Network:
        """Read one sample of a split.

        Args:
            split: `train`, `validation` or `test`.
            index: The sample's place within that split, from 0.

        Returns:
            That sample's network.
        """
        samples = self._samples_of(split)
        return self[samples[checks.integer(f"index in the {split} split", index, 0, len(samples) - 1)]]

    def _samples_of(self, split: str) -> range:
        """The samples of a split. They are a block and not a shuffle, as neighbouring samples are often alike."""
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
        """Pickle the path and the settings without the data, as a worker process opens the file itself."""
        return self.path, self._given, (os.getpid(), self._stamp)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """Open the file again. A worker must find it as its parent did, while a stored pickle takes it as it is."""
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


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def time_steps(dataset: ChannelDataset) -> int:
    """The length of the file's time axis, which is 1 if it has none."""
    return dataset._array.sizes["time"]


def chosen_step(dataset: ChannelDataset) -> int:
    """The time step of the paper's task, which optimises one frozen network."""
    if dataset._time_index is None and (steps := time_steps(dataset)) > 1:
        raise ValueError(
            f"{dataset.path.name} has {steps:,} time steps, and the paper's task takes one. Say which, from 0, with "
            f"time_index (--time-index for mumimo solve), or choose the traffic task, which plays them in turn"
        )
    return dataset._time_index or 0


def snapshots(dataset: ChannelDataset) -> Iterator[Network]:
    """Some networks from all over the file, its first sample first."""
    times = (0, time_steps(dataset) - 1) if dataset._time_index is None else (dataset._time_index,) * 2
    places = np.linspace((0, times[0]), (len(dataset) - 1, times[1]), _MOST_SNAPSHOTS).round().astype(int)
    return (_network(dataset, sample, step) for sample, step in np.unique(places, axis=0).tolist())


def _network(dataset: ChannelDataset, sample: int, step: int) -> Network:
    channels = dataset._read(sample, range(step, step + 1))[0]
    serving = mean_gains(channels).argmax(axis=0) if dataset._serving is None else dataset._serving[sample]
    return Network(channels, serving, **dataset._fields)
