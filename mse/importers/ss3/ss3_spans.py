"""The years of history whose mean a report's benchmarks took. Most versions print the mean, but not the years."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats

_ROUNDING = 2e-5


class Span(NamedTuple):
    positions: slice
    error: float
    """Of its mean, relative to the benchmarks'."""

    def of(self, years: Sequence[int]) -> list[int]:
        return [years[self.positions.start], years[self.positions.stop - 1]]


def weighted(by_year: Floats, wanted: Floats, importance: Floats | float) -> Floats:
    """(year, value): how far each year is from what is wanted, as a share of the size of that."""
    departures = importance * (by_year - wanted)
    size = np.linalg.norm(np.broadcast_to(importance * wanted, departures.shape)[0])
    return departures.reshape(len(by_year), -1) / max(float(size), 1e-100)


def nearest_span(
    parts: Sequence[Floats], stated: slice | None = None, sizes: Floats | None = None, last_years: int = 0
) -> Span:
    """The span over which these departures cancel best. Among equals, the stated one, or the latest and shortest.

    Its summed departures are measured against its summed `sizes`, which are 1 a year by default. With
    `last_years`, any but the stated span must end in so many of the last.
    """
    departures = np.hstack(parts).clip(-1e3, 1e3)
    # The square of a span's summed departures is the sum over a block of their products.
    sums = np.pad(departures @ departures.T, (1, 0)).cumsum(axis=0).cumsum(axis=1)
    start, stop = np.triu_indices(len(sums), 1)
    squares = np.abs(sums[stop, stop] - 2 * sums[start, stop] + sums[start, start])
    summed = np.arange(len(sums)) if sizes is None else np.r_[0.0, sizes.cumsum()]
    size = summed[stop] - summed[start]
    errors = np.where(size > 1e-4 * summed[-1], np.sqrt(squares) / np.maximum(size, 1e-300), np.inf)
    is_stated = (start == stated.start) & (stop == stated.stop) if stated else 0 * start
    if last_years:
        errors[(stop < len(sums) - last_years) & (is_stated == 0)] = np.inf
    best = np.lexsort((start, stop, is_stated, errors <= errors.min() + _ROUNDING))[-1]
    return Span(slice(int(start[best]), int(stop[best])), float(errors[best]))
