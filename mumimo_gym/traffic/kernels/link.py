"""Link adaptation: from SINRs to a block's modulation and coding scheme (MCS)."""

import math

import numpy as np

from mumimo_gym.algebra.hermitian import dot
from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.traffic.kernels.layout import Observed

# η in bits a symbol, from table 5.1.3.1-2 of 3GPP TS 38.214.
# fmt: off
EFFICIENCY = np.array([
    0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.6953, 1.9141, 2.1602, 2.4063, 2.5703, 2.7305, 3.0293, 3.3223,
    3.6094, 3.9023, 4.2129, 4.5234, 4.8164, 5.1152, 5.3320, 5.5547, 5.8906, 6.2266, 6.5703, 6.9141, 7.1602, 7.4063,
])
# fmt: on
GAP = 10**0.2  # to Shannon's capacity
MOST_BITS = 8.0  # of a symbol


@subroutine
def capacity(sinr: float) -> float:
    """c(x), in bits a symbol."""
    return min(math.log(1 + sinr * (1 / GAP)) * (1 / math.log(2)), MOST_BITS)


@subroutine
def back_off(seen: Observed, u: int) -> float:
    return math.exp(seen.offset_db[u] * (-math.log(10) / 10))


@subroutine
def error_gain(seen: Observed, u: int) -> float:
    """e: the part of the user's channel that its estimate misses."""
    return (1.0 - seen.accuracy[u]) * seen.gain[seen.serving[u], u]


@subroutine
def block_bits(mcs: int, streams: int, symbols: int) -> int:
    return math.floor(EFFICIENCY[mcs] * streams * symbols + 1e-6)


@subroutine
def choose_mcs(predicted: float, streams: int, symbols: int, queue_bits: int) -> int:
    """The lowest whose block holds the queue, but none above the `predicted` mean of c."""
    mcs = 0
    while mcs + 1 < len(EFFICIENCY) and EFFICIENCY[mcs + 1] <= predicted:
        if block_bits(mcs, streams, symbols) >= queue_bits:
            break
        mcs += 1
    return mcs


@subroutine
def alone(seen: Observed, u: int, k: int, factor: float) -> tuple[float, int]:
    """The bits that user u is predicted to get with its cell's RBG k to itself, and the rank that gives them.

    `factor` is its `back_off`. A user's rows are orthogonal, so its beams are matched filters.
    """
    accuracy, error, noise = seen.accuracy[u], error_gain(seen, u), 1.0 + seen.interference[u, k]
    most, best = 0.0, 0
    for rank in range(1, seen.rows.shape[2] + 1):
        total = power = 0.0
        for s in range(rank):
            power = dot(seen.rows[u, k, s], seen.rows[u, k, s]).real
            total += capacity(factor * (accuracy * power + error) / (rank * noise + (rank - 1) * error))
        if power > 0 and total > most:
            most, best = total, rank
    return most * seen.symbols[0], best
