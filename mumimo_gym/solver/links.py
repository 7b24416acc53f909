"""A schedule as the list of links that the kernels walk."""

import numpy as np

from mumimo_gym.compiler.lanes import LANES, padded
from mumimo_gym.solver.kernels.layout import Links


def find_links(rbg: np.ndarray, rbgs: int, streams: int = 0) -> Links:
    """List the links of `rbg` (U, N). Only a curvature needs their `streams`."""
    (users, slots), flat, edges = rbg.shape, rbg.ravel(), np.arange(rbgs + 1)
    order = flat.argsort(kind="stable")[np.count_nonzero(flat < 0) :]
    held, (user, slot) = flat[order], np.divmod(order, slots)
    pair = held * users + user
    earlier = np.arange(len(pair)) - pair.searchsorted(pair)  # the user's links before this one on the same RBG
    blocks = padded(users) // LANES
    groups, group = np.unique((held * slots + earlier) * blocks + user // LANES, return_inverse=True)
    first, first_group = held.searchsorted(edges), groups.searchsorted(edges * slots * blocks)
    most, most_groups = (int((starts[1:] - starts[:-1]).max()) for starts in (first, first_group))
    first_vector = np.zeros_like(first)
    np.cumsum(-((first[:-1] - first[1:]) * streams // LANES), out=first_vector[1:])
    return Links(user, slot, group, first, first_group, first_vector, groups % blocks, most, most_groups)
