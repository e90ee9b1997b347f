"""Bins of length or age, a model's or a sample's, and how they overlap."""

import numpy as np

from mse.base.errors import InputError
from mse.base.size_limits import check_limit
from mse.base.types import Floats
from mse.scenario.series_schema import LengthBins

SAME_EDGE = 1e-6


def bin_edges(given: list[float] | LengthBins, key: str) -> Floats:
    """One more than the bins. The last of a list is taken to be as wide as the one before it."""
    if isinstance(given, list):
        check_limit("length_bins", len(given), key)
        if len(given) < 2 or (np.diff(given) <= SAME_EDGE).any():
            raise InputError(f"found {given!r:.60}, expected two or more lower edges, in rising order", key)
        return np.array([*given, 2 * given[-1] - given[-2]], float)
    count = (given.last - given.first) / given.width + 1
    check_limit("length_bins", round(min(count, 1e9)), key)
    if count < 2 or abs(count - round(count)) > 1e-6:
        problem = f"found {given.first:g} to {given.last:g}, expected a whole number of steps of {given.width:g}"
        raise InputError(problem, key)
    return given.first + given.width * np.arange(round(count) + 1)


def shares_within(ranges: Floats, edges: Floats) -> Floats:
    """(range, bin): the share of each bin that lies between a range's two ends."""
    overlap = np.minimum(ranges[:, 1:], edges[1:]) - np.maximum(ranges[:, :1], edges[:-1])
    return np.maximum(overlap, 0.0) / np.diff(edges)


def snapped(values: Floats, edges: Floats) -> Floats:
    """Those that differ from an edge only by rounding become that edge."""
    nearest = edges[np.abs(values[..., None] - edges).argmin(axis=-1)]
    return np.where(np.abs(values - nearest) < SAME_EDGE, nearest, values)
