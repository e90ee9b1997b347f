"""One-sided confidence bounds on the true value of a metric.

A value plus or minus two standard errors misleads for rare events, for skewed amounts and for the highest of many noisy
values, and knows nothing of replicates that failed. So each kind of summary has its own bound, and they nest as the
summaries do.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf, isfinite, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from mse.base.types import Floats

LOWER, UPPER = -1, 1
ERROR_RATE = 0.025
"""On each side."""


class Bounds(Protocol):
    def bound(self, side: int, error_rate: float, growth: float) -> float:
        """A number that the true value lies beyond, on this side, in at most `error_rate` of runs.

        `growth` asks what it would be with that many times the replicates, if they were like these. With an infinite
        growth, all that is left is the doubt over missing values.
        """


class Sample(NamedTuple):
    """A metric's values before they are summarised over replicates. Arrays are (replicate, one or more values)."""

    values: Floats
    """NaN where there is none."""
    lows: Floats
    highs: Floats
    """The values, with whatever is missing as low, or as high, as it could be."""
    ends: tuple[float, float] = (-inf, inf)
    """The lowest and highest that a value can be."""
    is_probability: bool = False
    by_chance: bool = True
    """False if the replicates are all one and the same."""

    @classmethod
    def of(cls, values: Floats, ends: tuple[float, float] = (-inf, inf), is_probability: bool = False) -> "Sample":
        lows, highs = (np.where(np.isnan(values), end, values) for end in ends)
        return cls(values, lows, highs, ends, is_probability)

    @property
    def is_whole(self) -> bool:
        """Whether it is known to lack nothing."""
        return self.lows is self.values is self.highs

    @property
    def incomplete(self) -> int:
        """How many replicates miss a value that could matter."""
        return 0 if self.is_whole else int((self.lows != self.highs).any(axis=1).sum())

    def columns(self, chosen: slice | np.ndarray) -> "Sample":
        values = self.values[:, chosen]
        if self.is_whole:
            return self._replace(values=values, lows=values, highs=values)
        return self._replace(values=values, lows=self.lows[:, chosen], highs=self.highs[:, chosen])

    def facing(self, side: int) -> tuple[Floats, float]:
        """The values and their end, negated for the lower side so that every bound is an upper bound."""
        return (self.highs, self.ends[1]) if side == UPPER else (-self.lows, -self.ends[0])


class _Moments(NamedTuple):
    """All that a bound on a mean needs of the replicates' values."""

    size: int
    mean: float
    variance: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, values: Floats) -> "_Moments":
        count, lowest, highest = len(values), float(values.min()), float(values.max())
        mean = float(values.sum()) / count
        if lowest == highest or not isfinite(mean):
            return cls(count, mean, 0.0, lowest, highest)
        return cls(count, mean, float(np.square(values - mean).sum()) / count, lowest, highest)

    def negated(self) -> "_Moments":
        return _Moments(self.size, -self.mean, self.variance, -self.highest, -self.lowest)


@lru_cache(maxsize=4096)
def _bound_with_unseen(values: _Moments, unseen: float, error_rate: float, growth: float) -> float:
    """An upper bound on a mean, which allows for one more replicate at the value `unseen`.

    It is a quantile of the mean of all n + 1 under flat Dirichlet weights (Gaffke's bound), taken from the beta
    distribution of the same range, mean and variance. For values of 0 and 1 that is Clopper and Pearson's exact bound.
    """
    from scipy.special import betaincinv

    span = unseen - values.lowest
    if growth == inf or span <= 0:
        return values.mean
    n, seen = values.size * growth, max(values.mean - values.lowest, 0.0) / span
    mean = (n * seen + 1) / (n + 1)
    variance = (n * (values.variance / span / span + (seen - mean) ** 2) + (1 - mean) ** 2) / ((n + 1) * (n + 2))
    size = mean * (1 - mean) / variance - 1
    return float(values.lowest + span * betaincinv(mean * size, (1 - mean) * size, 1 - error_rate))


@dataclass(frozen=True)
class CountBounds:
    """Of the probability of an event that each replicate has or has not. Equal counts compare equal."""

    events: int
    replicates: int

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        share = self.events / self.replicates
        lowest, highest = float(share == 1), float(share > 0)
        ends, unseen = ((lowest, highest), 1.0) if side == UPPER else ((-highest, -lowest), -0.0)
        values = _Moments(self.replicates, side * share, share * (1 - share), *ends)
        return side * min(_bound_with_unseen(values, unseen, error_rate, growth), unseen)


@dataclass(frozen=True, eq=False)
class MeanBounds:
    sample: Sample
    _sides: dict[int, "_UpperBound"] = field(default_factory=dict)

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        if side not in self._sides:
            opposite = self._sides.get(-side) if self.sample.is_whole else None
            self._sides[side] = _UpperBound(self.sample, side, opposite)
        return side * self._sides[side].at(error_rate, growth)


