"""The arrays that kernels exchange."""

from typing import NamedTuple

import numpy as np


class Links(NamedTuple):
    """The active slots, sorted by RBG, then user, then slot.

    A *group* is up to `LANES` links on one RBG whose users are in one block, each in its user's lane. Only a start can
    give a user several links on an RBG, and those go to separate groups.
    """

    user: np.ndarray  # (links,)
    slot: np.ndarray  # (links,)
    group: np.ndarray  # (links,)
    first: np.ndarray  # (K + 1,): RBG k holds the links first[k] to first[k + 1]
    first_group: np.ndarray  # (K + 1,), likewise
    first_vector: np.ndarray  # (K + 1,), likewise: the vectors that its streams fill, `LANES` to each
    block: np.ndarray  # (groups,)
    most: int  # the most links on one RBG
    most_groups: int


class Receivers(NamedTuple):
    """Γ and Y of every slot, factored. With I + Γ = C Cᴴ: W = √ρ Y C and T = √ρ Cᴴ.

    Then ρ Ψ = W Wᴴ and Λ = Hᴴ W T. All entries are zero at idle slots.
    """

    filters: np.ndarray  # W, complex128 (U, N, Mr, d)
    targets: np.ndarray  # T, complex128 (U, N, d, d)
    rate: np.ndarray  # log2 det(I + Γ), (U, N)
    sensitivity: np.ndarray  # χ = Tr(Ψ) / (Mr d), (U, N)
    covariances: np.ndarray  # Σ H V Vᴴ Hᴴ of the other users, `packed`, or 0 if not known, (K, blocks, Mr, Mr, LANES)


class Curvature(NamedTuple):
    """L of every cell and RBG, factored: L = Σ ω f fᴴ with one *term* √ω f = Hᴴ w for each stream on the RBG.

    Each f has unit length and all scale is in float64, so neither strong nor dying links leave float32's range.
    """

    terms: np.ndarray  # f, float32 (B vectors, Mt, 2, LANES), by RBG and then cell: see `cell_terms`
    strength: np.ndarray  # ω, (B vectors, LANES), 0 past an RBG's last term
    bound: np.ndarray  # λ = ‖L‖_F of each slot, (U, N)
    step_bound: np.ndarray  # λ as the step divides by it, which is 0 only at idle slots, (U, N)
    trace: np.ndarray  # Tr(L) of each slot, (U, N)
    others_bound: np.ndarray  # ‖A‖_F, where A is L without the user's own links, (K, U)
    cells: int
    lasting: bool  # if not, all cells and RBGs use the same few vectors, and only the norms outlive the preparation


class Edges(NamedTuple):
    """What each slot would get on each RBG; all (U, N, K), and zero where an edge is not priced."""

    utility: np.ndarray  # ξ, float32
    signal: np.ndarray  # 2 Re Tr(V̂ᴴ Λ), float32
    candidate_power: np.ndarray  # ‖V̂‖², float32
    bound: np.ndarray  # λ, float64


class Survey(NamedTuple):
    """Each slot's candidate if it stays on its RBG. Screening finds them all, and pricing those that are missing."""

    kept_rbg: np.ndarray  # that RBG, or −1 if the slot is idle or shares it with its user's other slots, (U, N)
    candidates: np.ndarray  # as rows (U, N, d, 2, width)


class Bounds(NamedTuple):
    """What screening knows of each slot."""

    to_beat: np.ndarray  # the least that its utility on its own RBG can be, (U, N)
    interference: np.ndarray  # the least that the last term of its ξ can be on each RBG, (K, N, U padded)
    rivals: np.ndarray  # the other RBGs where its utility might reach `to_beat`, boolean (K, U, N)
    tempted: np.ndarray  # whether it has any, (U, N)
    doubtful: np.ndarray  # the users with a slot that may move, (U,)
