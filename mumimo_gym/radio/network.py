"""One problem instance: channels, powers and weights."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.radio.frozen import Frozen
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.units import linear_power

POWER_LIMITS = ("beam", "cell")
MAX_SNR_DB = 200.0  # far beyond any radio; the kernels' float32 ranges are sized for it


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network(Frozen):
    """One instance of the paper's task: channels, powers and weights.

    B base stations with Mt antennas each serve U users with Mr antennas each, on K resource block groups (RBGs). A
    network is immutable, and copies the arrays that it is given. Each argument becomes an attribute of the same name.

    Args:
        channels: H, complex (B, K, U, Mr, Mt), from base station b to user u on RBG k, with y = H V s.
        serving: Each user's base station, (U,), counted from 0. A cell may be empty.
        noise_power: σ² at each receive antenna, linear. Text with a unit, such as "-91.4 dBm", becomes watts.
        max_power: The limit on ‖V‖², in the unit of `noise_power`. It may be such a text too.
        streams: d, the data streams of each slot.
        slots: N, the places that a user has for an RBG and its beam; K by default.
        weights: ρ ≥ 0, each user's weight in the sum of rates, (U,); all 1 by default.
        power_limit: `beam` limits each slot's beam. `cell` limits the sum of a base station's beams on all RBGs.
        cell_positions: The sites, (B, 2) in km. Only rendering reads them.
        user_positions: The users' places, (U, 2) in km. Give both kinds of position, or neither.

    Examples:
        >>> network = Network(np.ones((1, 3, 2, 1, 4)), serving=[0, 0], noise_power="0 dBm", max_power=1.0, streams=1)
        >>> network.slots, network.noise_power
        (3, 0.001)
    """

    channels: np.ndarray
    serving: np.ndarray
    noise_power: float
    max_power: float
    streams: int
    slots: int
    weights: np.ndarray
    power_limit: str
    cell_positions: np.ndarray | None
    user_positions: np.ndarray | None

    def __init__(
        self,
        channels: ArrayLike,
        serving: ArrayLike,
        noise_power: float | str,
        max_power: float | str,
        streams: int = 2,
        slots: int | None = None,
        weights: ArrayLike | None = None,
        power_limit: str = "beam",
        *,
        cell_positions: ArrayLike | None = None,
        user_positions: ArrayLike | None = None,
    ) -> None:
        given = checks.numeric_array("channels", channels, allow_complex=True)
        if given.ndim != 5 or given.size == 0:
            raise ValueError(
                f"channels must have shape (cells, rbgs, users, rx_antennas, tx_antennas), each at least 1, "
                f"got {given.shape}"
            )
        cells, rbgs, users, rx, tx = given.shape
        streams = checks.integer("streams", streams, 1)
        slots = rbgs if slots is None else checks.integer("slots", slots, 1)
        Sizes(cells, rbgs, users, slots, rx, tx, streams).check("network")
        checks.finite_array("channels", given, allow_complex=True)
        serving = checks.integer_array("serving", serving, 0, cells - 1)
        checks.shape("serving", serving, (users,), "users")
        if (cell_positions is None) != (user_positions is None):
            raise ValueError("give both cell_positions and user_positions, or neither")
        precision = np.complex64 if given.dtype in (np.float32, np.complex64) else np.complex128
        self._store(
            channels=np.array(given, dtype=precision, order="C"),
            serving=serving,
            noise_power=linear_power("noise_power", noise_power),
            max_power=linear_power("max_power", max_power),
            streams=streams,
            slots=slots,
            weights=np.ones(users) if weights is None else checked_weights(weights, users),
            power_limit=checks.choice("power_limit", power_limit, POWER_LIMITS),
            cell_positions=_positions("cell_positions", cell_positions, cells),
            user_positions=_positions("user_positions", user_positions, users),
        )
        _check_snr(self)

    def __repr__(self) -> str:
        return f"Network({sizes_of(self)}, noise_power={self.noise_power:g}, max_power={self.max_power:g})"


def sizes_of(network: Network) -> Sizes:
    cells, rbgs, users, rx, tx = network.channels.shape
    return Sizes(cells, rbgs, users, network.slots, rx, tx, network.streams)


def checked_weights(weights: ArrayLike, users: int) -> np.ndarray:
    array = checks.finite_array("weights", weights).astype(np.float64)
    checks.shape("weights", array, (users,), "users")
    checks.every("weights", array, (array >= 0) & (array <= 1e100), "be from 0 to 1e100")
    return array


def _positions(name: str, positions: ArrayLike | None, count: int) -> np.ndarray | None:
    if positions is None:
        return None
    array = checks.finite_array(name, positions).astype(np.float64)
    checks.shape(name, array, (count, 2), "count, 2")
    return array


def _check_snr(network: Network) -> None:
    parts = network.channels.view(network.channels.real.dtype)
    largest = max(float(parts.max()), -float(parts.min()))
    if largest == 0:
        return
    snr_db = 20 * math.log10(largest) + 10 * (math.log10(network.max_power) - math.log10(network.noise_power))
    if snr_db > MAX_SNR_DB:
        raise ValueError(
            f"channels, max_power and noise_power imply an SNR of {snr_db:.0f} dB, and the limit is "
            f"{MAX_SNR_DB:.0f} dB. Both powers must be linear and in the same unit"
        )
