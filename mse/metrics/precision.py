"""Summaries over replicates, with Monte Carlo errors that carry through differences, means and worst cases.

Replicate i has the same random numbers in every cell, so errors are kept by replicate and combined before they are
squared. For means that is exact. Quantiles and extremes use a multiplier bootstrap with one set of draws for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mse.base.types import Floats

_DRAWS = 1000
_GROUPS = 1000  # more replicates than this share multipliers in groups, so that memory does not grow


@dataclass(frozen=True, eq=False)
class Summary:
    value: float
    replicates: int
    """How many it rests on."""
    draws: Floats
    """Simulated Monte Carlo errors."""
    influence: Floats | None = None
    """Each replicate's part of the error, where the summary is linear in them."""

    @property
    def se(self) -> float:
        if self.replicates < 2 or np.isnan(self.value):
            return np.nan
        return float(np.std(self.draws) if self.influence is None else np.linalg.norm(self.influence))


def _undefined() -> Summary:
    return Summary(np.nan, 0, np.zeros(_DRAWS))


@lru_cache(maxsize=1)
def _multipliers(groups: int) -> Floats:
    return np.random.default_rng(0).standard_normal((groups, _DRAWS))


def mean(values: Floats) -> Summary:
    """The mean of (replicate, any number of values), leaving NaN out."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    n = int(np.count_nonzero(counts))
    if n == 0:
        return _undefined()
    found = values[known]
    value = float(found[0] if found.min() == found.max() else found.mean())  # a constant has no rounding error
    influence = np.where(known, values - value, 0.0).sum(axis=1) / counts.sum() * np.sqrt(n / max(n - 1, 1))
    grouped = np.bincount(np.arange(len(values)) % _GROUPS, influence)
    return Summary(value, n, grouped @ _multipliers(len(grouped)), influence)


def quantile(values: Floats, level: float) -> Summary:
    """A quantile of (replicate, any number of values), leaving NaN out.

    Its error is that of the share of values below it, read back through the quantile function (Woodruff's method).
    """
    known = ~np.isnan(values)
    ordered = np.sort(values[known])
    if not ordered.size:
        return _undefined()
    ranks = np.linspace(0, 1, len(ordered))
    value = float(np.interp(level, ranks, ordered))
    below, tied = values < value, values == value
    part_of_ties = np.clip((level * len(ordered) - below.sum()) / max(tied.sum(), 1), 0, 1)
    share = mean(np.where(known, below + part_of_ties * tied, np.nan))
    return Summary(value, share.replicates, np.interp(level - share.draws, ranks, ordered) - value)


def weighted_sum(summaries: Sequence[Summary], weights: Sequence[float]) -> Summary:
    used = [(summary, weight) for summary, weight in zip(summaries, weights, strict=True) if weight != 0]
    if not used:
        return _undefined()
    influences = [weight * summary.influence for summary, weight in used if summary.influence is not None]
    values, total = [summary.value for summary, _ in used], sum(weight for _, weight in used)
    return Summary(
        values[0] * round(total, 12) + sum(w * (s.value - values[0]) for s, w in used),  # exact if all are equal
        min(summary.replicates for summary, _ in used),
        np.sum([weight * summary.draws for summary, weight in used], axis=0),
        np.sum(influences, axis=0) if len(influences) == len(used) else None,
    )


def difference(summary: Summary, baseline: Summary) -> Summary:
    return weighted_sum([summary, baseline], [1.0, -1.0])


def extreme(summaries: Sequence[Summary], highest: bool) -> Summary:
    """The highest or lowest. Its error allows for another having come first by chance."""
    if not summaries or any(np.isnan(summary.value) for summary in summaries):
        return _undefined()
    sign = 1.0 if highest else -1.0
    chosen = max(summaries, key=lambda summary: sign * summary.value)
    draws = sign * np.max([sign * (summary.value - chosen.value + summary.draws) for summary in summaries], axis=0)
    replicates = min(summary.replicates for summary in summaries)
    return Summary(chosen.value, replicates, draws, chosen.influence if np.array_equal(draws, chosen.draws) else None)
