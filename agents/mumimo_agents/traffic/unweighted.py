"""The two baselines that do without `pair_users`. Both skip a user once its queue × margin has been granted."""

import numpy as np

from mumimo_agents.traffic.formulas import Constants
from mumimo_gym.compiler.jit import kernel, subroutine
from mumimo_gym.traffic import Observed, rates_alone

LARGEST_CORRELATION = 0.7


def round_robin(seen: Observed, constants: Constants) -> np.ndarray:
    """Give each RBG to one user, in turn, at that user's best rank."""
    out, (bits, rank) = np.zeros(seen.rows.shape[:4], np.float32), rates_alone(seen)
    need = seen.queue_bits * constants["margin"]
    for n in range(len(out)):
        _take_turns(out[n], bits[n], rank[n], need[n], seen.serving[n], seen.gain.shape[1], int(seen.tti[n, 0]))
    return out


def first_fit(seen: Observed, constants: Constants) -> np.ndarray:
    """On each RBG in proportional-fair order, a user's streams join if they correlate little with those chosen."""
    out, (bits, rank) = np.zeros(seen.rows.shape[:4], np.float32), rates_alone(seen)
    order = np.argsort(-bits / seen.mean_throughput[..., None], axis=1, kind="stable")
    rank = np.minimum(rank, constants["rank"][..., None].astype(np.int64))
    need, most = seen.queue_bits * constants["margin"], np.maximum(constants["streams"] * seen.rows.shape[-1], 1)
    chosen = np.empty((out[0].size, 2), np.int64)
    for n in range(len(out)):
        cells = seen.gain.shape[1]
        _fit(out[n], bits[n], rank[n], need[n], seen.serving[n], cells, order[n], seen.rows[n], int(most[n, 0]), chosen)
    return out


@kernel
def _take_turns(
    out: np.ndarray, bits: np.ndarray, rank: np.ndarray, need: np.ndarray, serving: np.ndarray, cells: int, tti: int
) -> None:
    users, rbgs = bits.shape
    for k in range(rbgs):
        for b in range(cells):
            count = 0
            for u in range(users):
                count += serving[u] == b and need[u] > 0 and rank[u, k] > 0
            turn = (tti * rbgs + k) % max(count, 1)
            for u in range(users):
                if serving[u] == b and need[u] > 0 and rank[u, k] > 0:
                    if turn == 0:
                        need[u] -= bits[u, k]
                        for s in range(rank[u, k]):
                            out[u, k, s] = 1 / rank[u, k]
                    turn -= 1


@kernel
def _fit(
    out: np.ndarray,
    bits: np.ndarray,
    rank: np.ndarray,
    need: np.ndarray,
    serving: np.ndarray,
    cells: int,
    order: np.ndarray,
    rows: np.ndarray,
    most: int,
    chosen: np.ndarray,
) -> None:
    for k in range(bits.shape[1]):
        for b in range(cells):
            count = 0
            for u in order[:, k]:
                for s in range(rank[u, k] if serving[u] == b and need[u] > 0 else 0):
                    fits = count < most
                    for j in range(count):
                        fits = fits and _differ(rows[u, k, s], rows[chosen[j, 0], k, chosen[j, 1]])
                    if not fits:
                        break
                    chosen[count, 0], chosen[count, 1] = u, s
                    count += 1
                    need[u] -= bits[u, k] / rank[u, k]
            for j in range(count):
                out[chosen[j, 0], k, chosen[j, 1]] = 1 / count


@subroutine
def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether two rows correlate by less than `LARGEST_CORRELATION`."""
    overlap, first, second = 0j, 0.0, 0.0
    for t in range(len(a)):
        x, y = np.complex128(a[t]), np.complex128(b[t])
        overlap += x * y.conjugate()
        first, second = first + x.real**2 + x.imag**2, second + y.real**2 + y.imag**2
    return overlap.real**2 + overlap.imag**2 < LARGEST_CORRELATION**2 * first * second
