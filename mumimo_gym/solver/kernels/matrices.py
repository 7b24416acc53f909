"""Arithmetic on small complex128 matrices, whose sides count receive antennas or streams."""

import math

import numpy as np

from mumimo_gym.solver.kernels.jit import subroutine


@subroutine
def abs2(number: complex) -> float:
    """|number|², in float64 even for complex64."""
    real, imaginary = np.float64(number.real), np.float64(number.imag)
    return float(real * real + imaginary * imaginary)


@subroutine
def scaled(factor: float | np.floating, number: complex) -> complex:
    """factor × number. numba's own product would first make the factor complex."""
    return complex(factor * number.real, factor * number.imag)


@subroutine
def squared_norm(matrix: np.ndarray) -> float:
    result = 0.0
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            result += abs2(matrix[m, n])
    return result


@subroutine
def scale_matrix(matrix: np.ndarray, factor: float) -> None:
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            matrix[m, n] = scaled(factor, matrix[m, n])


@subroutine
def clear_matrix(matrix: np.ndarray) -> None:
    for m in range(matrix.shape[0]):
        for n in range(matrix.shape[1]):
            matrix[m, n] = 0j


@subroutine
def factor_plus_identity(matrix: np.ndarray) -> float:
    """Replace the upper triangle of A ⪰ 0 by R with Rᴴ R = I + A, and return ln det(I + A).

    Keeping the 1 apart preserves tiny rates, and no rounding can take a pivot below its true minimum of 1.
    """
    log_determinant = 0.0
    for m in range(len(matrix)):
        excess = matrix[m, m].real
        for n in range(m):
            excess -= abs2(matrix[n, m])
        excess = max(excess, 0.0)
        log_determinant += math.log1p(excess)
        pivot = math.sqrt(1.0 + excess)
        matrix[m, m] = pivot
        for j in range(m + 1, len(matrix)):
            entry = matrix[m, j]
            for n in range(m):
                entry -= matrix[n, m].conjugate() * matrix[n, j]
            matrix[m, j] = scaled(1.0 / pivot, entry)
    return log_determinant


@subroutine
def add_outer(start: complex, a: complex, b: complex) -> complex:
    """start + a conj(b), grouped into fused multiply-adds."""
    return complex(start.real + a.real * b.real + a.imag * b.imag, start.imag + a.imag * b.real - a.real * b.imag)
