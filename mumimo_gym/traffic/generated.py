"""A trace that holds paths and keys, and computes channels and packets when they are needed."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.compiler.lanes import LANES, padded
from mumimo_gym.machine import check_memory
from mumimo_gym.traffic.kernels.fading import fill_channels
from mumimo_gym.traffic.kernels.layout import EPISODE, TRAFFIC
from mumimo_gym.traffic.kernels.queues import fill_arrivals
from mumimo_gym.traffic.sizes import TrafficSizes
from mumimo_gym.traffic.trace import Trace, amplification, check_snr


class Drop(NamedTuple):
    """What was drawn. Angles are in radians, with the shape (B, P, U)."""

    sites: np.ndarray  # (B, 2), km
    positions: np.ndarray  # (U, 2); with wrap-around, the copy that is nearest to the user's own site
    gain: np.ndarray  # (B, U)
    turns: np.ndarray  # a path's own phase, and its turn per transmit antenna, receive antenna and RBG, (4, B, P, U)
    doppler: np.ndarray  # its turn per TTI
    accuracy: np.ndarray  # through one `csi_period`, (period, U)


class Computed:
    """An array whose first axis is computed on demand: `array[t]`, a slice of those, or `np.asarray(array)`."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[[int], np.ndarray]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if not isinstance(first, slice):
            return self._compute(range(len(self))[operator.index(first)])[tuple(rest)]
        numbers = range(len(self))[first]
        parts = [self[(number, *rest)] for number in numbers[:1]]
        check_memory("that part of the trace", {"ttis": len(numbers)}, 2 * len(numbers) * sum(p.nbytes for p in parts))
        return np.array(parts + [self[(number, *rest)] for number in numbers[1:]])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


class GeneratedTrace(Trace):
    """`recipe` holds the fields of `EPISODE` that say how to compute the estimates' noise and the packets."""

    drop: Drop
    recipe: dict[str, Any]
    paths: np.ndarray
    doppler: np.ndarray
    _shape: tuple[int, ...]

    def __init__(self, sizes: TrafficSizes, ttis: int, drop: Drop, recipe: dict[str, Any], **fields: Any) -> None:
        serving = np.repeat(np.arange(sizes.cells), sizes.users // sizes.cells)
        self._store(_shape=(ttis, *sizes[:5]), drop=drop, recipe=recipe, gain=drop.gain, serving=serving, **fields)
        self._store(streams=sizes.streams)
        check_snr(self, float(np.sqrt(drop.gain.max())))
        paths = _in_lanes(drop.turns.swapaxes(0, 1))
        amplitudes = np.zeros((sizes.cells, padded(sizes.users)))
        amplitudes[:, : sizes.users] = amplification(self) * np.sqrt(drop.gain / drop.doppler.shape[1])
        paths[:, :, 0] *= amplitudes.reshape(sizes.cells, -1, 1, 1, LANES)
        self._store(paths=paths.astype(np.float32), doppler=_in_lanes(drop.doppler))

    @property
    def channels(self) -> Computed:
        return Computed(self._shape, lambda tti: self._channels(tti, 0.0))

    @property
    def estimates(self) -> Computed:
        period, delay, noise = self.csi_period, self.recipe["csi_delay"], self.recipe["csi_noise"]
        return Computed(
            (-(-len(self) // period), *self._shape[1:]), lambda n: self._channels(n * period - delay, noise)
        )

    @property
    def accuracy(self) -> np.ndarray:
        return self.drop.accuracy[np.arange(len(self)) % self.csi_period]

    @property
    def arrivals(self) -> np.ndarray | None:
        return generate_arrivals(self.recipe, len(self), len(self.serving))

    def _has_packets(self) -> bool:
        return TRAFFIC[self.recipe["traffic"]] != "full-buffer"

    def _channels(self, tti: int, noise: float) -> np.ndarray:
        out, scale = np.empty(self._shape[1:], np.complex64), amplification(self)
        known = self.serving.astype(np.int16), True, (self.gain * scale**2).astype(np.float32)
        fill_channels(out, self.paths.copy(), self.doppler.copy(), tti, *known, noise, self.recipe["noise_key"])
        return out.astype(np.complex128) / scale


def episode_record(fields: dict[str, Any]) -> np.ndarray:
    return np.array([tuple(fields.get(name, 0) for name in EPISODE.names or ())], EPISODE)


def generate_arrivals(recipe: dict[str, Any], ttis: int, users: int) -> np.ndarray | None:
    if TRAFFIC[recipe["traffic"]] == "full-buffer":
        return None
    fill_arrivals(out := np.empty((ttis, users), np.int64), episode_record(recipe))
    return out


def _in_lanes(angles: np.ndarray) -> np.ndarray:
    """From (B, ..., U) to phasors (B, blocks, ..., 2, LANES)."""
    users = angles.shape[-1]
    out = np.zeros((*angles.shape[:-1], 2, padded(users)))
    np.cos(angles, out=out[..., 0, :users])
    np.sin(angles, out=out[..., 1, :users])
    return np.ascontiguousarray(np.moveaxis(out.reshape(*out.shape[:-1], -1, LANES), -2, 1))
