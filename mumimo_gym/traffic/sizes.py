"""The dimensions of a trace, and whether they fit this machine."""

from typing import NamedTuple

from mumimo_gym.compiler.lanes import padded
from mumimo_gym.machine import check_memory
from mumimo_gym.radio.sizes import MAX_INDEX


class TrafficSizes(NamedTuple):
    """B, K, U, Mr, Mt and d."""

    cells: int
    rbgs: int
    users: int
    rx_antennas: int
    tx_antennas: int
    streams: int

    def env_bytes(self, paths: int = 12) -> int:
        """An estimate of what one env holds, with the copies that its observation makes."""
        cells, rbgs, users, rx, tx, streams = self
        return (
            24 * cells * rbgs * users * rx * tx + 200 * cells * padded(users) * paths + 32 * users * rbgs * streams * tx
        )

    def peak_bytes(self, envs: int = 1, paths: int = 12) -> int:
        in_cell = -(-self.users // self.cells) * self.streams
        scratch = 56 * max(in_cell, self.tx_antennas) ** 2 + 32 * self.rbgs * padded(self.users) * self.rx_antennas**2
        return envs * self.env_bytes(paths) + scratch

    def check(self, name: str, envs: int = 1, paths: int = 12) -> None:
        """Refuse sizes that cannot run here, before anything is allocated."""
        if self.streams > (most := min(self.rx_antennas, self.tx_antennas)):
            raise ValueError(f"streams must be at most min(rx_antennas, tx_antennas) = {most}, got {self.streams}")
        check_memory(name, self._asdict(), self.peak_bytes(envs, paths))
        if self.cells > MAX_INDEX:
            raise ValueError(f"{name} has {self.cells} cells, and the limit is {MAX_INDEX}")
