"""Least squares by Givens rotations. R is upper triangular, with the right-hand side as its column n."""

import math

from mapest.kernels.runtime.jit import kernel
from mapest.kernels.runtime.records import Floats


@kernel
def absorb(R: Floats, row: Floats, n: int) -> None:
    """Rotate one equation into R. What is left in `row[n]` is its share of the residual."""
    for j in range(n):
        if row[j] != 0.0:
            length = math.hypot(R[j, j], row[j])
            cosine, sine = R[j, j] / length, row[j] / length
            for k in range(j, n + 1):
                R[j, k], row[k] = cosine * R[j, k] + sine * row[k], cosine * row[k] - sine * R[j, k]


@kernel
def solve(R: Floats, out: Floats, unknowns: int, n: int) -> None:
    """The first `unknowns` unknowns, with the others at zero. One without a pivot is zero too."""
    for j in range(unknowns - 1, -1, -1):
        rest = R[j, n]
        for k in range(j + 1, unknowns):
            rest -= R[j, k] * out[k]
        out[j] = rest / R[j, j] if R[j, j] != 0.0 else 0.0


@kernel
def variance_along(R: Floats, gradient: Floats, n: int) -> float:
    """gᵀ (RᵀR)⁻¹ g. Overwrites g."""
    total = 0.0
    for j in range(n):
        for k in range(j):
            gradient[j] -= R[k, j] * gradient[k]
        gradient[j] = gradient[j] / R[j, j] if R[j, j] != 0.0 else 0.0
        total += gradient[j] * gradient[j]
    return total


@kernel
def variance_of(R: Floats, j: int, scratch: Floats, n: int) -> float:
    for k in range(n):
        scratch[k] = 1.0 if k == j else 0.0
    return variance_along(R, scratch, n)


@kernel
def column_length(R: Floats, j: int) -> float:
    total = 0.0
    for k in range(j + 1):
        total += R[k, j] * R[k, j]
    return math.sqrt(total)
