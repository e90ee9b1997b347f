"""Cubic smoothing splines over the years of a table."""

import numpy as np

from mse.base.types import Floats


def smooth(x: Floats, y: Floats, degrees_of_freedom: float) -> Floats:
    """The natural cubic spline g, at x, that minimises sum (y - g)^2 + lambda x the integral of g''^2.

    Each column of y is smoothed alone. Lambda is set so that the smoother's trace is `degrees_of_freedom`, between 2
    (a straight line) and the number of points (no smoothing). See Green and Silverman (1994), chapter 2.
    """
    gaps = np.diff(x)
    second_differences = np.diff(np.diff(np.eye(len(x)), axis=0) / gaps[:, None], axis=0)
    overlap = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1) + np.diag(gaps[1:-1] / 6, -1)
    roughness, shapes = np.linalg.eigh(second_differences.T @ np.linalg.solve(overlap, second_differences))
    roughness[:2] = 0.0  # straight lines
    low, high = -40.0, 40.0
    for _ in range(80):
        middle = (low + high) / 2
        kept = 1 / (1 + np.exp(middle) * roughness)
        low, high = (middle, high) if kept.sum() > degrees_of_freedom else (low, middle)
    return ((shapes * kept) @ (shapes.T @ y.reshape(len(x), -1))).reshape(y.shape)
