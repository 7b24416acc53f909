"""Mean link gains and signal-to-noise ratios (SNR), and whether they suggest a mistake of units."""

from collections.abc import Iterable

import numpy as np

from mumimo_gym.radio.network import Network

BLOCKED_DB = -300.0
_PLAUSIBLE_SNR_DB = (-40.0, 110.0)


def serving_snr_db(network: Network) -> np.ndarray:
    """Each user's SNR in dB: the power limit times the mean gain per antenna pair from its cell, over the noise.

    A blocked user has −300 dB.
    """
    gains = mean_gains(network.channels)[network.serving, np.arange(len(network.serving))]
    return 10 * np.log10(np.maximum(gains * network.max_power / network.noise_power, 10 ** (BLOCKED_DB / 10)))


def check_units(name: str, networks: Iterable[Network]) -> None:
    """Refuse `networks` unless one has a plausible SNR. Blocked users say nothing about units, and do not count."""
    (low, high), medians = _PLAUSIBLE_SNR_DB, []
    for snr_db in map(serving_snr_db, networks):
        if len(live := snr_db[snr_db > BLOCKED_DB]):
            if live.max() >= low and np.median(live) <= high:
                return
            medians.append(np.median(live))
    if medians:
        raise ValueError(
            f"{name}: the median SNR is {np.median(medians):.0f} dB, and no radio works outside {low:g} "
            f"to {high:g} dB. Check the units of noise_power and max_power, and whether the channels include path loss"
        )


def mean_gains(channels: np.ndarray) -> np.ndarray:
    """The mean of |H|² over RBGs and antennas, (B, U), from channels (B, K, U, Mr, Mt)."""
    return np.square(np.abs(channels), dtype=np.float64).mean(axis=(1, 3, 4))
