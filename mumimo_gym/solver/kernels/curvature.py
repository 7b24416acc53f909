"""The curvature matrices L in factored form, and their norms λ."""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.matrices import abs2
from mumimo_gym.solver.kernels.rows import add_scaled, clear, dot, power, set_scaled


@kernel
def fill_curvature(
    channels: np.ndarray, serving: np.ndarray, filters: np.ndarray, links: Links, out: Curvature
) -> None:
    """L = Σ Hᴴ W Wᴴ H over an RBG's links, with H from the cell in question to each link's user."""
    streams = filters.shape[3]
    for k in range(channels.shape[0]):
        first, last = links.first[k], links.first[k + 1]
        for b in range(channels.shape[1]):
            rows, strength = out.rows[b], out.strength[b]
            for link in range(first, last):
                u, own = links.user[link], slice(link * streams, (link + 1) * streams)
                fill_rows(rows[own], strength[own], channels[k, b, u], filters[u, links.slot[link]])
            bound = trace = -1.0
            for link in range(first, last):
                u, i = links.user[link], links.slot[link]
                if serving[u] == b:
                    if bound < 0:  # the cell's slots on this RBG share one L
                        shared = slice(first * streams, last * streams)
                        bound, trace = _norm_and_trace(rows[shared], strength[shared])
                    out.bound[u, i], out.trace[u, i] = bound, trace


@subroutine
def fill_rows(rows: np.ndarray, strength: np.ndarray, channel: np.ndarray, filters: np.ndarray) -> None:
    """The d columns of Hᴴ W, as unit `rows` and their squared lengths."""
    for c in range(len(rows)):
        filter_power = 0.0
        for m in range(len(channel)):
            filter_power += abs2(filters[m, c])
        clear(rows[c])
        strength[c] = 0.0
        if filter_power > 0:
            normalise = 1.0 / math.sqrt(filter_power)
            for m in range(len(channel)):
                add_scaled(rows[c], filters[m, c] * normalise, channel[m])
            gain = power(rows[c])
            if gain > 1e-60:
                set_scaled(rows[c], 1.0 / math.sqrt(gain), rows[c])
                strength[c] = gain * filter_power


@subroutine
def _norm_and_trace(rows: np.ndarray, strength: np.ndarray) -> tuple[float, float]:
    """‖L‖²_F = Σ ω ω' |fᴴ f'|² over all pairs of rows."""
    squared = trace = 0.0
    for r in range(len(rows)):
        overlap = 0.0
        for s in range(r):
            overlap += strength[s] * abs2(dot(rows[r], rows[s]))
        squared += strength[r] * (strength[r] + 2 * overlap)
        trace += strength[r]
    return math.sqrt(squared), trace
