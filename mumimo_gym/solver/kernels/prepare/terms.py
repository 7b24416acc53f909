"""The terms √ω f = Hᴴ w of a curvature matrix: making them, and finding them among an RBG's groups."""

import numpy as np

from mumimo_gym.algebra.lane_matrices import column_product
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import (
    LANES,
    above,
    inner,
    maximum,
    mul_add,
    narrow,
    real,
    reciprocal,
    single,
    sqrt,
    widen,
)
from mumimo_gym.compiler.memory import entry_at, load, store
from mumimo_gym.compiler.product import STEP
from mumimo_gym.solver.kernels.layout import Curvature, Links

_WEAKEST_GAIN = 1e-30  # a channel 300 dB below the noise counts as none, as float32 cannot square it
_WEAKEST_FILTER = 1e-300
# The rows of a list of terms: whose it is, its place in an RBG's `strength`, and its offset in the RBG's `terms`.
USER, PLACE, OFFSET = range(3)


@subroutine
def normalise_filters(unit: np.ndarray, filter_power: np.ndarray, filters: np.ndarray) -> None:
    """Split the columns w of W, in lanes, into float32 `unit` ones and their squared lengths."""
    for c in range(len(filters)):
        squared = real(column_product(filters[c], filters[c]))
        store(filter_power, (c, 0), squared)
        inverse = reciprocal(sqrt(maximum(squared, _WEAKEST_FILTER)))
        for m in range(filters.shape[1]):
            store(unit, (c, m, 0), narrow(load(filters, (c, m, 0)) * inverse))


@subroutine
def fill_terms(
    terms: np.ndarray, strength: np.ndarray, channels: np.ndarray, unit: np.ndarray, filter_power: np.ndarray
) -> None:
    """f (d, Mt, 2, LANES) and ω (d, LANES) of one group, from its block of `channels`."""
    for c in range(len(terms)):
        gain = single(0.0)
        for t in range(terms.shape[1]):
            entry = load(unit, (c, 0, 0)) * load(channels, (0, t, 0))
            for m in range(1, len(channels)):
                entry = mul_add(load(unit, (c, m, 0)), load(channels, (m, t, 0)), entry)
            store(terms, (c, t, 0), entry)
            gain += inner(entry, entry)
        usable = above(gain, _WEAKEST_GAIN)
        store(strength, (c, 0), load(filter_power, (c, 0)) * widen(gain * usable))
        inverse = usable * reciprocal(sqrt(maximum(gain, _WEAKEST_GAIN)))
        for t in range(terms.shape[1]):
            store(terms, (c, t, 0), load(terms, (c, t, 0)) * inverse)


@view
def rbg_terms(curvature: Curvature, links: Links, k: int) -> np.ndarray:
    """Return the `terms` of RBG k in all cells. Past the last RBG, the result is empty."""
    last = len(links.first_group) - 1
    first, stop = links.first_group[min(k, last)], links.first_group[min(k + 1, last)]
    return curvature.terms[first * curvature.cells : stop * curvature.cells]


@view
def cell_groups(curvature: Curvature, links: Links, k: int, b: int) -> tuple[np.ndarray, np.ndarray]:
    """The `terms` and `strength` of RBG k's groups, as cell b sees them."""
    first, count = links.first_group[k], links.first_group[k + 1] - links.first_group[k]
    start = first * curvature.cells + b * count
    return curvature.terms[start : start + count], curvature.strength[start : start + count]


@subroutine
def list_terms(out: np.ndarray, links: Links, k: int, streams: int, tx: int) -> int:
    """Describe RBG k's terms in `out` (3, n), by group and then stream, and count them."""
    count = 0
    for group in range(links.first_group[k], links.first_group[k + 1]):
        for c in range(streams):
            vector = (group - links.first_group[k]) * streams + c
            for link in range(links.first[k], links.first[k + 1]):
                if entry_at(links.group, (link,)) == group:
                    u = entry_at(links.user, (link,))
                    out[USER, count], out[PLACE, count] = u, vector * LANES + u % LANES
                    out[OFFSET, count] = vector * tx * STEP + u % LANES
                    count += 1
    return count


@subroutine
def count_links(links: Links, k: int, u: int) -> int:
    """How many links user u has on RBG k. Only a start can make it more than 1."""
    count = 0
    for link in range(links.first[k], links.first[k + 1]):
        count += entry_at(links.user, (link,)) == u
    return count
