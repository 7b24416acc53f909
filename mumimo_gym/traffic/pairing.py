"""What agents compute from an observation: `pair_users`, each user's rate alone, and the priority env's two ends."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mumimo_gym import checks
from mumimo_gym.traffic.kernels.layout import Observed
from mumimo_gym.traffic.kernels.pairing import pair_batch
from mumimo_gym.traffic.kernels.priority import FEATURES, features_of_batch, fill_alone, read_priorities
from mumimo_gym.traffic.observation import read_observation


def pair_users(
    obs: Mapping[str, np.ndarray], weights: ArrayLike, power: ArrayLike = 1.0, margin: ArrayLike = 1.5
) -> np.ndarray:
    """An action of `MuMimoTraffic-v0`, float32 (..., U, K, d), for one observation or a batch.

    Each cell fills its RBGs in turn. It keeps adding the stream that most raises the weighted sum of the predicted
    rates, at equal shares, until none does. A user's streams join strongest first, and ties go to the lowest user.

    Args:
        obs: the observation.
        weights: ≥ 0. Users of weight 0 are skipped. This and the next two are one number, or one for each user.
        power: at the end, it scales the user's shares, each up to 1.
        margin: no more than the user's queue times this, less what earlier RBGs carry, is worth sending. At 1, a
            block that only just holds the queue leaves a rest once its rate is rounded down.
    """
    observed, batch = read_observation(obs)
    numbers = np.empty((*batch, observed.serving.shape[1], 3))
    for place, (name, value) in enumerate({"weights": weights, "power": power, "margin": margin}.items()):
        array = checks.numeric_array(name, value)
        try:
            numbers[..., place] = array
        except ValueError:
            raise ValueError(
                f"{name} must be one number or have shape {numbers.shape[:-1]}, got {array.shape}"
            ) from None
        if array.size and not 0 <= array.min() <= array.max() < np.inf:
            checks.every(name, array, (array >= 0) & (array < np.inf), "be finite and at least 0")
    return paired(observed, numbers.reshape(-1, *numbers.shape[-2:])).reshape(*batch, *observed.rows.shape[1:4])


def paired(observed: Observed, numbers: np.ndarray) -> np.ndarray:
    pair_batch(out := np.empty(observed.rows.shape[:4], np.float32), observed, numbers)
    return out


def rates_alone(observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """(N, U, K): the bits that a user with data is predicted to get with an RBG to itself, and at which rank."""
    bits, rank = np.zeros(observed.interference.shape), np.zeros(observed.interference.shape, np.int64)
    fill_alone(bits, rank, observed)
    return bits, rank


def priority_features(observed: Observed) -> np.ndarray:
    """What the priority env shows, (N, U, FEATURES)."""
    features_of_batch(out := np.empty((*observed.serving.shape, FEATURES), np.float32), observed)
    return out


def shares_of_priorities(observed: Observed, actions: np.ndarray) -> np.ndarray:
    """What the priority env does with its `actions`, of any shape with 3 U numbers for each env."""
    numbers = np.empty((*observed.serving.shape, 3))
    given = np.array(actions, np.float32).reshape(numbers.size)
    read_priorities(numbers.reshape(-1, 3), given, observed.mean_throughput.ravel())
    return paired(observed, numbers)
