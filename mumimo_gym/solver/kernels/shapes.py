"""Tells the compiler the antenna counts, so that it can unroll the short loops.

A kernel takes `antennas`, which begins with Mr, Mt and d. The presets' counts get code of their own: their tuples are
longer, which makes them types of their own. All other counts share one compilation, which can also be `careful`.
"""

import numpy as np

from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import LANES
from mumimo_gym.compiler.memory import ending
from mumimo_gym.solver.kernels.layout import Curvature, Receivers, Survey

Antennas = tuple[int, ...]
_SPECIALISED = ((4, 32, 2), (2, 8, 2))


def as_antennas(rx: int, tx: int, streams: int, careful: bool) -> Antennas:
    given = (rx, tx, streams)
    if careful or given not in _SPECIALISED:
        return (*given, int(careful))
    return given + (0,) * (2 + _SPECIALISED.index(given))


@subroutine
def is_careful(antennas: Antennas) -> bool:
    """Whether H V is taken in float64."""
    return len(antennas) == 4 and antennas[3] == 1


@subroutine
def counts(antennas: Antennas) -> tuple[int, int, int, int]:
    """Return Mr, Mt, d and the width of a row, as constants where the type of `antennas` fixes them."""
    rx, tx, streams = _SPECIALISED[len(antennas) - 5] if len(antennas) > 4 else (antennas[0], antennas[1], antennas[2])
    return rx, tx, streams, (tx + LANES - 1) // LANES * LANES


@view
def as_channels(channels: np.ndarray, antennas: Antennas) -> np.ndarray:
    rx, tx, _, _ = counts(antennas)
    return ending(channels, (rx, tx, 2, LANES))


@view
def as_beams(beams: np.ndarray, antennas: Antennas) -> np.ndarray:
    _, _, streams, width = counts(antennas)
    return ending(beams, (streams, 2, width))


@view
def as_receivers(receivers: Receivers, antennas: Antennas) -> Receivers:
    rx, _, streams, _ = counts(antennas)
    filters, targets, rate, sensitivity, covariances = receivers
    filters, targets = ending(filters, (rx, streams)), ending(targets, (streams, streams))
    return Receivers(filters, targets, rate, sensitivity, ending(covariances, (rx, rx, LANES)))


@view
def as_survey(survey: Survey, antennas: Antennas) -> Survey:
    return Survey(survey.kept_rbg, as_beams(survey.candidates, antennas))


@view
def as_curvature(curvature: Curvature, antennas: Antennas) -> Curvature:
    terms, strength, bound, step_bound, trace, others_bound, cells, lasting = curvature
    terms, strength = ending(terms, (counts(antennas)[1], 2, LANES)), ending(strength, (LANES,))
    return Curvature(terms, strength, bound, step_bound, trace, others_bound, cells, lasting)
