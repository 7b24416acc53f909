"""Schedulers that need no training."""

from typing import Any

import numpy as np

from mumimo_gym.roles import Declared
from mumimo_gym.solver import Observation, check_unflattened, index_order, matching_order

MOST_LINKS_EXPONENT = 0.01


class RandomOrder(Declared):
    """Gives uniformly random orders. No order is the most likely, so it ignores `deterministic`."""

    def __init__(self, seed: int) -> None:
        self.seed(seed)

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def predict(
        self, observation: Observation, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, None]:
        check_unflattened(observation)
        return self.rng.permuted(index_order(observation["utility"].shape[:-1]), axis=-1), None


def fewest_first(observation: Observation) -> np.ndarray:
    """Slots with the fewest RBGs of ξ > 0 first, then by ascending best utility."""
    utility = observation["utility"]
    return np.lexsort((utility.max(axis=-1), (utility > 0).sum(axis=-1)))


def most_links(observation: Observation) -> np.ndarray:
    """The maximum-weight matching on max(ξ, 0)^0.01. All usable edges weigh about 1, so it keeps slots alive."""
    return matching_order(observation["utility"], MOST_LINKS_EXPONENT)
