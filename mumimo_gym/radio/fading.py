"""Path loss, shadowing and Rayleigh fading."""

import numpy as np


def link_gains(distance_km: np.ndarray, shadowing_db: float, rng: np.random.Generator) -> np.ndarray:
    """Mean power gain of each link, linear: 128.1 + 37.6 log10(km) dB of loss, with log-normal shadowing."""
    loss_db = 128.1 + 37.6 * np.log10(distance_km) + shadowing_db * rng.standard_normal(distance_km.shape)
    return 10 ** (-loss_db / 10)


def rayleigh_channels(gains: np.ndarray, rbgs: int, rx: int, tx: int, rng: np.random.Generator) -> np.ndarray:
    """H, complex64 (B, K, U, Mr, Mt), with independent entries of mean power `gains` (B, U)."""
    cells, users = gains.shape
    channels = complex_gaussian((cells, rbgs, users, rx, tx), rng, np.float32)
    channels *= np.sqrt(gains / 2).astype(np.float32)[:, None, :, None, None]
    return channels


def complex_gaussian(shape: tuple[int, ...], rng: np.random.Generator, precision: type) -> np.ndarray:
    """Entries whose real and imaginary parts are standard normal, so of mean power 2."""
    parts = rng.standard_normal((*shape, 2), dtype=precision)
    return parts.view(np.result_type(precision, np.complex64))[..., 0]
