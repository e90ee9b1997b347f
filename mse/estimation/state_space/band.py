"""Symmetric band matrices: the Hessian of the states, which a cohort's path keeps within about one year's width.

`band[j, d]` is the entry in row j + d and column j. `factor` overwrites it with L D L', D in column 0.
"""

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel, exact_kernel


@bare_kernel
def factor(band: Floats) -> bool:
    """Factor in place. False if the matrix is not positive definite."""
    n, width = band.shape
    for j in range(n):
        if not band[j, 0] > 1e-10:
            return False
        reach, inverse = min(width, n - j), 1 / band[j, 0]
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
        for d in range(1, min(width, n - j)):
            total -= band[j, d] * x[j + d]
        x[j] = total


@bare_kernel
def solve(band: Floats, right: Floats, x: Floats) -> float:
    """x = H^-1 right, where `right` is (state, year) and x is flat by year and state. Returns right' x."""
    (n, width), (block, years) = band.shape, right.shape
    for t in range(years):
        for a in range(block):
            x[t * block + a] = right[a, t]
    product = 0.0
    for j in range(n):
        here = x[j]
        for d in range(1, min(width, n - j)):
            x[j + d] -= band[j, d] * here
        x[j] = here / band[j, 0]
        product += here * x[j]
    solve_upper(band, x)
    return product


@exact_kernel
def invert(band: Floats, inverse: Floats) -> None:
    """The entries of H^-1 within the band, by Takahashi's recursion: (i, j) is at `inverse[i, width - 1 + j - i]`.

    Four entries of a row are summed at once, for which `inverse` has three spare columns.
    """
    n, width = band.shape
    middle = max(width - 1, 0)
    for back in range(n):
        j = max(n - 1 - back, 0)
        reach, diagonal = min(width, n - j), 1 / band[j, 0]
        for d in range(1, reach, 4):
            s0 = s1 = s2 = s3 = 0.0
            for e in range(1, reach):
                ratio, row, at = band[j, e], j + e, max(middle + d - e, 0)
                s0, s1 = s0 - ratio * inverse[row, at], s1 - ratio * inverse[row, at + 1]
                s2, s3 = s2 - ratio * inverse[row, at + 2], s3 - ratio * inverse[row, at + 3]
            at = max(middle + d, 0)
            inverse[j, at], inverse[j, at + 1], inverse[j, at + 2], inverse[j, at + 3] = s0, s1, s2, s3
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
