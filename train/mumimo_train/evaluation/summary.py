"""The statistics of one method."""

import numpy as np

# Relative differences below this are ties: float32 beams cannot resolve them.
TIE = 1e-6


def summarise(
    wsr: np.ndarray, reference: np.ndarray, user_rates: np.ndarray, seconds: np.ndarray
) -> dict[str, float | None]:
    """From final values, one per instance. Gains and `won` are fractions."""
    gain, margin = paired_gain(wsr, reference)
    return {
        "wsr": float(wsr.mean()),
        "gain": gain,
        "gain_low": None if margin is None else gain - margin,
        "gain_high": None if margin is None else gain + margin,
        "won": float((wsr > reference * (1 + TIE)).mean()),
        "user_rate_p5": float(np.percentile(user_rates, 5)),
        "seconds": float(seconds.mean()),
    }


def paired_gain(wsr: np.ndarray, reference: np.ndarray) -> tuple[float, float | None]:
    """mean(wsr) / mean(reference) − 1, and the half-width of its 95% interval; None for a single instance.

    The interval is Student's t on the paired residuals wsr − ratio × reference (the delta method for a ratio).
    """
    from scipy.special import stdtrit  # slow to import

    count, scale = len(wsr), float(reference.mean())
    if scale == 0:
        return 0.0, None
    gain = float((wsr - reference).mean()) / scale
    if count == 1:
        return gain, None
    residuals = wsr - (1 + gain) * reference
    return gain, float(stdtrit(count - 1, 0.975) * residuals.std(ddof=1) / np.sqrt(count)) / scale
