"""The covariance of estimates and of results, which parameters the data identify, and draws.

A covariance matrix is held as a *root* R, with R R' the matrix. All is on the search scale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.fitting.cholesky import inverse_factor
from mse.fitting.convergence import NO_CURVATURE

UNIDENTIFIED_SE = 5.0
SADDLE = -0.01
"""A curvature below this is more than rounding."""
_STEP, _LONGER_STEP = 1e-4, 1e-3


class Covariance(NamedTuple):
    parameters: Floats
    """A root, (parameter, direction)."""
    results: Floats
    """A root by the delta method, (result, direction)."""
    is_minimum: bool
    """False at a saddle."""


def covariance(
    information: Floats, differences: Callable[[Floats], tuple[Floats, Floats]], noisy: bool = False
) -> Covariance | None:
    """From the Hessian at an optimum. None where the objective is not finite nearby.

    `differences` takes small steps (step, parameter), and gives for each the change in the exact gradient and in the
    results. The steps follow the directions that the `information` matrix makes independent and of unit variance, so
    the Hessian's errors are small in every direction, however stiff. Step i moves no parameter before the i-th, and
    needs no derivatives by those. Where rounding makes the gradient `noisy`, the steps are longer, and go both ways.
    """
    ridge = np.diag(1e-10 * information.diagonal() + NO_CURVATURE)
    backwards = inverse_factor((information + ridge)[::-1, ::-1])
    if backwards is None or not np.isfinite(backwards).all():
        return None
    directions = np.ascontiguousarray(backwards.T[::-1, ::-1])
    lengths = (_LONGER_STEP if noisy else _STEP) / np.maximum(np.abs(directions).max(axis=1, initial=0.0), 1.0)[:, None]
    of_gradient, of_results = differences(lengths * directions)
    if noisy:
        of_gradient_back, of_results_back = differences(-lengths * directions)
        of_gradient = (of_gradient - of_gradient_back) / 2
        of_results = (of_results - of_results_back) / 2
    upper = np.triu((of_gradient / lengths + NO_CURVATURE * directions) @ directions.T)
    if not np.isfinite(upper).all():
        return None
    root, is_minimum = _inverse_root(upper + np.triu(upper, 1).T, directions)
    return Covariance(directions.T @ root, (of_results / lengths).T @ root, is_minimum)


def _inverse_root(hessian: Floats, directions: Floats) -> tuple[Floats, bool]:
    """An axis without upward curvature counts as one that is not known."""
    if (root := inverse_factor(hessian)) is not None:
        return root, True
    curvatures, axes = np.linalg.eigh(hessian)
    squared_lengths = ((directions.T @ axes) ** 2).sum(axis=0)
    is_minimum = bool((curvatures > SADDLE * squared_lengths).all())
    return axes / np.sqrt(np.maximum(curvatures, NO_CURVATURE * squared_lengths)), is_minimum


def unidentified(root: Floats, largest_se: float = UNIDENTIFIED_SE) -> Bools:
    return np.linalg.norm(root, axis=1) > largest_se


def holding(root: Floats, held: Bools) -> Floats:
    """A root of the covariance given that some parameters, such as the unidentified ones, stay at their estimates."""
    if not held.any():
        return root
    others = np.linalg.qr(root[held].T, mode="complete")[0][:, held.sum() :]
    return np.where(held[:, None], 0.0, root @ others)


def draws(x: Floats, root: Floats, normals: Floats, lower: Floats, upper: Floats) -> Floats:
    """(draw, parameter): normal around x, and cut off at the bounds. No draw depends on the size of its block."""
    steps = np.array([(root * normal).sum(axis=1) for normal in normals]).reshape(len(normals), x.size)
    return np.clip(x + steps, np.minimum(lower, x), np.maximum(upper, x))
