"""Generated networks and their presets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np

from mumimo_gym import checks
from mumimo_gym.radio import fading, geometry
from mumimo_gym.radio.frozen import Frozen
from mumimo_gym.radio.network import Network, checked_weights
from mumimo_gym.radio.sizes import Sizes

PRESETS: dict[str, dict[str, Any]] = {
    "joint": {"cells": 7, "users": 14, "rbgs": 28},
    "joint-large": {"cells": 7, "users": 28, "rbgs": 35},
    "fixed": {"cells": 7, "users": 28, "rbgs": 14},
    "fixed-large": {"cells": 7, "users": 35, "rbgs": 20},
    "small": {"cells": 3, "users": 6, "rbgs": 6, "tx_antennas": 8, "rx_antennas": 2},
}


class NetworkSource(Protocol):
    def sample(self, rng: np.random.Generator, /) -> Network: ...


ScenarioLike = str | Mapping[str, Any] | NetworkSource


@dataclass(frozen=True)
class Scenario(Frozen):
    """A distribution of networks: hexagonal cells 0.8 km apart, path loss, shadowing and Rayleigh fading. Immutable.

    Attributes:
        cells, users, rbgs: B, U (in all cells together) and K.
        tx_antennas, rx_antennas, streams: Mt, Mr and d.
        power_dbm: the limit on each slot's beam.
        noise_dbm: noise at each receive antenna. The paper states −121.4, but its tables need the default.
        shadowing_db: the standard deviation of the shadowing between a site and a user.
        slots: N, slots per user; None means K.
        weights: ρ, one per user; None means all 1.
    """

    cells: int = 7
    users: int = 14
    rbgs: int = 28
    tx_antennas: int = 32
    rx_antennas: int = 4
    streams: int = 2
    power_dbm: float = 40.0
    noise_dbm: float = -91.4
    shadowing_db: float = 8.0
    slots: int | None = None
    weights: Sequence[float] | None = None

    def __new__(cls, *_: Any, **given: Any) -> Self:
        checks.keywords("scenario field", given, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        counts = ("cells", "users", "rbgs", "tx_antennas", "rx_antennas", "streams")
        self._store(
            **{name: checks.integer(name, getattr(self, name), 1) for name in counts},
            power_dbm=checks.real("power_dbm", self.power_dbm, -300, 300),
            noise_dbm=checks.real("noise_dbm", self.noise_dbm, -300, 300),
            shadowing_db=checks.real("shadowing_db", self.shadowing_db, 0, 50),
            slots=None if self.slots is None else checks.integer("slots", self.slots, 1),
        )
        Sizes(slots=self.slots or self.rbgs, **{name: getattr(self, name) for name in counts}).check("scenario")
        if self.weights is not None:
            self._store(weights=tuple(checked_weights(self.weights, self.users).tolist()))

    @classmethod
    def preset(cls, name: str) -> Self:
        """One of `joint`, `joint-large`, `fixed`, `fixed-large` and `small`."""
        return cls(**PRESETS[checks.choice("scenario", name, PRESETS)])

    def sample(self, rng: np.random.Generator) -> Network:
        """Draw user positions, shadowing and fading. The network's powers are in watts."""
        checks.generator(rng)
        sites = geometry.site_positions(self.cells)
        serving = np.sort(np.arange(self.users) % self.cells)
        users = sites[serving] + geometry.drop_users(self.users, rng)
        gains = fading.link_gains(np.linalg.norm(sites[:, None] - users, axis=2), self.shadowing_db, rng)
        return Network(
            channels=fading.rayleigh_channels(gains, self.rbgs, self.rx_antennas, self.tx_antennas, rng),
            serving=serving,
            noise_power=_watts(self.noise_dbm),
            max_power=_watts(self.power_dbm),
            streams=self.streams,
            slots=self.slots,
            weights=self.weights,
            cell_positions=sites,
            user_positions=users,
        )


def as_scenario(scenario: ScenarioLike) -> NetworkSource:
    """A preset's name, a dict of `Scenario` fields, or anything with `sample(rng)`."""
    if isinstance(scenario, str):
        return Scenario.preset(scenario)
    if isinstance(scenario, Mapping):
        return Scenario(**{str(key): value for key, value in scenario.items()})
    if isinstance(scenario, Network):
        raise TypeError("scenario cannot be a single Network; play one with env.reset(options={'network': network})")
    if isinstance(scenario, type) or not callable(getattr(scenario, "sample", None)):
        raise TypeError(
            f"scenario must be a preset's name, a Scenario, a dict of its fields or an object with sample(rng), "
            f"got {scenario!r}"
        )
    return scenario


def _watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)
