"""Where observations lie among weighted simulations."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats

_ROUNDING = 1e-5  # a catch that equals its TAC must not lie outside by its last digits
_OFFSET = 0.01  # of a typical value, so that zeros have a log


class Placed(NamedTuple):
    """By year, with NaN where nothing was simulated."""

    lower: Floats
    median: Floats
    upper: Floats
    quantile: Floats
    """The share of simulations below the observation, with half of those equal to it."""
    is_outside: Bools
    chance: float
    """The share of simulations whose years, taken together, lie at least as far from the medians.

    The observations count as one more replicate, so that few replicates cannot make it small.
    """


def place(observed: Floats, simulated: Floats, om_weights: Floats, level: float) -> Placed:
    """`simulated` is (om, replicate, year). A model's weight is shared by its replicates that have a value."""
    is_known = ~np.isnan(simulated)
    weights = om_weights[:, None, None] * is_known / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
    values, weights = (array.reshape(-1, len(observed)) for array in (simulated, weights))
    counts, tail = is_known.sum(axis=1).max(axis=0), (1 - level) / 2
    ends = [_quantiles(*year, [tail, 0.5, 1 - tail]) for year in zip(values.T, weights.T, counts, strict=True)]
    lower, median, upper = np.transpose(ends)
    rounding = _ROUNDING * np.abs(median)
    below = (values < observed - rounding) / 2 + (values <= observed + rounding) / 2
    is_judged = ~np.isnan(observed + median)
    quantile = np.where(is_judged, (weights * below).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300), np.nan)
    is_outside = (observed < lower - rounding) | (observed > upper + rounding)
    if not is_judged.any():
        return Placed(lower, median, upper, quantile, is_outside, np.nan)
    distances = _distances(np.vstack([observed, values])[:, is_judged], np.transpose(ends)[:, is_judged])
    own_weights = weights[:, is_judged].mean(axis=1)
    as_far, replicates = np.average(distances[1:] >= distances[0], weights=own_weights), counts[is_judged].min()
    chance = round(float((replicates * as_far + 1) / (replicates + 1)), 12)
    return Placed(lower, median, upper, quantile.round(12), is_outside, chance)


def _quantiles(values: Floats, weights: Floats, replicates: int, levels: list[float]) -> Floats:
    """The k-th of n values stands at k / (n + 1), the chance that a new one falls below it.

    Operating models share their random numbers, so n counts the replicates of one.
    """
    order = np.argsort(values)
    order = order[weights[order] > 0]
    if not len(order):
        return np.full(len(levels), np.nan)
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(levels, (replicates * middles + 0.5) / (replicates + 1), values[order])


def _distances(values: Floats, ends: Floats) -> Floats:
    """Of each row from the medians: the mean square on a log scale, on which each end of an interval is 1 away."""
    offset = _OFFSET * (ends[2].max() or 1.0)
    lower, median, upper = np.log(ends + offset)
    departures = np.log(values + offset) - median
    widths = np.maximum(np.where(departures < 0, median - lower, upper - median), _ROUNDING)
    squares = np.where(np.abs(departures) > _ROUNDING, departures / widths, 0.0) ** 2
    return squares.sum(axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
