"""Splits: which network and start an index stands for. A change here needs a new env id."""

from typing import Any

import numpy as np

from mumimo_gym import checks
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.sources import ScenarioLike, as_scenario

# Training indices stay exact in JSON and in float64 logs.
SPLIT_SIZES = {"train": 2**53, "validation": 1000, "test": 1000}
_SPLIT_KEYS = {"train": 0, "validation": 1, "test": 2}
_NETWORK_STREAM, _START_STREAM = 0, 1


class Instances:
    """The instances of one split of a scenario. Each has random streams that no other instance or split shares.

    A finite scenario supplies them through `instance(split, index)`, and may count them with `split_size(split)`.
    """

    entropy: int

    def __init__(self, scenario: Any, name: str) -> None:
        self.scenario = scenario
        self.name = checks.choice("split", name, SPLIT_SIZES)
        self.size = SPLIT_SIZES[name]
        if hasattr(self.scenario, "split_size"):
            self.size = checks.integer(f"scenario.split_size({name!r})", self.scenario.split_size(name), 0)
            if self.size == 0:
                raise ValueError(f"the {name} split of {self.scenario!r} is empty: it has too few samples")

    def _rng(self, index: int, stream: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self.entropy, spawn_key=(_SPLIT_KEYS[self.name], stream, index))
        return np.random.Generator(np.random.PCG64(seed))


class Split(Instances):
    """The networks and starts of one split, for the paper's task."""

    entropy = int.from_bytes(b"MuMimoRBG-v0")

    def __init__(self, scenario: ScenarioLike, name: str) -> None:
        super().__init__(as_scenario(scenario), name)

    def example(self) -> Network:
        """A network that shows the scenario's sizes."""
        return _checked(self.scenario.sample(np.random.default_rng(0)), "sample")

    def network(self, index: int) -> Network:
        if hasattr(self.scenario, "instance"):
            return _checked(self.scenario.instance(self.name, index), "instance")
        return _checked(self.scenario.sample(self._rng(index, _NETWORK_STREAM)), "sample")

    def start(self, index: int, network: Network, *, full: bool = False) -> Allocation:
        """The instance's `random` start, or its `full` one for a fixed schedule."""
        return (Allocation.full if full else Allocation.random)(network, self._rng(index, _START_STREAM))


def _checked(network: Any, method: str) -> Network:
    checks.instance_of(f"the result of scenario.{method}", network, Network)
    return network
