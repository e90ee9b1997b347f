"""Limits on effort, as limits on each fleet's F."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population import schedule
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.step import Year

_ROUNDING = 1e-9


class Effort(NamedTuple):
    """One year's limits. Arrays are (replicate or 1, fleet)."""

    limit: Floats
    """The highest F, or a multiple of the `ReferenceF`. Infinite where there is none, and 0 for a closed fleet."""
    is_spent: Bools
    """Where a fleet has no quota, and so fishes at its limit."""
    is_open: Bools

    @property
    def binds(self) -> bool:
        """Whether any fleet has a limit."""
        return bool((self.limit < np.inf).any())

    def times(self, factor: Floats) -> "Effort":
        is_limited = self.limit < np.inf
        return self._replace(limit=np.where(is_limited, np.where(is_limited, self.limit, 0.0) * factor, np.inf))

    def lifted(self, where: Bools) -> "Effort":
        return self._replace(limit=np.where(where, np.inf, self.limit), is_spent=self.is_spent & ~where)

    def pooled(self, members: Sequence[Sequence[int]]) -> "Effort":
        """For fleets that each stand for some of these."""

        def each(reduce: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
            return np.column_stack([reduce(values[:, own], axis=1) for own in members])

        return Effort(each(np.mean, self.limit), each(np.all, self.is_spent), each(np.any, self.is_open))


class ReferenceF:
    """The F that an effort of 1 stands for: each fleet's mean in some years.

    With `f_ages`, it is the mean F over those ages that stays the same when selectivity has changed.
    """

    def __init__(self, model: Model, past_f: Floats, years: Ints) -> None:
        """`past_f` is (replicate, year, fleet), at a selectivity of 1."""
        self._model = model
        self._at_full_selectivity = sum(past_f[:, t] for t in years.tolist()) / len(years)
        self._over_ages = sum(past_f[:, t] * self._partial_f(t) for t in years.tolist()) / len(years)

    def _partial_f(self, t: int) -> Floats:
        model = self._model
        return np.ones(1) if model.f_ages is None else partial_f(model, schedule.fishing(model, t))

    def in_year(self, t: int) -> Floats:
        """(replicate, fleet), at a selectivity of 1."""
        partial = self._partial_f(t)
        return np.where(partial > 0, self._over_ages / np.where(partial > 0, partial, 1.0), self._at_full_selectivity)


def within_effort(
    effort: Effort, fish: Callable[[Floats | float, Floats | float], Year], f: Floats | float, catch: Floats | float
) -> Year:
    """`fish(f, catch)`, where each fleet stops at its catch or at its limit, whichever comes first.

    A fleet that stops early leaves fish for the others, which may then reach their catch after all.
    """
    f = np.where(effort.is_spent, effort.limit, np.minimum(f, effort.limit))
    catch = np.where(effort.is_spent | ~effort.is_open, np.nan, catch)
    year = fish(f, catch)
    stopped = np.zeros(year.f.shape, bool)
    for _ in range(4 * effort.limit.shape[-1]):
        stops = np.where(stopped, year.catch <= catch * (1 + _ROUNDING), year.f > effort.limit) & ~np.isnan(catch)
        if (stops == stopped).all():
            break
        stopped = stops
        year = fish(np.where(stopped, effort.limit, f), np.where(stopped, np.nan, catch))
    return year
