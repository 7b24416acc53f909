"""The arrays that kernels exchange."""

from typing import NamedTuple

import numpy as np


class Links(NamedTuple):
    """The active slots, sorted by RBG, then user, then slot. Link s owns the rows s d to (s + 1) d of a `Curvature`."""

    user: np.ndarray  # (links,)
    slot: np.ndarray  # (links,)
    first: np.ndarray  # (K + 1,): RBG k holds the links first[k] to first[k + 1]
    most: int  # the most links on one RBG


class Receivers(NamedTuple):
    """Γ and Y of every slot, factored. With I + Γ = C Cᴴ: W = √ρ Y C and T = √ρ Cᴴ.

    Then ρ Ψ = W Wᴴ and Λ = Hᴴ W T. All entries are zero at idle slots.
    """

    filters: np.ndarray  # W, complex128 (U, N, Mr, d)
    targets: np.ndarray  # T, complex128 (U, N, d, d)
    unit_filters: np.ndarray  # W's columns at length 1, complex64 (U, N, d, Mr)
    filter_power: np.ndarray  # their squared lengths before that, (U, N, d)
    rate: np.ndarray  # log2 det(I + Γ), (U, N)
    sensitivity: np.ndarray  # χ = Tr(Ψ) / (Mr d), (U, N)


class Curvature(NamedTuple):
    """L of every cell and RBG, factored: L = Σ ω f fᴴ over the rows of the RBG's links, where √ω f = Hᴴ w.

    Rows have unit length and all scale is in float64, so neither strong nor dying links leave float32's range.
    """

    rows: np.ndarray  # f, float32 (B, links d, 2, width)
    strength: np.ndarray  # ω, (B, links d)
    bound: np.ndarray  # λ = ‖L‖_F of each slot, (U, N)
    trace: np.ndarray  # Tr(L) of each slot, (U, N)
    others_bound: np.ndarray  # ‖A‖_F, where A is L without the user's own links, (K, U)


class Edges(NamedTuple):
    """What each slot would get on each RBG; all (U, N, K), and zero for idle slots."""

    utility: np.ndarray  # ξ, float32
    signal: np.ndarray  # 2 Re Tr(V̂ᴴ Λ), float32
    candidate_power: np.ndarray  # ‖V̂‖², float32
    bound: np.ndarray  # λ, float64
