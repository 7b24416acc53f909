"""P-Net's six features of each slot, from five inner products of its V, Z and D. Beams are rows (U, N, d, 2, width)."""

import math

import numpy as np

from mumimo_gym.compiler.jit import kernel, subroutine, summing

SMALLEST_DENOMINATOR = 1e-12


def products_of(beams: np.ndarray, anchors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """‖Z‖², ‖D‖², ‖Z + D‖², ‖M‖² and Re Tr(Dᴴ M) with M = Z − V, float32 (5, U N)."""
    out = np.empty((5, len(beams) * beams.shape[1]), np.float32)
    flat = out.shape[1], -1
    _fill_products(beams.reshape(flat), anchors.reshape(flat), directions.reshape(flat), out)
    return out


def features_of(products: np.ndarray, mean_gain: np.ndarray, bound: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """Combine the products with Tr(L) / Mt, λ and τ / (τ + 10), each (U, N), into the features, float32 (U, N, 6)."""
    out = np.empty((bound.size, 6), np.float32)
    _fill_features(products, mean_gain.ravel(), bound.ravel(), stage.ravel(), out)
    return out.reshape(*bound.shape, 6)


@kernel
def _fill_products(beams: np.ndarray, anchors: np.ndarray, directions: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(beams)):
        out[0, n], out[1, n], out[2, n], out[3, n], out[4, n] = _products(beams[n], anchors[n], directions[n])


@summing
def _products(beam: np.ndarray, anchor: np.ndarray, direction: np.ndarray) -> tuple[np.float32, ...]:
    power = length = unprojected = speed = along = np.float32(0)
    for t in range(len(beam)):
        z, d = anchor[t], direction[t]
        momentum, guide = z - beam[t], z + d
        power += z * z
        length += d * d
        unprojected += guide * guide
        speed += momentum * momentum
        along += d * momentum
    return power, length, unprojected, speed, along


@kernel
def _fill_features(
    products: np.ndarray, mean_gain: np.ndarray, bound: np.ndarray, stage: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(out)):
        power, length = np.float64(products[0, n]), math.sqrt(np.float64(products[1, n]))
        out[n, 0], out[n, 1], out[n, 2] = _ratio(length, math.sqrt(power)), _ratio(mean_gain[n], bound[n]), power
        out[n, 3] = max(np.float64(products[2, n]) - 1, 0)
        cosine = _ratio(np.float64(products[4, n]), length * math.sqrt(np.float64(products[3, n])))
        out[n, 4], out[n, 5] = min(max(cosine, -1), 1), stage[n]


@subroutine
def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator >= SMALLEST_DENOMINATOR else 0.0
