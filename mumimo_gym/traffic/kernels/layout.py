"""The state of a batch of N episodes. It is plain arrays, which the kernels change in place."""

from typing import NamedTuple

import numpy as np

from mumimo_gym.compiler.jit import view

TRAFFIC = ("frames", "files", "full-buffer")
FRAMES, FILES, FULL_BUFFER = range(3)
RZF, SLNR, GIVEN_BEAMS = range(3)
WAIT, BEGIN, STEP = range(3)  # what a call does with an env
AMPLITUDE, DEPARTURE, ARRIVAL, DELAY = range(4)  # a path's phasors: its own, then per antenna at each end and per RBG
COUNTS = ("mcs", "delivered_bits", "completed", "dropped", "waiting")
MCS, DELIVERED, COMPLETED, DROPPED, WAITING = range(5)

# How generated packets arrive. Times are in TTIs, and spreads of the size are shares of it.
PACKET_FIELDS = ("period", "jitter", "jitter_limit", "bits", "size_spread", "size_limit", "chance")
EPISODE = np.dtype(
    [
        *((name, np.int64) for name in ("tti", "horizon", "traffic", "budget", "symbols", "csi_period", "csi_delay")),
        ("generated", np.int64),  # 1 where channels and packets are computed, and 0 where they are read
        ("accuracy_rows", np.int64),
        ("noise_key", np.uint64),
        ("packet_key", np.uint64),
        ("csi_noise", np.float64),  # the power of an estimate's noise, over the link's gain
        *((name, np.float64) for name in PACKET_FIELDS),
        ("counted", np.int64),  # the score's denominator: frames whose budget has ended, or files arrived
        ("paid", np.float64),  # the return so far
        ("score", np.float64),
    ],
    align=True,
)
USER = np.dtype(
    [
        *((name, np.int64) for name in ("queue_bits", "packets", "oldest_bits", "oldest_tti", "delivered_bits")),
        ("offset_ninths", np.int64),  # of a dB, so that the back-off never drifts
        ("throughput", np.float64),
    ],
    align=True,
)


class Observed(NamedTuple):
    """What the stations know. The fields are the observation's keys, and `TrafficEnv` describes them."""

    accuracy: np.ndarray
    budget: np.ndarray
    delivered_bits: np.ndarray
    gain: np.ndarray
    interference: np.ndarray
    last_block: np.ndarray
    mean_throughput: np.ndarray
    offset_db: np.ndarray
    oldest_age: np.ndarray
    oldest_bits: np.ndarray
    packets: np.ndarray
    queue_bits: np.ndarray
    rows: np.ndarray  # g, here as complex64 (N, U, K, d, Mt)
    serving: np.ndarray
    symbols: np.ndarray
    tti: np.ndarray


class World(NamedTuple):
    """What the stations do not know, and their raw estimates."""

    paths: np.ndarray  # float32 (N, B, blocks, 4, P, 2, LANES)
    doppler: np.ndarray  # each path's turn in one TTI, (N, B, blocks, P, 2, LANES)
    accuracy: np.ndarray  # TTI t has the row t % accuracy_rows, float32 (N, rows, U)
    arrivals: np.ndarray  # of a supplied trace, (N, T, U)
    channels: np.ndarray  # this TTI of a supplied trace, complex64 (N, B, K, U, Mr, Mt)
    next_estimates: np.ndarray  # likewise, the estimates that come after this TTI
    estimates: np.ndarray  # Ĥ; of a generated trace only the serving links, unless all are asked for
    directions: np.ndarray  # the columns of Q that belong to the rows g, complex64 (N, U, K, d, Mr)


class Report(NamedTuple):
    """The TTI that was last played."""

    counts: np.ndarray  # int64 (5, N, U), as `COUNTS` names them
    rewards: np.ndarray  # (N, U)
    power: np.ndarray  # P, (N, B, K)
    shares: np.ndarray  # p, (N, U, K, d)
    sinr: np.ndarray  # as received, (N, U, K, d)


class Streams(NamedTuple):
    """Those that are on, sorted by cell and then RBG."""

    first: np.ndarray  # (B K + 1,): cell b has the streams from first[b K + k] on RBG k
    user: np.ndarray
    number: np.ndarray  # s, among the user's d
    beam: np.ndarray  # v, complex64 (streams, Mt)


@view
def of_env(o: Observed, n: int) -> Observed:
    return Observed(
        o.accuracy[n],
        o.budget[n],
        o.delivered_bits[n],
        o.gain[n],
        o.interference[n],
        o.last_block[n],
        o.mean_throughput[n],
        o.offset_db[n],
        o.oldest_age[n],
        o.oldest_bits[n],
        o.packets[n],
        o.queue_bits[n],
        o.rows[n],
        o.serving[n],
        o.symbols[n],
        o.tti[n],
    )
