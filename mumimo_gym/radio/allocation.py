"""A schedule with its beams."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.radio.classic import classic_beams
from mumimo_gym.radio.fading import complex_gaussian
from mumimo_gym.radio.frozen import Frozen
from mumimo_gym.radio.network import Network, sizes_of
from mumimo_gym.radio.sizes import MAX_INDEX, Sizes

IDLE = -1


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Allocation(Frozen):
    """A schedule with its beams: what each of a user's N slots holds.

    **The paper's "slot" is a user's place for one resource block group (RBG) and one beam. It is not NR's unit of
    time.** An allocation is immutable, and copies the arrays that it is given. Both become attributes.

    Args:
        rbg: k, each slot's RBG, int (U, N), or −1 where the slot is idle.
        beams: V, complex (U, N, Mt, d), zero where idle. ‖V‖² is in the unit of the network's `max_power`.

    Examples:
        >>> network = Network(np.ones((1, 3, 2, 1, 4)), [0, 0], noise_power=0.1, max_power=1.0, streams=1)
        >>> allocation = Allocation.mrt(network)
        >>> allocation.rbg.tolist(), allocation.beams.shape
        ([[0, 1, 2], [0, 1, 2]], (2, 3, 4, 1))
    """

    rbg: np.ndarray
    beams: np.ndarray

    def __init__(self, rbg: ArrayLike, beams: ArrayLike) -> None:
        rbg = checks.integer_array("rbg", rbg, IDLE, MAX_INDEX)
        if rbg.ndim != 2:
            raise ValueError(f"rbg must have shape (users, slots), got {rbg.shape}")
        beams = np.array(checks.finite_array("beams", beams, allow_complex=True), dtype=np.complex128, order="C")
        if beams.ndim != 4 or beams.shape[:2] != rbg.shape:
            raise ValueError(
                f"beams must have shape (users, slots, tx_antennas, streams) with (users, slots) = {rbg.shape} "
                f"as in rbg, got {beams.shape}"
            )
        checks.every("beams", beams, (beams == 0) | (rbg != IDLE)[:, :, None, None], "be zero where rbg is -1")
        self._store(rbg=rbg, beams=beams)

    @classmethod
    def random(cls, network: Network, rng: np.random.Generator) -> Allocation:
        """Draw the start for scheduling: each slot gets a random RBG, with replacement, and a random beam.

        Args:
            network: The network whose sizes and power limit to use.
            rng: The only source of randomness.

        Returns:
            An allocation at full power, in which slots of one user may share an RBG.
        """
        sizes = _sizes_to_draw(network, rng)
        rbg = rng.integers(sizes.rbgs, size=(sizes.users, sizes.slots))
        return cls(rbg, _random_beams(network, rbg, rng))

    @classmethod
    def full(cls, network: Network, rng: np.random.Generator) -> Allocation:
        """Draw the start for a fixed schedule: slot i holds RBG i with a random beam, and any slots past K are idle.

        Args:
            network: The network whose sizes and power limit to use.
            rng: The only source of randomness.

        Returns:
            An allocation at full power.
        """
        _sizes_to_draw(network, rng)
        rbg = _full_schedule(network)
        return cls(rbg, _random_beams(network, rbg, rng))

    @classmethod
    def mrt(cls, network: Network, rbg: ArrayLike | None = None) -> Allocation:
        """Make the beams of maximum ratio transmission (MRT), which are matched filters.

        Args:
            network: The network. Each cell designs its beams alone.
            rbg: The schedule, int (U, N) with −1 for idle slots. By default slot i holds RBG i.

        Returns:
            An allocation at full power, which a slot's streams share equally.
        """
        return classic_allocation("mrt", network, rbg)

    @classmethod
    def zf(cls, network: Network, rbg: ArrayLike | None = None) -> Allocation:
        """Make zero-forcing (ZF) beams, which null the interference among the streams of each cell.

        Args:
            network: The network. Each cell designs its beams alone.
            rbg: The schedule, int (U, N) with −1 for idle slots. By default slot i holds RBG i.

        Returns:
            An allocation at full power, which a slot's streams share equally.
        """
        return classic_allocation("zf", network, rbg)

    @classmethod
    def rzf(cls, network: Network, rbg: ArrayLike | None = None) -> Allocation:
        """Make regularised zero-forcing (RZF) beams, which weigh a cell's own interference against the noise.

        Args:
            network: The network. Each cell designs its beams alone.
            rbg: The schedule, int (U, N) with −1 for idle slots. By default slot i holds RBG i.

        Returns:
            An allocation at full power, which a slot's streams share equally.
        """
        return classic_allocation("rzf", network, rbg)

    def __repr__(self) -> str:
        users, slots = self.rbg.shape
        return f"Allocation(users={users}, slots={slots}, active={np.count_nonzero(self.rbg != IDLE)})"


def classic_allocation(name: str, network: Network, rbg: ArrayLike | None) -> Allocation:
    checks.instance_of("network", network, Network)
    sizes = sizes_of(network)
    schedule = _full_schedule(network) if rbg is None else checks.integer_array("rbg", rbg, IDLE, sizes.rbgs - 1)
    checks.shape("rbg", schedule, (sizes.users, sizes.slots), "users, slots")
    return Allocation(schedule, classic_beams(name, network, schedule, _slot_power(network, schedule)))


def check_fits(name: str, allocation: Allocation, network: Network, *, headroom: float = 1.0001) -> None:
    """Refuse an allocation made for another network, or over `headroom` times the power limit."""
    checks.instance_of("network", network, Network)
    checks.instance_of(name, allocation, Allocation)
    sizes = sizes_of(network)
    expected = (sizes.users, sizes.slots, sizes.tx_antennas, sizes.streams)
    checks.shape(f"{name}.beams", allocation.beams, expected, "users, slots, tx_antennas, streams")
    checks.every(f"{name}.rbg", allocation.rbg, allocation.rbg < sizes.rbgs, f"be below the {sizes.rbgs} RBGs")
    with np.errstate(over="ignore"):
        power = np.square(allocation.beams.view(np.float64)).sum(axis=(2, 3))
    if network.power_limit == "cell":
        power = np.bincount(network.serving, power.sum(axis=1))
    if power.max() > headroom * network.max_power:
        worst = [int(n) for n in np.unravel_index(power.argmax(), power.shape)]
        culprit = f"{name}.beams{worst}" if network.power_limit == "beam" else f"cell {worst[0]} of {name}"
        raise ValueError(f"{culprit} has power {power.max():g}, over the network's max_power of {network.max_power:g}")


def _sizes_to_draw(network: Network, rng: np.random.Generator) -> Sizes:
    checks.instance_of("network", network, Network)
    checks.generator(rng)
    return sizes_of(network)


def _full_schedule(network: Network) -> np.ndarray:
    sizes, slots = sizes_of(network), np.arange(network.slots)
    return np.tile(np.where(slots < sizes.rbgs, slots, IDLE), (sizes.users, 1))


def _slot_power(network: Network, rbg: np.ndarray) -> np.ndarray:
    """The full power of one slot of each user, (U,). Under a limit per cell, the active slots share that equally."""
    if network.power_limit == "beam":
        return np.full(len(rbg), network.max_power)
    return network.max_power / np.bincount(network.serving, (rbg != IDLE).sum(axis=1)).clip(min=1)[network.serving]


def _random_beams(network: Network, rbg: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    beams = complex_gaussian((*rbg.shape, sizes_of(network).tx_antennas, network.streams), rng, np.float64)
    beams *= np.sqrt(_slot_power(network, rbg))[:, None, None, None] / np.linalg.norm(beams, axis=(2, 3), keepdims=True)
    beams[rbg == IDLE] = 0
    return beams
