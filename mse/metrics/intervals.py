"""One-sided confidence bounds on the true value of a metric.

A value plus or minus two standard errors misleads for rare events, for skewed amounts and for the highest of many noisy
values, and knows nothing of replicates that failed. So each kind of summary has its own bound, and they nest as the
summaries do.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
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
    def incomplete(self) -> int:
        """How many replicates miss a value that could matter."""
        return int((self.lows != self.highs).any(axis=1).sum())

    def columns(self, chosen: slice | np.ndarray) -> "Sample":
        return self._replace(values=self.values[:, chosen], lows=self.lows[:, chosen], highs=self.highs[:, chosen])

    def facing(self, side: int) -> tuple[Floats, float]:
        """The values and their end, negated for the lower side so that every bound is an upper bound."""
        return (self.highs, self.ends[1]) if side == UPPER else (-self.lows, -self.ends[0])


def _bound_with_unseen(values: Floats, unseen: float, error_rate: float, growth: float) -> float:
    """An upper bound on a mean, which allows for one more replicate at the value `unseen`.

    It is a quantile of the mean of all n + 1 under flat Dirichlet weights (Gaffke's bound), taken from the beta
    distribution of the same range, mean and variance. For values of 0 and 1 that is Clopper and Pearson's exact bound.
    """
    from scipy.special import betaincinv

    lowest = values.min()
    if growth == inf or unseen <= lowest:
        return float(values.mean())
    scaled = (values - lowest) / (unseen - lowest)
    n = len(values) * growth
    mean = (n * scaled.mean() + 1) / (n + 1)
    variance = (n * np.mean((scaled - mean) ** 2) + (1 - mean) ** 2) / ((n + 1) * (n + 2))
    size = mean * (1 - mean) / variance - 1
    return float(lowest + (unseen - lowest) * betaincinv(mean * size, (1 - mean) * size, 1 - error_rate))


@dataclass(frozen=True, eq=False)
class MeanBounds:
    sample: Sample

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        values, end = self.sample.facing(side)
        return side * min(self._upper(values.mean(axis=1), end, error_rate, growth), end)

    def _upper(self, values: Floats, end: float, error_rate: float, growth: float) -> float:
        from scipy.special import stdtrit

        mean = float(values.mean())
        if growth == inf or not isfinite(mean):
            return mean
        if self.sample.is_probability or (self.sample.by_chance and isfinite(end) and _mostly_tied(values)):
            return _bound_with_unseen(values, end, error_rate, growth)
        if len(values) < 2:
            return end
        if (sd := float(values.std(ddof=1))) <= 1e-12 * abs(mean):
            return float(values.max())
        n = len(values) * growth
        student = mean + stdtrit(n - 1, 1 - error_rate) * sd / sqrt(n)
        # A sample from a long tail mostly lacks the values that matter, so the more skewed, the further the unseen one.
        # A small sample cannot show that it is not skewed.
        skewness = max(float(np.mean(((values - mean) / sd) ** 3)), 10 / n)
        unseen = min(values.max() + min(skewness, 1.5) * (values.max() - mean), end)
        return max(student, _bound_with_unseen(values, unseen, error_rate, growth))


def _mostly_tied(values: Floats) -> bool:
    """As a constant catch is. Only a rare event moves such a mean, so its spread says nothing of what was not seen."""
    return bool(np.isclose(values, np.median(values), rtol=1e-6, atol=1e-6 * np.abs(values).max()).mean() > 0.5)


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
            return _bound_with_unseen(beyond, 1.0, error_rate, growth) <= allowed

        candidates = np.unique(values)
        first = bisect_left(candidates, True, key=suffices)
        return side * (float(candidates[first]) if first < len(candidates) else end)


@dataclass(frozen=True, eq=False)
class ExtremeBounds:
    """Of the highest of several values (`side` is UPPER), or the lowest.

    The highest is below a number only if the truly highest one is, so that bound needs no allowance. It is above a
    number if any one is, and each has its chance to seem so: there the error rate is shared out (Bonferroni).
    """

    parts: Sequence[Bounds]
    side: int

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        rate = error_rate if side == self.side else error_rate / len(self.parts)
        return self.side * max(self.side * part.bound(side, rate, growth) for part in self.parts)


@dataclass(frozen=True, eq=False)
class SumBounds:
    """As if the parts all erred together. On common random numbers they nearly do, and their biases always add up."""

    parts: Sequence[Bounds]
    weights: Sequence[float]

    def bound(self, side: int, error_rate: float, growth: float) -> float:
        pairs = zip(self.parts, self.weights, strict=True)
        return sum(weight * part.bound(side if weight > 0 else -side, error_rate, growth) for part, weight in pairs)


def of_weighted_sum(parts: Sequence[Bounds], weights: Sequence[float]) -> Bounds:
    """A weighted mean of means is itself a mean, of each replicate's weighted values."""
    samples = [part.sample for part in parts if isinstance(part, MeanBounds)]
    if len(samples) < len(parts) or min(weights) < 0 or abs(sum(weights) - 1) > 1e-9:
        return SumBounds(parts, weights)

    def weighted(arrays: list[Floats]) -> Floats:
        return np.average([array.mean(axis=1, keepdims=True) for array in arrays], axis=0, weights=weights)

    combined = samples[0]._replace(
        values=weighted([sample.values for sample in samples]),
        lows=weighted([sample.lows for sample in samples]),
        highs=weighted([sample.highs for sample in samples]),
        by_chance=any(sample.by_chance for sample in samples),
    )
    return MeanBounds(combined)
