"""Schedulers decide for a flat batch, and are asked with one observation or with any batch axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mumimo_gym.traffic import Observed, read_observation


def shares_for(observation: Any, decide: Callable[[Observed], np.ndarray]) -> np.ndarray:
    seen, batch = read_observation(observation)
    shares = decide(seen)
    return shares.reshape(*batch, *shares.shape[1:])
