"""Hermitian complex128 matrices of any size. Each function works on the leading `size` rows and columns."""

import math

import numpy as np

from mumimo_gym.algebra.matrices import abs2, add_outer, scaled
from mumimo_gym.compiler.jit import subroutine, summing

_SWEEPS = 30  # five are usual


@summing
def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """Σ a conj(b), in float64."""
    real = imaginary = 0.0
    for t in range(len(a)):
        x, y = np.complex128(a[t]), np.complex128(b[t])
        real += x.real * y.real + x.imag * y.imag
        imaginary += x.imag * y.real - x.real * y.imag
    return complex(real, imaginary)


@subroutine
def factor(matrix: np.ndarray, size: int, floor: np.ndarray) -> None:
    """Replace the lower triangle of A by its Cholesky factor, with the diagonal inverted.

    A − diag(`floor`) must be ⪰ 0. No exact pivot is then under its floor, so one that rounding took there is raised.
    """
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for m in range(j):
                entry = add_outer(entry, -matrix[i, m], matrix[j, m])
            matrix[i, j] = scaled(matrix[j, j].real, entry) if j < i else 1 / math.sqrt(max(entry.real, floor[i]))


@subroutine
def solve(factored: np.ndarray, size: int, columns: np.ndarray, count: int) -> None:
    """X ← A⁻¹ X, for the first `count` columns."""
    for i in range(size):
        for m in range(i):
            _subtract(columns[i], factored[i, m], columns[m], count)
        _scale(columns[i], factored[i, i].real, count)
    for done in range(size):
        i = size - 1 - done
        for m in range(i + 1, size):
            _subtract(columns[i], factored[m, i].conjugate(), columns[m], count)
        _scale(columns[i], factored[i, i].real, count)


@subroutine
def diagonalise(matrix: np.ndarray, vectors: np.ndarray) -> None:
    """Apply Jacobi's rotations until the eigenvalues are on the diagonal, with the eigenvectors in columns."""
    size, trace = len(matrix), 0.0
    for m in range(size):
        trace += matrix[m, m].real
        for n in range(size):
            vectors[m, n] = 1.0 if m == n else 0.0
    for _ in range(_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                if abs2(matrix[p, q]) > max(1e-18 * matrix[p, p].real * matrix[q, q].real, 1e-34 * trace * trace):
                    _rotate(matrix, vectors, p, q)
                    rotated = True
        if not rotated:
            return


@subroutine
def _rotate(matrix: np.ndarray, vectors: np.ndarray, p: int, q: int) -> None:
    half, squared = (matrix[q, q].real - matrix[p, p].real) / 2, abs2(matrix[p, q])
    slope = 1 / (half + math.copysign(math.sqrt(half * half + squared), half))  # tan θ / |A[p, q]|
    cosine = 1 / math.sqrt(1 + slope * slope * squared)
    sine = scaled(slope * cosine, matrix[p, q])
    for m in range(len(matrix)):
        first, second = vectors[m, p], vectors[m, q]
        vectors[m, p], vectors[m, q] = (
            add_outer(scaled(cosine, first), -second, sine),
            scaled(cosine, second) + sine * first,
        )
        if m != p and m != q:
            first, second = matrix[m, p], matrix[m, q]
            first, second = add_outer(scaled(cosine, first), -second, sine), scaled(cosine, second) + sine * first
            matrix[m, p], matrix[m, q], matrix[p, m], matrix[q, m] = (
                first,
                second,
                first.conjugate(),
                second.conjugate(),
            )
    matrix[p, p] -= slope * squared
    matrix[q, q] += slope * squared
    matrix[p, q] = matrix[q, p] = 0


@subroutine
def _subtract(out: np.ndarray, factor: complex, row: np.ndarray, count: int) -> None:
    for t in range(count):
        out[t] -= factor * row[t]


@subroutine
def _scale(out: np.ndarray, factor: float, count: int) -> None:
    for t in range(count):
        out[t] = scaled(factor, out[t])
