"""What users receive: interference covariances, rates, and the auxiliary variables Γ and Y.

Everything after the product H V is float64. In float32 the noise would vanish beside strong interference.
"""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import inlined, kernel, subroutine
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.matrices import clear_matrix, factor_plus_identity, scale_matrix, squared_norm
from mumimo_gym.solver.kernels.rows import dot


@kernel
def fill_receivers(
    channels: np.ndarray,
    serving: np.ndarray,
    weights: np.ndarray,
    beams: np.ndarray,
    links: Links,
    out: Receivers,
    covariance: np.ndarray,
    received: np.ndarray,
) -> None:
    """Γ = Gᴴ M⁻¹ G and Y = (M + G Gᴴ)⁻¹ G of every link, where G = H V and M is noise plus interference.

    `covariance` (Mr, Mr) and `received` (Mr,) are complex scratch.
    """
    rx, streams = out.filters.shape[2:]
    for k in range(len(links.first) - 1):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            clear_matrix(covariance)
            for other in range(links.first[k], links.first[k + 1]):
                if other != link:
                    j = links.user[other]
                    add_interference(covariance, channels[k, serving[j], u], beams[j, links.slot[other]], received)
            filters, targets = out.filters[u, i], out.targets[u, i]
            for m in range(rx):
                for c in range(streams):
                    filters[m, c] = dot(channels[k, serving[u], u, m], beams[u, i, c])
            out.rate[u, i] = _solve_receiver(covariance, filters, targets) / math.log(2.0)
            out.sensitivity[u, i] = squared_norm(filters) / (rx * streams)
            scale_matrix(filters, math.sqrt(weights[u]))
            scale_matrix(targets, math.sqrt(weights[u]))


@inlined
def add_interference(covariance: np.ndarray, channel: np.ndarray, beam: np.ndarray, received: np.ndarray) -> None:
    """Add H V Vᴴ Hᴴ to the upper triangle of `covariance`."""
    for c in range(len(beam)):
        for m in range(len(channel)):
            entry = dot(channel[m], beam[c])
            received[m] = entry
            for n in range(m + 1):
                covariance[n, m] += received[n] * entry.conjugate()


@subroutine
def _solve_receiver(covariance: np.ndarray, filters: np.ndarray, targets: np.ndarray) -> float:
    """Turn G, given in `filters`, into Y C = M⁻¹ G C⁻ᴴ; put Cᴴ in `targets`; return ln det(I + Γ).

    `covariance` holds M − I on entry, and R with M = Rᴴ R on exit.
    """
    rx, streams = filters.shape
    factor_plus_identity(covariance)
    for m in range(rx):  # R⁻ᴴ G
        inverse = 1.0 / covariance[m, m].real
        for c in range(streams):
            entry = filters[m, c]
            for n in range(m):
                entry -= covariance[n, m].conjugate() * filters[n, c]
            filters[m, c] = entry * inverse
    for c in range(streams):  # Γ
        for e in range(c, streams):
            entry = 0j
            for m in range(rx):
                entry += filters[m, c].conjugate() * filters[m, e]
            targets[c, e] = entry
    log_determinant = factor_plus_identity(targets)
    for c in range(streams):  # times C⁻ᴴ
        inverse = 1.0 / targets[c, c].real
        for m in range(rx):
            entry = filters[m, c]
            for e in range(c):
                entry -= filters[m, e] * targets[e, c]
            filters[m, c] = entry * inverse
    for m in range(rx - 1, -1, -1):  # R⁻¹ times
        inverse = 1.0 / covariance[m, m].real
        for c in range(streams):
            entry = filters[m, c]
            for n in range(m + 1, rx):
                entry -= covariance[m, n] * filters[n, c]
            filters[m, c] = entry * inverse
    return log_determinant
