"""Summaries over replicates, with Monte Carlo errors that carry through differences, means and worst cases.

Replicate i has the same random numbers in every cell, so errors are kept by replicate and combined before they are
squared. For means that is exact. Quantiles and extremes use a multiplier bootstrap with one set of draws for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np

from mse.base.types import Floats
from mse.metrics import intervals
from mse.metrics.intervals import ERROR_RATE, LOWER, UPPER, Bounds, Sample

_DRAWS = 1000
_GROUPS = 1000  # more replicates than this share multipliers in groups, so that memory does not grow
_NARROWING = 0.4  # errors of 30 equal risks are then 1.25 times their spread; of one just ahead, 0.8 times
_NEIGHBOURS = 5
_LEAST_SCALE = 0.7  # among tied values the slope is 0, yet the quantile may still move


@dataclass(frozen=True, eq=False)
class Summary:
    value: float
    replicates: int
    """How many it rests on."""
    draws: Floats
    """Simulated Monte Carlo errors."""
    bounds: Bounds
    incomplete: int = 0
    """How many replicates failed, or lack a value."""
    influence: Floats | None = None
    """Each replicate's part of the error, where the summary is linear in them."""
    luck: Floats | None = None
    """Of an extreme: in each draw, how far the value lies above a second, independent look at what was chosen."""

    @property
    def se(self) -> float:
        if self.replicates < 2 or np.isnan(self.value):
            return np.nan
        return float(np.std(self.draws) if self.influence is None else np.linalg.norm(self.influence))

    @property
    def bias(self) -> float:
        """How much too high a highest value is, or (below 0) a lowest too low.

        It is right on average where the candidates are truly alike or far apart, and otherwise somewhat too large.
        """
        return 0.0 if self.luck is None else float(np.mean(self.luck))

    def interval(self, growth: float = 1.0) -> tuple[float, float]:
        """The 95% interval of the true value, whatever the missing values are, with `growth` times the replicates."""
        if np.isnan(self.value) or (growth == inf and not self.incomplete):
            return self.value, self.value
        lower, upper = (self.bounds.bound(side, ERROR_RATE, growth) for side in (LOWER, UPPER))
        return min(lower, self.value), max(upper, self.value)

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest that the value could be, had nothing been missing."""
        return self.interval(inf)


def _luck(summary: Summary) -> Floats:
    return summary.draws if summary.luck is None else summary.luck


def _undefined() -> Summary:
    return Summary(np.nan, 0, np.zeros(_DRAWS), intervals.SumBounds([], []))


@lru_cache(maxsize=1)
def multipliers(replicates: int) -> Floats:
    """Of the bootstrap, as (replicate or group of them, draw)."""
    normals = np.random.default_rng(0).standard_normal((min(replicates, _GROUPS), _DRAWS))
    return normals - normals.mean(axis=1, keepdims=True)  # so that a summary without a choice has no bias


def mean(sample: Sample) -> Summary:
    """The mean of all its values."""
    values = sample.values
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    n = int(np.count_nonzero(counts))
    if n == 0:
        return _undefined()
    found = values[known]
    value = float(found[0] if found.min() == found.max() else found.mean())  # a constant has no rounding error
    influence = np.where(known, values - value, 0.0).sum(axis=1) / counts.sum() * np.sqrt(n / max(n - 1, 1))
    grouped = np.bincount(np.arange(len(values)) % _GROUPS, influence)
    draws = grouped @ multipliers(len(values))
    return Summary(value, n, draws, intervals.MeanBounds(sample), sample.incomplete, influence)


def quantile(sample: Sample, level: float) -> Summary:
    """A quantile of all its values."""
    return pooled_quantile([sample], [1.0], level)


def _ranked(values: Sequence[Floats], weights: Sequence[float]) -> tuple[Floats, Floats]:
    """All values in order, and their ranks from 0 to 1. Each array's values share its weight."""
    if len(values) == 1:
        return np.sort(values[0]), np.linspace(0, 1, len(values[0]))
    pooled = np.concatenate(values)
    order = np.argsort(pooled, kind="stable")
    sizes = [len(own) for own in values]
    each = np.repeat(np.divide(weights, sizes), sizes)[order]
    middles = np.cumsum(each) - each / 2
    return pooled[order], (middles - middles[0]) / (middles[-1] - middles[0])


