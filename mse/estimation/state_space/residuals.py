"""Residuals with mean 0 and sd 1 under the model. Both kinds take the terms as linear in the states."""

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.laplace import Laplace

_FLAT = 1e-8
"""The precision of a state that nothing has fixed yet."""
_UNPREDICTABLE = 1e4
"""A prediction with more than this many times the variance of its error has no residual."""


def standardised(laplace: Laplace, is_data: Bools, one_step_ahead: bool) -> Floats:
    """(year, term), or NaN. A term of weight 0 has its error over its sd. Overwrites the factors."""
    terms = laplace.model.joint.terms
    used = laplace.read(term.used for term in terms)
    weights = used * laplace.read(term.weight for term in terms)
    scores, curvatures = laplace.scores()
    curvatures = np.maximum(curvatures, 1e-300)
    errors = -scores / np.sqrt(curvatures)
    predictions = [term.density.prediction for term in terms]
    if one_step_ahead:
        slopes = laplace.slopes(predictions) * np.sqrt(weights * curvatures)[..., None]
        found = _one_step_ahead(laplace, errors * np.sqrt(weights), slopes, is_data)
    else:
        laplace.factor_gauss_newton()
        leverage = weights * curvatures * laplace.variances(predictions)
        found = errors * np.sqrt(weights / np.maximum(1 - leverage, 1e-9))
    return np.where(used > 0, np.where(weights > 0, found, errors), np.nan)


def _one_step_ahead(laplace: Laplace, errors: Floats, slopes: Floats, is_data: Bools) -> Floats:
    """Each observation less its prediction from earlier years and earlier terms, over the sd of that difference.

    It is a Kalman filter on the precision of the states' distances from the mode, in a window of the latest years.
    """
    years, per_year = laplace.states.shape
    within_window = laplace.state_positions - per_year * np.arange(years)[:, None]
    within_window -= within_window.min() // per_year * per_year
    size = (within_window.max() // per_year + 1) * per_year
    precision = _FLAT * np.eye(size)
    pull = np.zeros(size)
    found = np.full(errors.shape, np.nan)
    for t in range(years):
        rows = slopes[t] @ np.eye(size)[within_window[t]]
        process, data = rows[~is_data], rows[is_data]
        precision += process.T @ process
        pull += process.T @ errors[t, ~is_data]

        gain = np.linalg.solve(precision, data.T).T
        root = np.linalg.cholesky(np.eye(len(data)) + gain @ data.T)
        innovations = np.linalg.solve(root, errors[t, is_data] - gain @ pull)
        found[t, is_data] = np.where(root.diagonal() ** 2 < _UNPREDICTABLE, innovations, np.nan)
        precision += data.T @ data
        pull += data.T @ errors[t, is_data]
        precision, pull = _moved_on(precision, pull, per_year)
    return found


def _moved_on(precision: Floats, pull: Floats, per_year: int) -> tuple[Floats, Floats]:
    """Integrate the window's oldest year out, and add a new one."""
    oldest, kept = slice(per_year), slice(per_year, None)
    carried = np.linalg.solve(precision[oldest, oldest], precision[oldest, kept]).T
    later = _FLAT * np.eye(len(pull))
    later[:-per_year, :-per_year] = precision[kept, kept] - carried @ precision[oldest, kept]
    return later, np.concatenate([pull[kept] - carried @ pull[oldest], np.zeros(per_year)])
