"""Symmetric tridiagonal matrices. The general loops of `state_space.band` take three times as long at this width.

A matrix is (n, 2): its diagonal, and the entries below that. `factor` leaves L D L' there, as 1 / D and L.
"""

from mse.base.types import Floats
from mse.kernels.decorators import inner_kernel


@inner_kernel
def factor(matrix: Floats) -> bool:
    """False if the matrix is not positive definite."""
    below = inverse = 0.0
    for t in range(len(matrix)):
        pivot = matrix[t, 0] - below * below * inverse
        if not pivot > 1e-10:
            return False
        below, inverse = matrix[t, 1], 1 / pivot
        matrix[t, 0], matrix[t, 1] = inverse, below * inverse
    return True


@inner_kernel
def solve(factors: Floats, right: Floats, x: Floats) -> float:
    """x = H^-1 right. Returns right' x."""
    n = len(factors)
    last = ratio = product = 0.0
    for t in range(n):
        last = right[t] - ratio * last
        ratio = factors[t, 1]
        x[t] = last * factors[t, 0]
        product += last * last * factors[t, 0]
    last = x[n - 1]
    for t in range(n - 2, -1, -1):
        x[t] = last = x[t] - factors[t, 1] * last
    return product


@inner_kernel
def invert(factors: Floats, inverse: Floats) -> None:
    """The diagonal of H^-1, and the entries below that."""
    later = 0.0
    for t in range(len(factors) - 1, -1, -1):
        inverse[t, 1] = -factors[t, 1] * later
        inverse[t, 0] = later = factors[t, 0] + factors[t, 1] ** 2 * later
