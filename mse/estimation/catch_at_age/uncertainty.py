"""The covariance of the estimates, from the Hessian, and standard errors of results by the delta method."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.catch_at_age.autodiff.sweeps import PARAMETERS
from mse.estimation.catch_at_age.fitter import Fitter
from mse.estimation.catch_at_age.objective import ROUGH, Objective, evaluate, information_of
from mse.fitting.cholesky import inverse_factor
from mse.kernels.decorators import bare_kernel
from mse.kernels.entries import call

UNIDENTIFIED_SE = 5.0
"""A parameter whose standard error on the search scale is larger than this is not identified."""
_RIDGE = 1e-4  # a curvature that stands for no knowledge: a standard error of 100 on the search scale
_STEP = 1e-4


class Spread(NamedTuple):
    """Each is a matrix R whose product R R' is a covariance matrix."""

    parameters: Floats
    """On the search scale."""
    results: Floats


def spread(fitter: Fitter, x: Floats, moving: Ints, addresses: Ints, added: Floats) -> Spread | None:
    """For the `moving` parameters and the results at `addresses`. None where the objective is not finite nearby.

    `added` is a curvature, over all parameters, that the objective's own gradient does not show.

    The Hessian is the change in the exact gradient over a small step in each of the directions that the information
    matrix makes independent and of unit variance. Its errors are then small in every direction, however stiff. Each
    direction moves one parameter and later ones only, so the years before it need not be run again.
    """
    objective, years, n = fitter.objective, fitter.years, moving.size
    gradient = np.zeros(x.size)
    evaluate(objective, 0, years, x, gradient)
    results, information = objective.values[addresses], information_of(objective, years, moving, ROUGH)
    if not (np.isfinite(information).all() and np.isfinite(gradient).all()):
        return None
    information[np.diag_indices(n)] = information.diagonal() * (1 + 1e-10) + _RIDGE
    if (backwards := inverse_factor(information[::-1, ::-1])) is None:
        return None
    directions = np.ascontiguousarray(backwards.T[::-1, ::-1])
    steps = _STEP / np.maximum(np.abs(directions).max(axis=1, initial=0.0), 1.0)
    points, slopes, changes = np.tile(x, (n, 1)), np.tile(gradient, (n, 1)), np.empty((n, addresses.size))
    points[:, moving] += steps[:, None] * directions
    first_years = np.searchsorted(objective.program.years[:, PARAMETERS], moving, side="right") - 1
    _evaluate_each(objective, first_years, years, points, addresses, slopes, changes)
    fitter.nll(x)
    bends = (slopes - gradient)[:, moving] / steps[:, None] + _RIDGE * directions
    if added.any():
        bends += directions @ added[np.ix_(moving, moving)]
    upper = np.triu(bends @ directions.T)
    if not np.isfinite(upper).all():
        return None
    root = _inverse_root(upper + np.triu(upper, 1).T, directions)
    return Spread(directions.T @ root, ((changes - results) / steps[:, None]).T @ root)


@bare_kernel
def _evaluate_each(
    objective: Objective,
    first_years: Ints,
    years: int,
    points: Floats,
    addresses: Ints,
    slopes: Floats,
    results: Floats,
) -> None:
    """The latest first, so that each point finds the years before its own as they were."""
    for i in range(len(points) - 1, -1, -1):
        call(objective.evaluate_entry, objective, first_years[i], years, points[i], slopes[i])
        for j in range(addresses.size):
            results[i, j] = objective.values[addresses[j]]


def _inverse_root(hessian: Floats, directions: Floats) -> Floats:
    """R with R R' the inverse of the Hessian. A direction without upward curvature counts as one that is not known."""
    if (root := inverse_factor(hessian)) is not None:
        return root
    curvatures, axes = np.linalg.eigh(hessian)
    return axes / np.sqrt(np.maximum(curvatures, _RIDGE * ((directions.T @ axes) ** 2).sum(axis=0)))


def root_for_draws(parameters: Floats) -> Floats:
    """A root of the covariance given the parameters that are not identified, which draws leave at their estimates."""
    loose = (parameters**2).sum(axis=1) > UNIDENTIFIED_SE**2
    if loose.any():
        parameters = parameters @ np.linalg.qr(parameters[loose].T, mode="complete")[0][:, loose.sum() :]
        parameters[loose] = 0.0
    return parameters
