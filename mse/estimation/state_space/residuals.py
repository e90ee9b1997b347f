"""Residuals with mean 0 and sd 1 under the model. Both kinds take the terms as linear in the states."""

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.laplace import Laplace

_FLAT = 1e-5
"""One over the sd of a state that nothing has fixed yet."""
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

    It is a Kalman filter in square-root form, on the states' distances x from the mode in a window of the latest years.
    What is known so far is a triangle [R, r], such that R x - r is standard normal.
    """
    years, per_year = laplace.states.shape
    within_window = laplace.state_positions - per_year * np.arange(years)[:, None]
    within_window -= within_window.min() // per_year * per_year
    size = (within_window.max() // per_year + 1) * per_year
    nothing_known = _FLAT * np.eye(size, size + 1)
    known = nothing_known.copy()
    found = np.full(errors.shape, np.nan)
    for t in range(years):
        rows = np.column_stack([slopes[t] @ np.eye(size)[within_window[t]], errors[t]])
        known = _triangle(known, rows[~is_data])[:size]
        data = rows[is_data]
        spread = np.linalg.solve(known[:, :-1].T, data[:, :-1].T)
        root = _triangle(spread, np.eye(len(data))).T
        innovations = np.linalg.solve(root * np.sign(root.diagonal()), data[:, -1] - known[:, -1] @ spread)
        found[t, is_data] = np.where(root.diagonal() ** 2 < _UNPREDICTABLE, innovations, np.nan)

        # Leaving out the first rows of the triangle integrates the oldest year out.
        later = _triangle(known, data)[per_year:size, per_year:]
        known = nothing_known.copy()
        known[:-per_year, : size - per_year] = later[:, :-1]
        known[:-per_year, -1] = later[:, -1]
    return found


def _triangle(rows: Floats, more_rows: Floats) -> Floats:
    """The upper triangle with the same sums of products as all these rows."""
    return np.asarray(np.linalg.qr(np.vstack([rows, more_rows]), "r"))
