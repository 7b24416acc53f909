"""Arithmetic on small complex128 matrices, whose sides count receive antennas or streams."""

import numpy as np

from mumimo_gym.compiler.jit import subroutine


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
def add_outer(start: complex, a: complex, b: complex) -> complex:
    """start + a conj(b), grouped into fused multiply-adds."""
    return complex(start.real + a.real * b.real + a.imag * b.imag, start.imag + a.imag * b.real - a.real * b.imag)
