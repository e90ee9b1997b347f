"""How a fit ended, and whether its data fix the size of the stock.

Catches show that size only by the mark that they leave. Where they seem to leave none, the likelihood keeps rising,
ever more slowly, towards an infinite stock, and a search stops anywhere on the way with a gradient near zero. So a fit
has the status SCALE_NOT_FIXED if, in some region, both of these hold:

    the sum of catch over the years < LIGHT_FISHING x the sum of SSB
    the standard error of log SSB in the last year > LARGEST_LOG_SE

A known catchability, a fixed R0 or a prior keeps the standard error small. Only lightly fished fits pay for it.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats

LIGHT_FISHING = 0.05
LARGEST_LOG_SE = 2.0
NO_CURVATURE = 1e-4
"""A curvature that stands for no knowledge: a standard error of 100 on the search scale."""
_STEP = 1e-5


class FitStatus(IntEnum):
    """The codes of `fit_status` in the cube."""

    NOT_FITTED = -1
    CONVERGED = 0
    NOT_CONVERGED = 1
    NOT_FINITE = 2
    TOO_LITTLE_DATA = 3
    SCALE_NOT_FIXED = 4


class Outcome(NamedTuple):
    """Where a search ended."""

    objective: float
    max_gradient: float
    """On the search scale, over the parameters that are free and not pressed against a bound."""
    iterations: int

    def status(self, tolerance: float) -> FitStatus:
        if not math.isfinite(self.objective + self.max_gradient):
            return FitStatus.NOT_FINITE
        return FitStatus.CONVERGED if self.max_gradient <= tolerance else FitStatus.NOT_CONVERGED


def is_lightly_fished(catch: Floats, ssb: Floats) -> Bools:
    """(..., region), from catch and SSB (..., year, region) in the same unit."""
    return catch.sum(axis=-2) < LIGHT_FISHING * ssb.sum(axis=-2)


def scale_status(catch: Floats, ssb: Floats, log_se: Callable[[], Floats | float]) -> FitStatus:
    """The status of a fit whose search converged.

    Catch and SSB are (year, region). `log_se` gives the standard error of each region's log SSB in the last year.
    """
    light = is_lightly_fished(catch, ssb)
    if not light.any():
        return FitStatus.CONVERGED
    is_known = np.less_equal(log_se(), LARGEST_LOG_SE)
    return FitStatus.CONVERGED if (is_known | ~light).all() else FitStatus.SCALE_NOT_FIXED


def off_bounds(x: Floats, lower: Floats, upper: Floats, follows_size: Bools) -> Bools:
    """The parameters that no bound holds, for `error_of_scale`.

    One that follows the size of the stock is held only between narrow bounds. A far one sets no scale.
    """
    is_inside = (lower < x) & (x < upper)
    return is_inside | (follows_size & (upper - lower > 2 * LARGEST_LOG_SE))


def error_of_scale(information: Floats, sizes: Floats, at_most: Bools, log_ssb: Callable[[Floats], Floats]) -> Floats:
    """The standard error of log SSB that comes from the least known measure of the stock's size.

    `information` is a curvature over some parameters, and each row of `sizes` is a sum of them that measures size.
    `at_most` says which of the rows a bound keeps from growing. `log_ssb` takes a step in the parameters.
    """
    at_fit = log_ssb(np.zeros(len(information)))
    if not np.isfinite(information).all():
        return np.full(at_fit.shape, np.nan)
    ridge = np.diag(1e-12 * information.diagonal() + NO_CURVATURE)
    covariances = np.linalg.solve(information + ridge, sizes.T).T
    error = np.zeros(at_fit.shape)
    for size, covariance, is_stopped in zip(sizes, covariances, at_most, strict=True):
        variance = size @ covariance
        if variance == 0:
            continue
        response = (log_ssb(_STEP * covariance / variance) - at_fit) / _STEP
        size_error = np.sqrt(max(abs(variance), is_stopped * (2 * LARGEST_LOG_SE) ** 2))
        error = np.maximum(error, np.abs(response) * size_error)
    return error
