"""A linear solve for the small systems inside kernels, where a call to LAPACK would cost more than the work."""

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel


@bare_kernel
def solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Gaussian elimination with partial pivoting. `vector` becomes the solution; a singular system gives NaN or inf."""
    n = vector.size
    for i in range(n):
        pivot = i
        for row in range(i + 1, n):
            if abs(matrix[row, i]) > abs(matrix[pivot, i]):
                pivot = row
        if pivot != i:
            vector[i], vector[pivot] = vector[pivot], vector[i]
            for j in range(i, n):
                matrix[i, j], matrix[pivot, j] = matrix[pivot, j], matrix[i, j]
        for row in range(i + 1, n):
            if matrix[row, i] != 0:
                factor = matrix[row, i] / matrix[i, i]
                vector[row] -= factor * vector[i]
                for j in range(i + 1, n):
                    matrix[row, j] -= factor * matrix[i, j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            vector[i] -= matrix[i, j] * vector[j]
        vector[i] /= matrix[i, i]
