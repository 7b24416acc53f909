"""A network in the solver's units and layout."""

import functools
import math
from typing import Any, Self

import numpy as np

from mumimo_gym.compiler.lanes import LANES, padded
from mumimo_gym.compiler.scratch import aligned_floats
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.network import Network, sizes_of
from mumimo_gym.solver.channels import OwnChannels, factor_channels, fill_lanes
from mumimo_gym.solver.kernels.shapes import as_antennas

_NEARLY_EMPTY = 1e-4  # as a share of the strongest direction's power


class Problem:
    """A network scaled so that noise, power limit and largest weight are 1. Never changed, so copies share it.

    Attributes:
        channels: the columns of each Hᴴ with users in lanes, (K, B, blocks, Mr, Mt, 2, LANES).
        channel_power: each ‖H‖²_F, (K, B, U padded to whole blocks).
        serving, weights: (U,).
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.sizes = sizes_of(network)
        self.serving = network.serving.copy()  # numba would compile again for a read-only array
        self.antennas = as_antennas(*self.sizes[4:], careful=self._leaves_directions_empty())
        self.weights = network.weights / (network.weights.max() or 1.0)
        self.channels, self.channel_power = self._channels_in_lanes()

    def channel_matrices(self, index: Any = ...) -> np.ndarray:
        """`network.channels[index]` in the solver's units, complex64. Scaling is done in float64."""
        given, network = self.network.channels[index], self.network
        gain = math.sqrt(network.max_power) / math.sqrt(network.noise_power)
        parts = np.ascontiguousarray(given).view(given.real.dtype)
        return np.multiply(parts, gain, out=np.empty(parts.shape, np.float32), dtype=np.float64).view(np.complex64)

    @functools.cached_property
    def own_channels(self) -> OwnChannels:
        return factor_channels(self.channel_matrices(np.s_[self.serving, :, np.arange(self.sizes.users)]))

    def scale_beams(self, allocation: Allocation) -> np.ndarray:
        """The allocation's beams as rows (U, N, d, 2, width), at a power limit of 1."""
        return to_rows(allocation.beams.swapaxes(-1, -2), 1 / math.sqrt(self.network.max_power))

    def allocation(self, rbg: np.ndarray, beams: np.ndarray) -> Allocation:
        """Make an allocation in the user's units, from which `scale_beams` recovers every bit."""
        return Allocation(rbg, self.from_rows(beams).astype(np.complex128) * math.sqrt(self.network.max_power))

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        """Rows (..., n, 2, width) as the columns of a complex64 array (..., Mt, n)."""
        planes = rows[..., : self.sizes.tx_antennas].swapaxes(-1, -3).swapaxes(-1, -2)
        return planes.copy().view(np.complex64)[..., 0]

    def _leaves_directions_empty(self) -> bool:
        """Whether a cell's signals may fill fewer directions than a user has antennas, as with few transmit antennas.

        float32's rounding of H V would appear in the others, and pass for a signal free of interference.
        """
        _, _, users, _, rx, tx, streams = self.sizes
        if tx < 2 * rx or streams > rx:
            return True
        own = self.network.channels[self.serving, 0, np.arange(users)].astype(np.complex128)
        powers = np.linalg.eigvalsh(own @ own.conj().swapaxes(1, 2))
        return bool((powers[:, 0] < _NEARLY_EMPTY * powers[:, -1]).any())

    def _channels_in_lanes(self) -> tuple[np.ndarray, np.ndarray]:
        cells, rbgs, users, _, rx, tx, _ = self.sizes
        out = aligned_floats((rbgs, cells, padded(users) // LANES, rx, tx, 2, LANES))
        power = np.empty((rbgs, cells, padded(users)))
        for b in range(cells):
            fill_lanes(self.channel_matrices(b), b, out, power)
        return out, power

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def to_rows(vectors: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """Complex (..., Mt) as float32 (..., 2, width). Scaling is done in float64, whose range holds any unit."""
    length = vectors.shape[-1]
    rows = np.zeros((*vectors.shape[:-1], 2, padded(length)), np.float32)
    np.multiply(vectors.real, scale, out=rows[..., 0, :length], dtype=np.float64)
    np.multiply(vectors.imag, scale, out=rows[..., 1, :length], dtype=np.float64)
    return rows
