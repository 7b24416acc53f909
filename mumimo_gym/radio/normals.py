"""NumPy's float32 normal numbers, bit for bit, in a third of its time. Drawing them is most of a reset.

This is the same ziggurat on the same random words. NumPy's branches on each sign, and so guesses wrong half the time.
"""

import math

import numba
import numpy as np
from numba.np.random._constants import fi_float, ki_float, wi_float, ziggurat_nor_inv_r_f, ziggurat_nor_r_f

from mumimo_gym.compiler.jit import kernel, subroutine

_CHUNK = 2**16  # words at a time, which stay in the cache; NumPy is as quick for fewer
_SIGNED_WIDTHS = np.concatenate([wi_float, -wi_float])  # by a word's lowest nine bits: its layer, and its sign


def standard_normal(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """What `rng.standard_normal(shape, np.float32)` gives. `rng` ends in the same state, too."""
    if math.prod(shape) < _CHUNK:
        return rng.standard_normal(shape, np.float32)
    out = np.empty(shape, np.float32)
    rest, words = out.ravel(), np.empty(0, np.uint32)
    while len(rest):  # each number needs at least one more word, so none is drawn in vain
        fresh = rng.integers(2**32, size=min(len(rest), _CHUNK), dtype=np.uint32)
        words = np.concatenate([words, fresh]) if len(words) else fresh
        made, used = _fill_normals(words, rest)
        rest, words = rest[made:], words[used:]
    return out


@kernel
def _fill_normals(words: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """Go on until the words run out. Return how many numbers were made, and how many words those took."""
    made = used = 0
    while used < len(words):
        word, after = words[np.uint64(used)], used + 1
        layer, size = word & 0xFF, word >> 9
        number = np.float32(size) * _SIGNED_WIDTHS[word & 0x1FF]
        if size >= ki_float[layer]:
            after = used + 2 if layer else _end_of_tail(words, after)
            if after > len(words):
                break
            if layer == 0:
                number = _tail(words[after - 2], size)
            elif not _is_under_curve(number, layer, words[used + 1]):
                used = after
                continue
        out[np.uint64(made)] = number
        made, used = made + 1, after
    return made, used


@subroutine
def _uniform(word: int) -> np.float32:
    return np.float32(word >> 8) * np.float32(2**-24)


@subroutine
def _end_of_tail(words: np.ndarray, start: int) -> int:
    """The position after the first pair of words that the tail accepts. Without one, it lies past the end."""
    for n in range(start, len(words) - 1, 2):
        excess, height = _excess(words[n]), -np.log1p(-_uniform(words[n + 1]))
        if height + height > excess * excess:
            return n + 2
    return len(words) + 1


@subroutine
def _excess(word: int) -> np.float32:
    return -np.float32(ziggurat_nor_inv_r_f) * np.log1p(-_uniform(word))


@numba.njit(fastmath=False)  # here and below, a fused multiply-add would round differently from NumPy
def _tail(word: int, size: int) -> np.float32:
    number = np.float32(ziggurat_nor_r_f) + _excess(word)
    return -number if size >> 8 & 1 else number


@numba.njit(fastmath=False)
def _is_under_curve(number: np.float32, layer: int, word: int) -> bool:
    return (fi_float[layer - 1] - fi_float[layer]) * _uniform(word) + fi_float[layer] < math.exp(-0.5 * number * number)