class _UpperBound:
    """One side of a mean. A verdict asks for it many times, so what does not change is found once."""

    def __init__(self, sample: Sample, side: int, opposite: "_UpperBound | None") -> None:
        """`opposite` is the other side, if that has the same values."""
        by_year, self._end = sample.facing(side)
        values = _row_means(by_year)[:, 0]
        moments = _Moments.of(values) if opposite is None else opposite._moments.negated()
        self._moments: _Moments = moments
        has_rare_end = sample.by_chance and isfinite(self._end)
        self._may_be_rare: bool = sample.is_probability or (has_rare_end and _mostly_tied(values))
        self._sd = sqrt(moments.variance * moments.size / max(moments.size - 1, 1))
        self._skewness: float = 0.0
        if opposite is not None and not opposite._may_be_rare:
            self._skewness = -opposite._skewness
        elif self._sd > 0 and not self._may_be_rare:
            self._skewness = float((((values - moments.mean) / self._sd) ** 3).sum()) / moments.size

    def at(self, error_rate: float, growth: float) -> float:
        return min(self._unlimited(error_rate, growth), self._end)

    def _unlimited(self, error_rate: float, growth: float) -> float:
        values = self._moments
        if growth == inf or not isfinite(values.mean):
            return values.mean
        if self._may_be_rare:
            return _bound_with_unseen(values, self._end, error_rate, growth)
        if values.size < 2:
            return self._end
        if self._sd <= 1e-12 * abs(values.mean):
            return values.highest
        n = values.size * growth
        student = values.mean + student_quantile(n - 1, error_rate) * self._sd / sqrt(n)
        # A sample from a long tail mostly lacks the values that matter, so the more skewed, the further the unseen one.
        # A small sample cannot show that it is not skewed.
        skewness = min(max(self._skewness, 10 / n), 1.5)
        unseen = min(values.highest + skewness * (values.highest - values.mean), self._end)
        return max(student, _bound_with_unseen(values, unseen, error_rate, growth))


@lru_cache(maxsize=256)
def student_quantile(degrees_of_freedom: float, error_rate: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 1 - error_rate))


def _mostly_tied(values: Floats) -> bool:
    """As a constant catch is. Only a rare event moves such a mean, so its spread says nothing of what was not seen."""
    ordered, count = np.sort(values), len(values)
    median, largest = float(ordered[count // 2] + ordered[(count - 1) // 2]) / 2, max(-ordered[0], ordered[-1])
    if not isfinite(largest):  # nor is the mean, then
        return False
    return bool(2 * np.count_nonzero(np.abs(ordered - median) <= 1e-6 * (largest + abs(median))) > count)


@dataclass(frozen=True, eq=False)
class QuantileBounds:
    """The nearest value beyond which the share is shown to be small enough.

    With one value to a replicate these are the exact bounds from order statistics.
    """

    samples: Sequence[Sample]
    weights: Sequence[float]
    """Of samples that are pooled. Replicate i is one unit, in all of them."""
    level: float

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        values, (end, *_) = zip(*(sample.facing(side) for sample in self.samples), strict=True)
        allowed = 1 - self.level if side == UPPER else self.level
        growth = growth if any(sample.by_chance for sample in self.samples) else inf

        def suffices(candidate: float) -> bool:
            beyond = np.average([(own > candidate).mean(axis=1) for own in values], axis=0, weights=self.weights)
            return _bound_with_unseen(_Moments.of(beyond), 1.0, error_rate, growth) <= allowed

        candidates = np.unique(values)
        first = bisect_left(candidates, True, key=suffices)
        return side * (float(candidates[first]) if first < len(candidates) else end)


@dataclass(frozen=True)
class ExtremeBounds:
    """Of the highest of several values (`side` is UPPER), or the lowest.

    The highest is below a number only if the truly highest one is, so that bound needs no allowance. It is above a
    number if any one is, and each has its chance to seem so: there the error rate is shared out (Bonferroni).
    """

    parts: tuple[Bounds, ...]
    """Those that can give the bound, each once."""
    side: int
    count: int
    """Of all the values."""

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        rate = error_rate if side == self.side else error_rate / self.count
        return self.side * max(self.side * part.bound(side, rate, growth) for part in self.parts)


@dataclass(frozen=True, eq=False)
class SumBounds:
    """As if the parts all erred together. On common random numbers they nearly do, and their biases always add up."""

    parts: Sequence[Bounds]
    weights: Sequence[float]

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        pairs = zip(self.parts, self.weights, strict=True)
        return sum(weight * part.bound(side if weight > 0 else -side, error_rate, growth) for part, weight in pairs)


def _row_means(values: Floats) -> Floats:
    return values if values.shape[1] == 1 else values.sum(axis=1, keepdims=True) / values.shape[1]


def of_weighted_sum(parts: Sequence[Bounds], weights: Sequence[float]) -> Bounds:
    """A weighted mean of means is itself a mean, of each replicate's weighted values."""
    samples = [part.sample for part in parts if isinstance(part, MeanBounds)]
    if len(samples) < len(parts) or min(weights) < 0 or abs(sum(weights) - 1) > 1e-9:
        merged: dict[Bounds, float] = {}
        for part, weight in zip(parts, weights, strict=True):
            merged[part] = merged.get(part, 0.0) + weight
        return SumBounds(parts, weights) if min(weights) < 0 else SumBounds(list(merged), list(merged.values()))

    def weighted(arrays: list[Floats]) -> Floats:
        return np.average([_row_means(array) for array in arrays], axis=0, weights=weights)

    combined = samples[0]._replace(
        values=weighted([sample.values for sample in samples]),
        lows=weighted([sample.lows for sample in samples]),
        highs=weighted([sample.highs for sample in samples]),
        by_chance=any(sample.by_chance for sample in samples),
    )
    return MeanBounds(combined)