def pooled_quantile(samples: Sequence[Sample], weights: Sequence[float], level: float) -> Summary:
    """A quantile of the mixture of samples that share their replicates, with weights that sum to 1.

    Its error is that of the share of values below it, read back through the quantile function (Woodruff's method).
    """
    known = [sample.values[~np.isnan(sample.values)] for sample in samples]
    if not all(own.size for own in known):
        return _undefined()
    ordered, ranks = _ranked(known, weights)
    value = float(np.interp(level, ranks, ordered))
    below, tied = np.dot(weights, [[np.mean(own < value), np.mean(own == value)] for own in known])
    part_of_ties = np.clip((level - below) / tied, 0, 1) if tied else 0.0

    def share_below(values: Floats) -> Summary:
        return mean(Sample.of(np.where(np.isnan(values), np.nan, (values < value) + part_of_ties * (values == value))))

    share = weighted_sum([share_below(sample.values) for sample in samples], weights)

    def error(of_share: Floats) -> Floats:
        """A share's error shrinks towards 0 and 1, and is even on the arcsine scale."""
        angle = np.arcsin(np.sqrt(level)) - of_share / (2 * np.sqrt(level * (1 - level)))
        return np.interp(np.sin(np.clip(angle, 0, np.pi / 2)) ** 2, ranks, ordered) - value

    draws = error(share.draws)
    if draws.std() > 0:  # far draws reach into a tail and misstate the spread; the slope within one error does not
        near = np.ptp(error(np.array([-1, 1]) * share.draws.std())) / 2
        draws *= np.clip(near / draws.std(), _LEAST_SCALE, 1 / _LEAST_SCALE)
    if share.se < 1e-12 and not tied:
        draws = _error_in_gap(np.hstack([sample.values for sample in samples]), value)
    bounds = intervals.QuantileBounds(samples, weights, level)
    return Summary(value, share.replicates, draws, bounds, sum(sample.incomplete for sample in samples))


def _error_in_gap(values: Floats, value: float) -> Floats:
    """Of a quantile that parts every replicate's values alike, as a median parts two distant operating models.

    It lies halfway between two extremes. Each has about a Gumbel distribution, whose scale shows in the spacing of
    the replicates that come next. For short tails this errs on the large side.
    """
    draws = np.zeros(_DRAWS)
    for side in (LOWER, UPPER):
        distances = side * (values - value)
        nearest = np.where(distances > 0, distances, inf).min(axis=1)
        first = np.sort(nearest[nearest < inf])[:_NEIGHBOURS]
        if len(first) > 1:
            scale = np.mean(np.arange(1, len(first)) * np.diff(first))
            draws += scale * np.pi / np.sqrt(6) / 2 * multipliers(len(values))[nearest.argmin() % _GROUPS]
    return draws


def weighted_sum(summaries: Sequence[Summary], weights: Sequence[float]) -> Summary:
    used = [(summary, weight) for summary, weight in zip(summaries, weights, strict=True) if weight != 0]
    if not used:
        return _undefined()
    influences = [weight * summary.influence for summary, weight in used if summary.influence is not None]
    has_extreme = any(summary.luck is not None for summary, _ in used)
    first = used[0][0].value
    total = round(sum(weight for _, weight in used), 12)
    return Summary(
        value=first * total + sum(weight * (summary.value - first) for summary, weight in used),  # exact if all equal
        replicates=min(summary.replicates for summary, _ in used),
        draws=np.sum([weight * summary.draws for summary, weight in used], axis=0),
        bounds=intervals.of_weighted_sum([summary.bounds for summary, _ in used], [weight for _, weight in used]),
        incomplete=sum(summary.incomplete for summary, _ in used),
        influence=np.sum(influences, axis=0) if len(influences) == len(used) else None,
        luck=np.sum([weight * _luck(summary) for summary, weight in used], axis=0) if has_extreme else None,
    )


def difference(summary: Summary, baseline: Summary) -> Summary:
    return weighted_sum([summary, baseline], [1.0, -1.0])


def extreme(summaries: Sequence[Summary], highest: bool) -> Summary:
    """The highest or lowest. Its error allows for another having come first by chance.

    A value plus a draw and the same value less that draw are independent, like two halves of the replicates. Choosing
    by the one and reading off the other shows how much of the extreme is luck.
    """
    if not summaries or any(np.isnan(summary.value) for summary in summaries):
        return _undefined()
    side = UPPER if highest else LOWER
    chosen = max(summaries, key=lambda summary: side * summary.value)
    gaps = np.array([[summary.value - chosen.value] for summary in summaries])
    errors = np.array([summary.draws for summary in summaries])
    luck = np.array([_luck(summary) for summary in summaries])
    winners = np.argmax(side * (gaps + errors), axis=0), np.arange(_DRAWS)
    # A probability of 0 would cut normal draws short, though a count of events varies no less for being rare.
    moving = [one is chosen or one.draws.any() or one.value != (0 if highest else 1) for one in summaries]
    # Noise alone spreads equal candidates apart, so each gap is narrowed by a part of its own error.
    narrowed = np.minimum(side * gaps + _NARROWING * (errors - chosen.draws).std(axis=1, keepdims=True), 0)
    draws = side * np.max((narrowed + side * errors)[moving], axis=0)
    return Summary(
        value=chosen.value,
        replicates=min(summary.replicates for summary in summaries),
        draws=draws,
        bounds=intervals.ExtremeBounds([summary.bounds for summary in summaries], side),
        incomplete=max(summary.incomplete for summary in summaries),
        influence=chosen.influence if np.array_equal(draws, chosen.draws) else None,
        luck=(luck - gaps)[winners],
    )
