"""The dimensions of a network, and whether they fit this machine."""

from typing import NamedTuple

from mumimo_gym.machine import check_memory

MAX_INDEX = 32767  # observations hold cell and RBG numbers as int16
_LANES = 16  # the solver pads users and antennas to a multiple of this


class Sizes(NamedTuple):
    """The paper's B, K, U, N, Mr, Mt and d."""

    cells: int
    rbgs: int
    users: int
    slots: int
    rx_antennas: int
    tx_antennas: int
    streams: int

    def peak_bytes(self) -> int:
        """An estimate of the memory that one episode needs, counting temporary copies."""
        cells, rbgs, users, slots, rx, tx, streams = self
        width, places = tx + -tx % _LANES, users + -users % _LANES
        channels = cells * rbgs * rx * tx * (40 * users + 16 * places)
        beams = users * slots * streams * width
        edges = users * slots * rbgs
        small_matrices = users * (rbgs * rx * (rx + width) + slots * streams * (rx + streams))
        # A random start may put several of a user's slots on one RBG, and each then takes a set of lanes.
        layers = min(slots, 2 * slots // rbgs + 3)
        terms = cells * min(rbgs * layers * places, users * slots * _LANES) * streams * tx
        gram = (users * streams * -(-slots // rbgs) + rx) * layers * places * streams
        return channels + 128 * beams + 128 * edges + 64 * small_matrices + 20 * terms + 8 * gram

    def held_bytes(self) -> int:
        """The least that an env keeps between steps: its channels as given, and in the solver's layout."""
        cells, rbgs, users, _, rx, tx, _ = self
        return 8 * cells * rbgs * rx * tx * (2 * users + -users % _LANES)

    def check(self, name: str) -> None:
        """Refuse sizes that cannot run here, before anything is allocated."""
        check_memory(name, self._asdict(), self.peak_bytes())
        for field in ("cells", "rbgs"):
            if getattr(self, field) > MAX_INDEX:
                raise ValueError(f"{name} has {getattr(self, field)} {field}, and the limit is {MAX_INDEX}")
