"""The spans of years that a page offers."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import ceil
from numbers import Real
from typing import Any

from mse.base.errors import InputError
from mse.metrics.vocabulary import choose_years

Period = tuple[int, int]
"""Its first and last year."""

_STEPS = (1, 2, 5, 10, 20)
_MOST_PERIODS = 500  # every span of 31 years


def finest_periods(future: list[int], fits: Callable[[list[Period]], bool]) -> list[Period]:
    """Every span of years if that fits; or else those in the smallest steps that do, down to none."""
    count = len(future)
    for step in sorted({*(step for step in _STEPS if step < count), ceil(count / 2), count}):
        edges = [*range(0, count, step), count]
        periods = [(future[start], future[stop - 1]) for start, stop in combinations(edges, 2)]
        if len(periods) <= _MOST_PERIODS and fits(periods):
            return periods
    return []


def checked_periods(given: Sequence[Sequence[int]], future: list[int]) -> list[Period]:
    if not isinstance(given, list | tuple) or not all(map(_is_period, given)):
        raise InputError(f"found {given!r:.60}, expected a list of spans, each [first year, last year]", "years")
    periods = sorted({(int(first), int(last)) for first, last in given})
    for period in periods:
        try:
            choose_years(period, future)
        except ValueError as error:
            raise InputError(str(error), "years") from None
    return periods


def _is_period(given: Any) -> bool:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    return is_pair and all(isinstance(year, Real) and year % 1 == 0 for year in given) and given[0] <= given[1]
