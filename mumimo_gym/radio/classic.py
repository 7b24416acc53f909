"""The textbook beamformers. Each cell designs its beams alone, and ignores the other cells."""

import numpy as np

from mumimo_gym.radio.network import Network, sizes_of

CLASSIC = ("mrt", "zf", "rzf")


def classic_beams(name: str, network: Network, rbg: np.ndarray, slot_power: np.ndarray) -> np.ndarray:
    """V (U, N, Mt, d), where a slot's streams share its user's `slot_power` equally.

    A stream is received along one of the strongest singular directions of its user's channel, which makes it one row of
    a matrix G of all the cell's streams on the RBG. The beams are the columns of Gᴴ (`mrt`), of G⁺ (`zf`), or of
    Gᴴ (G Gᴴ + n σ² / P I)⁻¹ for n streams of total power P (`rzf`). Streams beyond the channel's rank get no power.
    """
    sizes = sizes_of(network)
    beams = np.zeros((*rbg.shape, sizes.tx_antennas, sizes.streams), np.complex128)
    for b, k in np.ndindex(sizes.cells, sizes.rbgs):
        user, slot = np.nonzero((rbg == k) & (network.serving == b)[:, None])
        if len(user) == 0:
            continue
        _, gains, directions = np.linalg.svd(network.channels[b, k, user].astype(np.complex128), full_matrices=False)
        link, stream = np.nonzero(gains[:, : sizes.streams] > 1e-6 * gains[:, :1])
        if len(link) == 0:
            continue
        rows, power = directions[link, stream], slot_power[user[link]] / np.bincount(link)[link]
        if name == "mrt":
            columns = rows.conj()
        elif name == "zf":  # rows of unit length give the same directions, and do not hide weak users from pinv
            columns = np.linalg.pinv(rows, 1e-10).T
        else:
            scale = np.sqrt(power.sum() / len(rows) / network.noise_power)
            left, singular, right = np.linalg.svd(scale * gains[link, stream, None] * rows, full_matrices=False)
            columns = ((left * (singular / (singular**2 + 1))) @ right).conj()
        lengths = np.linalg.norm(columns, axis=1).clip(min=1e-150)
        beams[user[link], slot[link], :, stream] = columns * (np.sqrt(power) / lengths)[:, None]
    return beams
