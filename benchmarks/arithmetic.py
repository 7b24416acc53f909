"""The arithmetic that the solver's method needs for one iteration, counted from the schedule.

Only products over antennas or terms count, at 8 FLOP for a complex multiply-add. Padding, factorisations and
element-wise work do not, so the share of the limit that follows from this is a lower bound.
"""

import numpy as np

from mumimo_gym.radio.sizes import Sizes


def counted_gflop(sizes: Sizes, rbg: np.ndarray, *, scheduled: bool) -> float:
    """At the schedule `rbg` (U, N), with or without pricing every edge."""
    cells, rbgs, users, _, rx, tx, streams = sizes
    held = (rbg[..., None] == np.arange(rbgs)).sum(axis=1).astype(float)  # (U, K)
    links, rank = held.sum(axis=0), min(rx, tx)
    terms = links * streams
    reception = streams * (rx * tx + rx * (rx + 1) / 2)  # one link's H V, and its part of a covariance
    direction = 2 * terms * streams * tx
    by_rbg = links**2 * reception + cells * terms * tx * (rx + (terms + 1) / 2) + links * direction
    if scheduled:
        basis = rank + terms - held * streams  # the columns of Φ, (U, K)
        by_rbg += users * links * reception + links * direction + (cells * terms + users * rank) * terms * tx
        by_rbg += (held.sum(axis=1, keepdims=True) * streams * basis * (tx + basis)).sum(axis=0)
    return 8e-9 * float(by_rbg.sum())
