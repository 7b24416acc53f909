"""Checks that a trace's gains, estimates and accuracies fit its channels.

The agent and the link adaptation believe them, so one in another unit gives a plausible but wrong score. Fading makes
a short trace stray far from its means, and only what fading cannot explain is refused.
"""

import numpy as np

_CHANCE = 1e-4  # at most, that Rayleigh fading takes most links of an honest trace under the limit


def check_gain(power: np.ndarray, gain: np.ndarray, noise: float) -> None:
    """Refuse a `gain` (B, U) that is far from `power`, the links' mean |H|². A gain of `noise` gives an SNR of 1."""
    above = power > 30 * gain + noise / 100  # no fading adds 15 dB, and links far under the noise do not matter
    if above.any() or _most_are_off(power, gain, gain):
        b, u = np.unravel_index(np.argmax(above if above.any() else power), gain.shape)
        raise ValueError(
            f"gain does not fit channels: gain[{b}, {u}] is {gain[b, u]:.3g}, but that link's mean |H|² per antenna "
            f"pair is {power[b, u]:.3g}. gain is a linear power, as (abs(channels) ** 2).mean(axis=(0, 2, 4, 5)) is"
        )


def check_estimates(true: np.ndarray, known: np.ndarray, accuracy: np.ndarray, gain: np.ndarray) -> None:
    """Refuse estimates of the wrong size, or that miss far more of the channels than `accuracy` admits.

    `true` and `known` are the `serving_links` of the channels and of the estimates in use. `accuracy` and `gain` (U,)
    are each user's mean accuracy and the gain from its own cell.
    """
    squares, known_squares = (np.square(np.abs(part)).sum(axis=3) for part in (true, known))
    power, known_power = (part.mean(axis=(1, 2)) / true.shape[3] for part in (squares, known_squares))
    told = (accuracy > 0) & (gain > 0)
    # Noise raises an estimate's power by up to 1 / accuracy, and an MMSE estimator lowers it by as much.
    if _most_are_off(known_power[told], (gain * accuracy)[told], gain[told] / accuracy[told]):
        u = np.argmax(known_power * told)
        raise ValueError(
            f"estimates do not fit channels: on the serving link of user {u}, their mean |Ĥ|² is {known_power[u]:.3g} "
            f"and the gain is {gain[u]:.3g}. Give both in one unit, path loss included"
        )
    explained = np.square(overlaps(true, known)) / np.where(known_squares > 0, known_squares, 1)
    missed = (power - explained.mean(axis=(1, 2)) / true.shape[3]) / np.where(power > 0, np.maximum(power, gain), 1)
    if (excess := missed - 5 * (1 - accuracy)).max() > 0.25:
        u = excess.argmax()
        raise ValueError(
            f"accuracy does not fit channels and estimates: user {u} has a mean accuracy of {accuracy[u]:.2f}, but its "
            f"estimates miss {missed[u]:.0%} of its channel's power. Lower accuracy, or check that the estimates are "
            f"in the order of the channels and are not conjugated"
        )


def serving_links(channels: np.ndarray, serving: np.ndarray) -> np.ndarray:
    """Pick each user's link from its own cell: from (T, B, K, U, Mr, Mt) to (U, T, K, Mr Mt)."""
    own = channels[:, serving, :, np.arange(len(serving))]
    return own.reshape(*own.shape[:3], -1).astype(np.complex128)


def overlaps(true: np.ndarray, known: np.ndarray) -> np.ndarray:
    """|⟨H, Ĥ⟩| for each link, TTI and RBG on its own, as a phase common to a link's antennas changes no SINR."""
    return np.abs((true * known.conj()).sum(axis=3))


def _most_are_off(power: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether most links lie far under `low`, or far over `high`. A link that is all zero tells nothing."""
    live = power > 0
    most = live.sum() // 2 + 1
    deepest_fade = _CHANCE ** (1 / most) / 4  # 46 dB for one link, and 7 dB for 54
    return bool(max((live & (power < deepest_fade * low)).sum(), (power > 15 * high).sum()) >= most)
