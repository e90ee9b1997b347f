"""The covariance of the estimates, from the Hessian, and standard errors of results by the delta method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from mse.base.types import Floats, Ints
from mse.estimation.catch_at_age.fitter import Fitter
from mse.estimation.catch_at_age.objective import evaluate, inform

UNIDENTIFIED_SE = 5.0
"""A parameter whose standard error on the search scale is larger than this is not identified."""
_RIDGE = 1e-4  # a curvature that stands for no knowledge: a standard error of 100 on the search scale
_STEP = 1e-4


class Spread(NamedTuple):
    """Each is a matrix R whose product R R' is a covariance matrix."""

    parameters: Floats
    """On the search scale."""
    results: Floats


def spread(fitter: Fitter, x: Floats, moving: Ints, addresses: Ints) -> Spread | None:
    """For the `moving` parameters and the results at `addresses`. None where the objective is not finite nearby.

    The Hessian is the change in the exact gradient over a small step in each of the directions that the information
    matrix makes independent and of unit variance. Its errors are then small in every direction, however stiff.
    """
    objective, years, n = fitter.objective, fitter.years, moving.size
    gradient, stepped = np.zeros((2, x.size))
    evaluate(objective, years, x, gradient)
    inform(objective, years)
    results, information = (
        objective.values[addresses],
        objective.information.reshape(objective.stride, -1)[np.ix_(moving, moving)],
    )
    if not (np.isfinite(information).all() and np.isfinite(gradient).all()):
        return None
    information[np.diag_indices(n)] = information.diagonal() * (1 + 1e-10) + _RIDGE
    directions = solve_triangular(cholesky(information).T, np.eye(n), lower=True)
    steps = _STEP / np.maximum(np.abs(directions).max(axis=1, initial=0.0), 1.0)
    points, slopes, changes = np.tile(x, (n, 1)), np.empty((n, x.size)), np.empty((n, addresses.size))
    points[:, moving] += steps[:, None] * directions
    for i in range(n):
        evaluate(objective, years, points[i], stepped)
        slopes[i], changes[i] = stepped, objective.values[addresses]
    fitter.nll(x)
    hessian = ((slopes - gradient)[:, moving] / steps[:, None] + _RIDGE * directions) @ directions.T
    if not np.isfinite(hessian).all():
        return None
    root = _inverse_root((hessian + hessian.T) / 2, directions)
    return Spread(directions.T @ root, ((changes - results) / steps[:, None]).T @ root)


def _inverse_root(hessian: Floats, directions: Floats) -> Floats:
    """R with R R' the inverse of the Hessian. A direction without upward curvature counts as one that is not known."""
    try:
        return solve_triangular(cholesky(hessian), np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        curvatures, axes = eigh(hessian)
        return axes / np.sqrt(np.maximum(curvatures, _RIDGE * ((directions.T @ axes) ** 2).sum(axis=0)))


def root_for_draws(parameters: Floats) -> Floats:
    """A root of the covariance given the parameters that are not identified, which draws leave at their estimates."""
    loose = (parameters**2).sum(axis=1) > UNIDENTIFIED_SE**2
    if loose.any():
        parameters = parameters @ np.linalg.qr(parameters[loose].T, mode="complete")[0][:, loose.sum() :]
        parameters[loose] = 0.0
    return parameters
