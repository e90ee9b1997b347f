"""The ranges that a search may try, and which points within them are valid."""

from collections.abc import Callable, Sequence
from math import floor, log10
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from mse.base.types import Bools, Floats
from mse.simulation.tune.dials import Point

_STEPS = 1000
_MOST_DRAWS = 1024
_HALVINGS = 8


class Range(NamedTuple):
    low: float
    high: float
    is_whole: bool = False

    def value(self, share: float) -> float:
        """With few digits, so that what is reported is exactly what was run."""
        width = self.high - self.low
        exact = self.low + float(share) * width
        if self.is_whole:
            return round(exact)
        if not 1 / _STEPS < share < 1 - 1 / _STEPS:
            return self.low if share < 0.5 else self.high
        return round(exact, -floor(log10(width / _STEPS)))


class Box:
    """Searches work in *shares*: arrays (point, setting) that run from 0 to 1 over each range."""

    def __init__(self, ranges: Sequence[Range], accepts: Callable[[Point], bool]) -> None:
        """`accepts` says, without simulating, whether the settings can go together."""
        self.ranges = ranges
        self._accepts = accepts
        self._lows = np.array([one.low for one in ranges])
        self._widths = np.array([one.high - one.low for one in ranges])
        self._is_whole = np.array([one.is_whole for one in ranges])
        self._validity: dict[Point, bool] = {}

    def point(self, shares: Floats) -> Point:
        return tuple(one.value(share) for one, share in zip(self.ranges, shares, strict=True))

    def shares(self, points: Sequence[Point]) -> Floats:
        return (np.reshape(points, (-1, len(self.ranges))) - self._lows) / self._widths

    def snapped(self, shares: Floats) -> Floats:
        """With the whole-number settings at whole numbers."""
        return np.where(self._is_whole, np.round(shares * self._widths) / self._widths, shares)

    def is_valid(self, point: Point) -> bool:
        if point not in self._validity:
            self._validity[point] = self._accepts(point)
        return self._validity[point]

    def rule_out(self, point: Point) -> None:
        self._validity[point] = False

    def validity_guess(self) -> Callable[[Floats], Bools]:
        """A function of shares, which goes by the nearest point that has been checked."""
        known, is_valid = self.shares(list(self._validity)), np.array(list(self._validity.values()))
        return lambda shares: is_valid[cdist(shares, known).argmin(axis=1)]

    def nearest_valid(self, shares: Floats) -> Point:
        """This point, or else the edge of what is valid on the way from it to the nearest valid one."""
        if self.is_valid(self.point(shares)):
            return self.point(shares)
        valid = self.shares([point for point, is_valid in self._validity.items() if is_valid])
        inside, outside = valid[cdist([shares], valid).argmin()], shares
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.is_valid(self.point(middle)) else (inside, middle)
        return self.point(inside)

    def spread(self, count: int) -> list[Point]:
        """Up to so many valid points, evenly spread. Some lie on the bounds, where the best often does."""
        points: dict[Point, None] = {}
        for shares in qmc.Sobol(len(self.ranges), seed=0).random(_MOST_DRAWS):
            point = self.point(np.clip(1.1 * shares - 0.05, 0, 1))
            if self.is_valid(point):
                points[point] = None
            if len(points) == count:
                break
        return list(points)
