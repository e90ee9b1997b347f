"""Kernels for symmetric matrices: sums of products, the Cholesky factor, and solving with it.

A matrix is flat, with its rows a `stride` apart that is a multiple of `BLOCK`, and only its upper triangle counts.
At the sizes of an assessment these are faster than BLAS and LAPACK, which first copy their arguments.
"""

import math

import numpy as np

from mse.base.types import Bools, Floats
from mse.kernels.decorators import bare_kernel, inline_kernel, inner_kernel
from mse.kernels.lanes import BLOCK, WIDTH, lane, load, load_block, number_at, spread, store, total, zero_block

_TILE_ROWS, _TILE_COLUMNS = 4, 2 * WIDTH
_BAND_ROWS = 2 * BLOCK  # of a factor, which take what all the rows above them give while that is in the cache
_PANEL_ROWS = 96  # two blocks of columns then fit the fastest cache


@bare_kernel
def padded(n: int) -> int:
    """The least stride for n columns."""
    return (n + BLOCK - 1) // BLOCK * BLOCK


@inline_kernel
def dot(a: Floats, first: int, b: Floats, other: int, n: int) -> float:
    """Of n numbers from a position in each."""
    sums = spread(0.0)
    for i in range(0, n, WIDTH):
        sums += load(a, first + i, n - i) * load(b, other + i, n - i)
    return total(sums)


@inline_kernel
def add_multiple(a: Floats, first: int, factor: float, b: Floats, other: int, n: int) -> None:
    for i in range(0, n, WIDTH):
        store(a, first + i, n - i, load(a, first + i, n - i) + factor * load(b, other + i, n - i))


@inline_kernel
def _add_tile(
    out: Floats, at: int, stride: int, sign: float, rows: Floats, left: int, right: int, step: int, count: int
) -> None:
    """Add the products of four columns from `left` with a tile's worth from `right`, summed over `count` rows."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0.0)
    for _ in range(count):
        low, high = load(rows, right, WIDTH), load(rows, right + WIDTH, WIDTH)
        a, b = number_at(rows, left), number_at(rows, left + 1)
        c, d = number_at(rows, left + 2), number_at(rows, left + 3)
        a0, a1, b0, b1 = a0 + a * low, a1 + a * high, b0 + b * low, b1 + b * high
        c0, c1, d0, d1 = c0 + c * low, c1 + c * high, d0 + d * low, d1 + d * high
        left, right = left + step, right + step
    for low, high in ((a0, a1), (b0, b1), (c0, c1), (d0, d1)):
        store(out, at, WIDTH, load(out, at, WIDTH) + sign * low)
        store(out, at + WIDTH, WIDTH, load(out, at + WIDTH, WIDTH) + sign * high)
        at += stride


@inner_kernel
def add_products(matrix: Floats, stride: int, n: int, rows: Floats, count: int, negligible: float, kept: Bools) -> None:
    """Add J'J for `count` rows of J with n columns. `rows` is J as (block of columns, row, column).

    A block counts as zeros where it would add a `negligible` share to the diagonal. `kept` is room to note which.
    """
    panel = rows.size // stride
    for first in range(0, count, _PANEL_ROWS):
        some = min(count - first, _PANEL_ROWS)
        for block in range(padded(n) // BLOCK):
            squares = zero_block()
            for row in range(block * panel + first, block * panel + first + some):
                squares += load_block(rows, row) * load_block(rows, row)
            kept[block] = False
            for j in range(block * BLOCK, min((block + 1) * BLOCK, n)):
                kept[block] |= not lane(squares, j % BLOCK) <= negligible * matrix[j * stride + j]
        for j in range(0, n, _TILE_COLUMNS):
            right = (j // BLOCK * panel + first) * BLOCK + j % BLOCK
            for i in range(0, min(j + _TILE_COLUMNS, n) if kept[j // BLOCK] else 0, _TILE_ROWS):
                if kept[i // BLOCK]:
                    left = (i // BLOCK * panel + first) * BLOCK + i % BLOCK
                    _add_tile(matrix, i * stride + j, stride, 1.0, rows, left, right, BLOCK, some)


@inner_kernel
def cholesky(matrix: Floats, n: int) -> bool:
    """Overwrite a matrix of stride `padded(n)` with U, where U'U is the matrix. False unless that exists."""
    stride = padded(n)
    for first in range(0, n, _TILE_ROWS):
        band = first - first % _BAND_ROWS
        for j in range(first, n if first == band else first, _TILE_COLUMNS):
            for i in range(first, min(first + _BAND_ROWS, j + _TILE_COLUMNS, n), _TILE_ROWS):
                _add_tile(matrix, i * stride + j, stride, -1.0, matrix, i, j, stride, band)
        done = band * stride
        for j in range(first - first % _TILE_COLUMNS, n if first > band else 0, _TILE_COLUMNS):
            _add_tile(matrix, first * stride + j, stride, -1.0, matrix, done + first, done + j, stride, first - band)
        for k in range(first, min(first + _TILE_ROWS, n)):
            pivot = matrix[k * stride + k]
            for above in range(first, k):
                pivot -= matrix[above * stride + k] ** 2
            if not pivot > 0:
                return False
            scale = 1 / math.sqrt(pivot)
            for j in range(k - k % WIDTH, n, WIDTH):
                row = load(matrix, k * stride + j, WIDTH)
                for above in range(first, k):
                    row -= number_at(matrix, above * stride + k) * load(matrix, above * stride + j, WIDTH)
                store(matrix, k * stride + j, WIDTH, scale * row)
    return True


@inner_kernel
def solve(factor: Floats, n: int, vector: Floats) -> None:
    """Overwrite a vector b with the solution of U'U x = b."""
    stride = padded(n)
    for k in range(n):
        diagonal = k * stride + k
        vector[k] /= factor[diagonal]
        add_multiple(vector, k + 1, -vector[k], factor, diagonal + 1, n - k - 1)
    for k in range(n - 1, -1, -1):
        diagonal = k * stride + k
        vector[k] = (vector[k] - dot(factor, diagonal + 1, vector, k + 1, n - k - 1)) / factor[diagonal]


def inverse_factor(matrix: Floats) -> Floats | None:
    """The upper triangular R with R R' the inverse of a square array. None unless that is positive definite."""
    n = len(matrix)
    factor, inverse = np.zeros((2, padded(n), padded(n)))
    factor[:n, :n] = matrix
    return inverse[:n, :n] if _invert(factor.ravel(), n, inverse.ravel()) else None


@bare_kernel
def _invert(factor: Floats, n: int, inverse: Floats) -> bool:
    stride, exists = padded(n), cholesky(factor, n)
    for k in range(n - 1 if exists else -1, -1, -1):
        scale = 1 / factor[k * stride + k]
        inverse[k * stride + k] = scale
        for j in range(k + 1, n):
            add_multiple(inverse, k * stride + j, -scale * factor[k * stride + j], inverse, j * stride + j, n - j)
    return exists
