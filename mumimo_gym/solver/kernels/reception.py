"""What users receive: interference covariances, rates, and the auxiliary variables Γ and Y.

Everything after the product H V is float64. In float32 the noise would vanish beside strong interference.
"""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.matrices import abs2, add_outer, factor_plus_identity, scale_matrix, scaled, squared_norm
from mumimo_gym.solver.kernels.memory import entry_at
from mumimo_gym.solver.kernels.rows import inner_products
from mumimo_gym.solver.kernels.shapes import Antennas, as_beams, as_channels, as_receivers, counts, ending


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
    antennas: Antennas,
) -> None:
    """Γ = Gᴴ M⁻¹ G and Y = (M + G Gᴴ)⁻¹ G of every link, where G = H V and M is noise plus interference.

    `covariance` (Mr, Mr) is scratch, as is `received`, with room for the products of Mr rows and an RBG's beams.
    """
    rx, _, streams, _ = counts(antennas)
    channels, beams, out = as_channels(channels, antennas), as_beams(beams, antennas), as_receivers(out, antennas)
    covariance, received = ending(covariance, (rx, rx)), ending(received, (rx + 1,))
    for k in range(len(links.first) - 1):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            _fill_covariance(covariance, channels, serving, beams, links, k, u, link, link + 1, received)
            filters, targets = out.filters[u, i], out.targets[u, i]
            inner_products(received, channels[k, serving[u], u], beams[u, i], 0, 0)
            for m in range(rx):
                for c in range(streams):
                    filters[m, c] = received[c, m]
            out.rate[u, i] = _solve_receiver(covariance, filters, targets) / math.log(2.0)
            out.sensitivity[u, i] = squared_norm(filters) / (rx * streams)
            scale_matrix(filters, math.sqrt(weights[u]))
            scale_matrix(targets, math.sqrt(weights[u]))
            _normalise_columns(filters, out.unit_filters[u, i], out.filter_power[u, i])


@kernel
def fill_interference(
    channels: np.ndarray,
    serving: np.ndarray,
    beams: np.ndarray,
    links: Links,
    out: np.ndarray,
    received: np.ndarray,
    antennas: Antennas,
) -> None:
    """What each user receives on each RBG from the other users: upper triangles of covariances, (K, U, Mr, Mr)."""
    rx = counts(antennas)[0]
    channels, beams = as_channels(channels, antennas), as_beams(beams, antennas)
    out, received = ending(out, (rx, rx)), ending(received, (rx + 1,))
    for k in range(out.shape[0]):
        for u in range(out.shape[1]):
            start, stop = user_span(links, k, u)
            _fill_covariance(out[k, u], channels, serving, beams, links, k, u, start, stop, received)


@subroutine
def user_span(links: Links, k: int, u: int) -> tuple[int, int]:
    """The range of user u's links on RBG k, which may be empty. Only a start can make it longer than 1."""
    start = stop = links.first[k]
    for link in range(links.first[k], links.first[k + 1]):
        start += entry_at(links.user, (link,)) < u
        stop += entry_at(links.user, (link,)) <= u
    return start, stop


@subroutine
def _fill_covariance(
    out: np.ndarray,
    channels: np.ndarray,
    serving: np.ndarray,
    beams: np.ndarray,
    links: Links,
    k: int,
    u: int,
    skip_start: int,
    skip_stop: int,
    received: np.ndarray,
) -> None:
    """The upper triangle of Σ H V Vᴴ Hᴴ at user u, over RBG k's links outside the skipped range."""
    count = 0
    for link in range(links.first[k], links.first[k + 1]):
        if not skip_start <= link < skip_stop:
            j = entry_at(links.user, (link,))
            channel, beam = channels[k, entry_at(serving, (j,)), u], beams[j, entry_at(links.slot, (link,))]
            inner_products(received, channel, beam, count, 0)
            count += beams.shape[2]
    for m in range(0, len(out), 2):  # in tiles of 2 × 2, which share their loads
        for n in range(m, len(out), 2):
            next_m, next_n = min(m + 1, len(out) - 1), min(n + 1, len(out) - 1)
            sum00 = sum01 = sum10 = sum11 = 0j
            for column in range(count):
                a0, a1 = (
                    np.complex128(entry_at(received, (column, m))),
                    np.complex128(entry_at(received, (column, next_m))),
                )
                b0, b1 = (
                    np.complex128(entry_at(received, (column, n))),
                    np.complex128(entry_at(received, (column, next_n))),
                )
                sum00, sum01 = add_outer(sum00, a0, b0), add_outer(sum01, a0, b1)
                sum10, sum11 = add_outer(sum10, a1, b0), add_outer(sum11, a1, b1)
            out[m, n], out[m, next_n], out[next_m, n], out[next_m, next_n] = sum00, sum01, sum10, sum11


@subroutine
def _normalise_columns(filters: np.ndarray, unit_filters: np.ndarray, filter_power: np.ndarray) -> None:
    for c in range(len(filter_power)):
        squared = 0.0
        for m in range(len(filters)):
            squared += abs2(filters[m, c])
        filter_power[c] = squared
        inverse = 1.0 / math.sqrt(squared) if squared > 0 else 0.0
        for m in range(len(filters)):
            unit_filters[c, m] = scaled(inverse, filters[m, c])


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
            filters[m, c] = scaled(inverse, entry)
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
            filters[m, c] = scaled(inverse, entry)
    for m in range(rx - 1, -1, -1):  # R⁻¹ times
        inverse = 1.0 / covariance[m, m].real
        for c in range(streams):
            entry = filters[m, c]
            for n in range(m + 1, rx):
                entry -= covariance[m, n] * filters[n, c]
            filters[m, c] = scaled(inverse, entry)
    return log_determinant
