"""Summaries over replicates, with Monte Carlo errors that carry through differences, means and worst cases.

Replicate i has the same random numbers in every cell, so errors are kept by replicate and combined before they are
squared. For means that is exact. Quantiles and extremes use a multiplier bootstrap with one set of draws for all.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import inf, isnan, sqrt
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.metrics import intervals
from mse.metrics.intervals import ERROR_RATE, LOWER, UPPER, Bounds, Sample

_DRAWS = 1000
_NO_DRAWS = np.broadcast_to(0.0, _DRAWS)
_GROUPS = 1000  # more replicates than this share multipliers in groups, so that memory does not grow
_NARROWING = 0.4  # errors of 30 equal risks are then 1.25 times their spread; of one just ahead, 0.8 times
_NEIGHBOURS = 5
_LEAST_SCALE = 0.7  # among tied values the slope is 0, yet the quantile may still move


class Errors(NamedTuple):
    draws: Floats
    """Simulated Monte Carlo errors."""
    influence: Floats | None = None
    """Each replicate's part of the error, where the summary is linear in them."""
    luck: Floats | None = None
    """Of an extreme: in each draw, how far the value lies above a second, independent look at what was chosen."""


@dataclass(frozen=True, eq=False)
class Summary:
    value: float
    replicates: int
    """How many it rests on."""
    find_errors: Callable[[], Errors]
    """They cost most, and some summaries are wanted only for their value."""
    bounds: Bounds
    incomplete: int = 0
    """How many replicates failed, or lack a value."""

    @cached_property
    def _errors(self) -> Errors:
        return self.find_errors()

    @property
    def draws(self) -> Floats:
        return self._errors.draws

    @property
    def influence(self) -> Floats | None:
        return self._errors.influence

    @property
    def luck(self) -> Floats | None:
        return self._errors.luck

    @cached_property
    def se(self) -> float:
        if self.replicates < 2 or isnan(self.value):
            return np.nan
        return float(self.draws.std()) if self.influence is None else sqrt(self.influence @ self.influence)

    @cached_property
    def bias(self) -> float:
        """How much too high a highest value is, or (below 0) a lowest too low.

        It is right on average where the candidates are truly alike or far apart, and otherwise somewhat too large.
        """
        return 0.0 if self.luck is None else float(np.mean(self.luck))

    def interval(self, growth: float = 1.0) -> tuple[float, float]:
        """The 95% interval of the true value, whatever the missing values are, with `growth` times the replicates."""
        if isnan(self.value) or (growth == inf and not self.incomplete):
            return self.value, self.value
        lower, upper = self.bounds.bound(LOWER, ERROR_RATE, growth), self.bounds.bound(UPPER, ERROR_RATE, growth)
        return min(lower, self.value), max(upper, self.value)

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest that the value could be, had nothing been missing."""
        return self.interval(inf)


def _luck(summary: Summary) -> Floats:
    return summary.draws if summary.luck is None else summary.luck


def _undefined() -> Summary:
    return Summary(np.nan, 0, lambda: Errors(_NO_DRAWS), intervals.SumBounds([], []))


@lru_cache(maxsize=1)
def multipliers(replicates: int) -> Floats:
    """Of the bootstrap, as (replicate or group of them, draw)."""
    normals = np.random.default_rng(0).standard_normal((min(replicates, _GROUPS), _DRAWS))
    return normals - normals.mean(axis=1, keepdims=True)  # so that a summary without a choice has no bias


def _draws_of(influence: Floats) -> Floats:
    """From (..., replicate) to (..., draw)."""
    replicates = influence.shape[-1]
    if replicates > _GROUPS:
        padded = np.pad(influence, [(0, 0)] * (influence.ndim - 1) + [(0, -replicates % _GROUPS)])
        influence = padded.reshape(*influence.shape[:-1], -1, _GROUPS).sum(axis=-2)
    return influence @ multipliers(replicates)


def mean(sample: Sample) -> Summary:
    """The mean of all its values."""
    values = sample.values
    known = None if sample.is_whole else ~np.isnan(values)
    found = values.ravel() if known is None else values[known]
    n = len(values) if known is None else int(np.count_nonzero(known.any(axis=1)))
    if not found.size:
        return _undefined()
    is_constant = found.min() == found.max()
    value = float(found[0]) if is_constant else float(found.sum()) / found.size  # a constant has no rounding error

    def errors() -> Errors:
        if is_constant:
            return Errors(_NO_DRAWS, np.zeros(len(values)))
        departures = values - value if known is None else np.where(known, values - value, 0.0)
        influence = departures.sum(axis=1) / found.size * sqrt(n / max(n - 1, 1))
        return Errors(_draws_of(influence), influence)

    return Summary(value, n, errors, intervals.MeanBounds(sample), sample.incomplete)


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
        draws = draws * np.clip(near / draws.std(), _LEAST_SCALE, 1 / _LEAST_SCALE)
    if share.se < 1e-12 and not tied:
        draws = _error_in_gap(np.hstack([sample.values for sample in samples]), value)
    bounds = intervals.QuantileBounds(samples, weights, level)
    return Summary(value, share.replicates, lambda: Errors(draws), bounds, sum(sample.incomplete for sample in samples))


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

    def errors() -> Errors:
        influences = [weight * summary.influence for summary, weight in used if summary.influence is not None]
        has_extreme = any(summary.luck is not None for summary, _ in used)
        return Errors(
            draws=_total((summary.draws, weight) for summary, weight in used),
            influence=np.sum(influences, axis=0) if len(influences) == len(used) else None,
            luck=_total((_luck(summary), weight) for summary, weight in used) if has_extreme else None,
        )

    first = used[0][0].value
    total = round(sum(weight for _, weight in used), 12)
    return Summary(
        value=first * total + sum(weight * (summary.value - first) for summary, weight in used),  # exact if all equal
        replicates=min(summary.replicates for summary, _ in used),
        find_errors=errors,
        bounds=intervals.of_weighted_sum([summary.bounds for summary, _ in used], [weight for _, weight in used]),
        incomplete=sum(summary.incomplete for summary, _ in used),
    )


def _total(weighted: Iterable[tuple[Floats, float]]) -> Floats:
    return sum((weight * draws for draws, weight in weighted if draws is not _NO_DRAWS), _NO_DRAWS)


def difference(summary: Summary, baseline: Summary) -> Summary:
    return weighted_sum([summary, baseline], [1.0, -1.0])


def extreme(summaries: Sequence[Summary], highest: bool) -> Summary:
    """The highest or lowest. Its error allows for another having come first by chance."""
    if not summaries or any(isnan(summary.value) for summary in summaries):
        return _undefined()
    side = UPPER if highest else LOWER
    values = np.array([summary.value for summary in summaries])
    chosen = summaries[(side * values).argmax()]

    def errors() -> Errors:
        draws = np.array([summary.draws for summary in summaries])
        has_luck = any(summary.luck is not None for summary in summaries)
        luck = np.array([_luck(summary) for summary in summaries]) if has_luck else draws
        return _errors_of_extreme(values, draws, luck, side, chosen.influence)

    return Summary(
        value=chosen.value,
        replicates=min(summary.replicates for summary in summaries),
        find_errors=errors,
        bounds=intervals.ExtremeBounds(tuple(dict.fromkeys(one.bounds for one in summaries)), side, len(summaries)),
        incomplete=max(summary.incomplete for summary in summaries),
    )


def extreme_probability(events: Floats, highest: bool) -> Summary:
    """The `extreme` of the `mean` of each year, for events (replicate, year) that are all 0 or 1, and much faster."""
    side, (n, years) = UPPER if highest else LOWER, events.shape
    counts = events.sum(axis=0)
    count = int(counts.max() if highest else counts.min())

    def errors() -> Errors:
        distinct = list({year.tobytes(): year for year in events.T}.values())  # equal years win or lose together
        values = np.sum(distinct, axis=1) / n
        influences = (distinct - values[:, None]) / n * sqrt(n / max(n - 1, 1))
        draws = _draws_of(influences)
        if len(distinct) == 1:
            return Errors(draws[0], influences[0], draws[0])
        return _errors_of_extreme(values, draws, draws, side, influences[(side * values).argmax()])

    return Summary(count / n, n, errors, intervals.ExtremeBounds((intervals.CountBounds(count, n),), side, years))


def _errors_of_extreme(values: Floats, errors: Floats, luck: Floats, side: int, influence: Floats | None) -> Errors:
    """`errors` and `luck` are (candidate, draw), and `influence` is that of the one that is chosen.

    A value plus a draw and the same value less that draw are independent, like two halves of the replicates. Choosing
    by the one and reading off the other shows how much of the extreme is luck.
    """
    chosen = (side * values).argmax()
    gaps = values - values[chosen]
    facing = errors if side == UPPER else -errors
    winners = (facing + side * gaps[:, None]).argmax(axis=0)
    # A probability of 0 would cut normal draws short, though a count of events varies no less for being rare.
    moving = errors.any(axis=1) | (values != (0 if side == UPPER else 1))
    moving[chosen] = True
    # Noise alone spreads equal candidates apart, so each gap is narrowed by a part of its own error.
    narrowed = np.minimum(side * gaps + _NARROWING * (errors - errors[chosen]).std(axis=1), 0)
    draws = side * (narrowed[moving, None] + facing[moving]).max(axis=0)
    is_linear = np.array_equal(draws, errors[chosen])
    return Errors(draws, influence if is_linear else None, luck[winners, np.arange(_DRAWS)] - gaps[winners])
