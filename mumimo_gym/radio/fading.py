"""Path loss, shadowing and Rayleigh fading."""

import math

import numpy as np

from mumimo_gym.radio.delay_profiles import DELAY_PROFILES
from mumimo_gym.radio.normals import standard_normal


def link_gains(distance_km: np.ndarray, shadowing_db: float, rng: np.random.Generator) -> np.ndarray:
    """Mean power gain of each link, linear: 128.1 + 37.6 log10(km) dB of loss, with log-normal shadowing."""
    loss_db = 128.1 + 37.6 * np.log10(distance_km) + shadowing_db * rng.standard_normal(distance_km.shape)
    return 10 ** (-loss_db / 10)


def independent_fading(shape: tuple[int, int, int, int, int], rng: np.random.Generator) -> np.ndarray:
    """Draw Rayleigh fading that is independent across RBGs, complex64 (B, K, U, Mr, Mt) of mean power 2."""
    return standard_normal((*shape, 2), rng).view(np.complex64)[..., 0]


def delay_line_fading(
    shape: tuple[int, int, int, int, int], profile: str, spread_times_spacing: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw Rayleigh fading that is correlated across RBGs, complex64 (B, K, U, Mr, Mt) of mean power 2.

    H(f) = Σ √p a exp(−2πi f τ) over the profile's taps, with independent Gaussian a. `spread_times_spacing` is the RMS
    delay spread in seconds times the distance between RBGs in Hz.
    """
    delays, decibels = np.array(DELAY_PROFILES[profile]).T
    powers = 10 ** (decibels / 10)
    phases = np.exp(-2j * np.pi * spread_times_spacing * np.outer(np.arange(shape[1]), delays))
    response = (phases * np.sqrt(powers / powers.sum())).astype(np.complex64)
    by_cell = [
        response @ complex_gaussian((len(delays), math.prod(shape[2:])), rng, np.float32) for _ in range(shape[0])
    ]
    return np.array(by_cell).reshape(shape)


def correlate_antennas(fading: np.ndarray, correlation: float) -> None:
    """In place, give transmit antennas m and n the correlation `correlation` ** |m − n|."""
    for antenna in range(1, fading.shape[-1]):
        fading[..., antenna] = (
            correlation * fading[..., antenna - 1] + math.sqrt(1 - correlation**2) * fading[..., antenna]
        )


def complex_gaussian(shape: tuple[int, ...], rng: np.random.Generator, precision: type) -> np.ndarray:
    """Entries whose real and imaginary parts are standard normal, so of mean power 2."""
    parts = rng.standard_normal((*shape, 2), dtype=precision)
    return parts.view(np.result_type(precision, np.complex64))[..., 0]
