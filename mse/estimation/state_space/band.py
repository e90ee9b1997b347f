"""Symmetric band matrices: the Hessian of the states, which a cohort's path keeps within about one year's width.

`band[j, d]` is the entry in row j + d and column j. `factor` overwrites it with L D L', D in column 0.
"""

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel, exact_kernel
from mse.kernels.lanes import WIDTH, load, number_at, spread, store


@bare_kernel
def factor(band: Floats) -> bool:
    """Factor in place. False if the matrix is not positive definite."""
    n, width = band.shape
    for j in range(n):
        if not band[j, 0] > 1e-10:
            return False
        reach = min(width, n - j)
        inverse = 1 / band[j, 0]
        for d in range(1, reach):
            ratio = band[j, d] * inverse
            for e in range(reach - d):
                band[j + d, e] -= ratio * band[j, d + e]
            band[j, d] = ratio
    return True


@exact_kernel
def solve_upper(band: Floats, x: Floats) -> None:
    """x = L'^-1 x."""
    n, width = band.shape
    for back in range(n):
        j = max(n - 1 - back, 0)  # max() tells the compiler that no index wraps around
        total = x[j]
        for d in range(min(width, n - j) - 1, 0, -1):  # the newest last, so that the others need not wait for it
            total -= number_at(band, j * width + d) * number_at(x, j + d)
        x[j] = total


@exact_kernel
def solve(band: Floats, right: Floats, x: Floats) -> float:
    """x = H^-1 right. Returns right' x."""
    n, width = band.shape
    product = 0.0
    for j in range(n):
        total = right[j]
        for back in range(min(width - 1, j), 0, -1):
            total -= number_at(band, (j - back) * width + back) * number_at(x, j - back)
        x[j] = total
    for j in range(n):
        product += x[j] * x[j] / band[j, 0]
        x[j] /= band[j, 0]
    solve_upper(band, x)
    return product


@exact_kernel
def invert(band: Floats, inverse: Floats) -> None:
    """The entries of H^-1 within the band, by Takahashi's recursion: (i, j) is at `inverse[i, width - 1 + j - i]`."""
    n, width = band.shape
    middle = max(width - 1, 0)
    stride = inverse.shape[1]
    for back in range(n):
        j = max(n - 1 - back, 0)
        reach = min(width, n - j)
        for d in range(1, reach, WIDTH):
            row = spread(0.0)
            for e in range(reach - 1, 0, -1):
                row -= number_at(band, j * width + e) * load(inverse, (j + e) * stride + middle + d - e, reach - d)
            store(inverse, j * stride + middle + d, reach - d, row)
        diagonal = 1 / band[j, 0]
        for d in range(1, reach):
            inverse[j + d, max(middle - d, 0)] = inverse[j, middle + d]
            diagonal -= band[j, d] * inverse[j, middle + d]
        inverse[j, middle] = diagonal


@bare_kernel
def correlate(band: Floats, normals: Floats) -> None:
    """Turn each row of standard normal numbers into a draw with covariance H^-1, in place."""
    for r in range(normals.shape[0]):
        for j in range(band.shape[0]):
            normals[r, j] /= band[j, 0] ** 0.5
        solve_upper(band, normals[r])
