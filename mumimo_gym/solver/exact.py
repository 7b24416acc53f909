"""The exact FP beam step, which is WMMSE."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.solver.kernels.exact import allocate_scratch, fill_exact
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.prepare.direction import DEAD_POWER
from mumimo_gym.solver.power import cell_multipliers, power_multiplier
from mumimo_gym.solver.problem import Problem, to_rows

RANK_TOLERANCE = 1e-13


class _Spectrum(NamedTuple):
    """Some links' L and Λ in the eigenvectors of L. Unused directions have eigenvalue 1 and no pull."""

    vectors: np.ndarray  # (links, Mt, size)
    eigenvalues: np.ndarray  # (links, size)
    pull: np.ndarray  # (links, size, d)


def exact_beams(problem: Problem, links: Links, receivers: Receivers) -> np.ndarray:
    """V = (L + μ I)⁻¹ Λ of every link (`fp_update`) as rows, of minimum norm where L is singular."""
    _, rbgs, users, slots, _, tx, streams = problem.sizes
    beams, solved = np.zeros((users, slots, streams, tx), np.complex128), np.zeros(len(links.user), np.bool_)
    per_cell = problem.network.power_limit == "cell"
    if not per_cell:
        scratch = allocate_scratch(links.most, tx, streams)
        fill_exact(problem.channels, problem.serving, receivers, links, beams, solved, scratch)
    # A link that has been switched off has Λ = 0 and stays off.
    left = ~solved & receivers.filters[links.user, links.slot].any(axis=(1, 2))
    if left.any():
        spans = (slice(links.first[k], links.first[k + 1]) for k in range(rbgs))
        parts = [
            _spectrum(problem, receivers, links, k, np.flatnonzero(left[span]))
            for k, span in enumerate(spans)
            if left[span].any()
        ]
        vectors, eigenvalues, pull = map(np.concatenate, zip(*parts, strict=True))
        lengths, cell = np.linalg.norm(pull, axis=2), problem.serving[links.user[left]]
        multiplier = (
            cell_multipliers(cell, eigenvalues, lengths) if per_cell else power_multiplier(eigenvalues, lengths)
        )
        beams[links.user[left], links.slot[left]] = (vectors @ (pull / (eigenvalues + multiplier)[..., None])).swapaxes(
            1, 2
        )
    power = np.square(beams.view(np.float64)).sum(axis=3, keepdims=True)
    return to_rows(beams * ((power >= DEAD_POWER) / np.sqrt(power.sum(axis=2, keepdims=True).clip(min=1))))


def _spectrum(problem: Problem, receivers: Receivers, links: Links, k: int, wanted: np.ndarray) -> _Spectrum:
    """Decompose L and Λ for the `wanted` among RBG k's links, without forming L, which would lose half the digits.

    With the factor F = [Hᴴ W of each link] = U S Xᴴ and Λ = F_own T:  L = U S² Uᴴ and Uᴴ Λ = S (Xᴴ)_own T.
    """
    tx, streams = problem.sizes.tx_antennas, problem.sizes.streams
    user, slot = (array[links.first[k] : links.first[k + 1]] for array in (links.user, links.slot))
    cells, cell = np.unique(problem.serving[user[wanted]], return_inverse=True)
    terms = problem.channel_matrices((cells[:, None], k, user)).conj().swapaxes(-1, -2) @ receivers.filters[user, slot]
    left, singular, right = np.linalg.svd(terms.swapaxes(1, 2).reshape(len(cells), tx, -1), full_matrices=False)
    own, singular = right.reshape(len(cells), -1, len(user), streams)[cell, :, wanted], singular[cell]
    kept, rank = singular > np.maximum(RANK_TOLERANCE * singular[:, :1], 1e-100), singular.shape[1]
    shape = (len(wanted), min(tx, links.most * streams))
    result = _Spectrum(
        np.zeros((shape[0], tx, shape[1]), complex), np.ones(shape), np.zeros((*shape, streams), complex)
    )
    result.vectors[:, :, :rank], result.eigenvalues[:, :rank] = left[cell], np.where(kept, singular**2, 1.0)
    result.pull[:, :rank] = (kept * singular)[:, :, None] * (own @ receivers.targets[user[wanted], slot[wanted]])
    return result
