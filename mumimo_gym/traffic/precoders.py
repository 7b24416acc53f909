"""What a `precoder=` argument may be."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mumimo_gym import checks, user_code
from mumimo_gym.traffic.kernels.precoding import RZF, SLNR
from mumimo_gym.traffic.observation import Observation

PRECODERS = {"rzf": RZF, "slnr": SLNR}
# From the observation with its `estimates`, and the settled shares (U, K, d), to beams (U, K, Mt, d).
OwnPrecoder = Callable[[Observation, np.ndarray], Any]
PrecoderLike = str | OwnPrecoder


def as_precoder(precoder: PrecoderLike) -> PrecoderLike:
    if isinstance(precoder, str) and user_code.is_reference(precoder):
        precoder = user_code.find_instance(precoder)
    if isinstance(precoder, str):
        user_code.check_names_an_object("precoder", precoder)
        return checks.choice("precoder", precoder, PRECODERS)
    if not callable(precoder):
        raise TypeError(
            f"precoder must be {', '.join(PRECODERS)} or a function (obs, shares) -> beams, got {precoder!r}"
        )
    return precoder


def ask_precoder(precoder: OwnPrecoder, observation: Observation, shares: np.ndarray) -> np.ndarray:
    """Call a user's precoder. Return its beams as (U, K, d, Mt), each with a largest entry of 1, or 0 if it is off."""
    users, rbgs, streams, tx, _ = observation["rows"].shape
    name = "the precoder's beams"
    beams = checks.numeric_array(name, precoder(observation, shares.copy()), allow_complex=True)
    checks.shape(name, beams, (users, rbgs, tx, streams), "users, rbgs, tx_antennas, streams")
    beams = checks.finite_array(name, np.where(shares[:, :, None] > 0, beams, 0), allow_complex=True).swapaxes(2, 3)
    largest = np.abs(beams).max(axis=3, keepdims=True)
    return beams / np.where(largest > 0, largest, 1)
