"""The kernels for symmetric matrices against NumPy."""

import numpy as np
import pytest

from mse.fitting.cholesky import add_products, cholesky, inverse_factor, padded, solve
from mse.kernels.decorators import bare_kernel
from mse.kernels.lanes import BLOCK


@bare_kernel
def products(matrix, stride, n, rows, count, negligible, kept):
    add_products(matrix, stride, n, rows, count, negligible, kept)


@bare_kernel
def solved(matrix, n, vector):
    if cholesky(matrix, n):
        solve(matrix, n, vector)


def gram(jacobian, negligible=0.0):
    (count, n), stride = jacobian.shape, padded(jacobian.shape[1])
    rows, matrix = np.pad(jacobian, ((0, 5), (0, stride - n))), np.zeros((stride, stride))
    rows = rows.reshape(len(rows), -1, BLOCK).transpose(1, 0, 2).flatten()
    products(matrix.ravel(), stride, n, rows, count, negligible, np.zeros(stride // BLOCK, bool))
    return matrix


@pytest.mark.parametrize("n", [1, 3, 4, 7, 16, 17, 45, 100])
def test_products_solutions_and_inverses(n):
    random = np.random.default_rng(n)
    jacobian, vector = random.normal(size=(2 * n + 9, n)), random.normal(size=n)
    matrix, expected = gram(jacobian), jacobian.T @ jacobian
    np.testing.assert_allclose(np.triu(matrix[:n, :n]), np.triu(expected), atol=1e-11)
    solution = vector.copy()
    solved(matrix.ravel(), n, solution)
    np.testing.assert_allclose(solution, np.linalg.solve(expected, vector), atol=1e-12)
    root = inverse_factor(expected)
    assert not np.tril(root, -1).any()
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(expected), atol=1e-12)


@pytest.mark.parametrize("corner", [0.5, np.nan])
def test_a_matrix_that_is_not_positive_definite_has_no_factor(corner):
    assert inverse_factor(np.array([[1.0, 1.0], [1.0, corner]])) is None


def test_only_what_is_negligible_is_left_out():
    jacobian = np.random.default_rng(1).normal(size=(384, 40))
    jacobian[192:, :BLOCK] *= 1e-5
    jacobian[:, -8:] *= 1e-9  # small throughout, so it counts
    rough, exact = (np.triu(gram(jacobian, share)[:40, :40]) for share in (1e-7, 0.0))
    errors = (rough - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert 0 < np.abs(errors).max() < 1e-5 and not errors[BLOCK:].any()
