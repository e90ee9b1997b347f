"""What a sample of a gear's fish would show in a year: the twin of `mse.observation.expected_samples`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mse.base.types import Floats
from mse.estimation.catch_at_age.conditions import Conditions
from mse.estimation.catch_at_age.dynamics import Season, Year
from mse.estimation.catch_at_age.numbers import ByGroup, Group
from mse.fitting.autodiff.expression import Value, dot, join, settled, total, transform
from mse.observation.data import LEAST_LENGTH_CV, AgesAtLength, Amounts, Binned, Composition, Fish, Series
from mse.observation.selection import Visit, selected, visits
from mse.population.parts import Fleet, Gear, Survey
from mse.population.quantity import Quantity

Summary = Callable[..., Value]
"""Of the conditions, the gear, a group, its fish that are met, and some quantities to count each by."""
_HARDLY_ANY = 1e-100
"""Added to a number of fish, so that a mean over none has a value."""


def met(visit: Visit, season: Season) -> ByGroup:
    """The fish that a gear can meet, but for a fleet's F."""
    gear = visit.gear
    groups = [group for group in season.numbers if gear.areas[group[0]]]
    if visit.passed is not None:
        before = visit.passed, visit.passed
    elif isinstance(gear, Survey):
        before = gear.m_before, gear.f_before
    else:
        return {group: season.exposed[group] for group in groups}
    return {g: season.numbers[g] * season.conditions.alive(season.z, g, *before) for g in groups}


class Sample:
    def __init__(self, series: Series, year: Year) -> None:
        self.series, self.model = series, year.conditions.model
        self._met: list[tuple[Conditions, Fleet | Survey, ByGroup]] = []
        own = visits(self.model, series)
        for visit in own:
            season = year.seasons[visit.season]
            fish = {g: numbers for g, numbers in met(visit, season).items() if series.sex in (None, g[1])}
            if len(own) > 1 and isinstance(visit.gear, Fleet):  # F is kept above 0, so that a closed year has shares
                f = season.f[self.model.fleet_names.index(series.gear)] + 1e-30
                fish = {group: numbers * f for group, numbers in fish.items()}
            self._met.append((season.conditions, visit.gear, fish))

    def composition(self, row: int | None = None) -> Value:
        """Numbers by sex and group. For ages at length, of one range of length."""
        series = self.series
        assert isinstance(series, Composition)
        if isinstance(series, AgesAtLength):
            by_sex = self._by_sex(partial(_within, series.shares[row]))
        else:
            by_sex = self._by_sex(_by_length if series.kind == "lengths" else _by_age)
        if not series.unsexed_bins:
            return join([piece for numbers in by_sex for piece in _pooled(series, numbers)])
        females, males = (join(_pooled(series, numbers)) for numbers in by_sex)
        is_unsexed = (np.arange(males.size) < series.groups[series.unsexed_bins]).astype(float)
        return join([females + males * is_unsexed, males * (1 - is_unsexed)])

    def length_at_age(self) -> list[tuple[Value, Value]]:
        """For each sex that is told apart, the mean and the variance of length by bin of read age."""
        series, midpoints, found = self.series, self.model.axes.length_midpoints, []
        assert isinstance(series, Binned)
        moments = [self._by_sex(partial(_within, midpoints**power)) for power in range(3)]
        for by_age in zip(*moments, strict=True):
            fish, lengths, squares = (x if series.reading is None else transform(series.reading.T, x) for x in by_age)
            per_fish = 1 / (fish + _HARDLY_ANY)
            mean = settled(lengths * per_fish)
            found.append((mean, squares * per_fish - mean * mean * (1 - LEAST_LENGTH_CV**2)))
        return found

    def ratio(self) -> Value:
        """A mean weight, a mean length or the fraction that is discarded."""
        series = self.series
        assert isinstance(series, Amounts)
        if series.kind == "discard_fraction":
            weighed = not series.in_numbers
            (part,), (whole,) = (self._by_sex(_count, fish, weighed) for fish in ("discards", "all_catch"))
        elif (length := series.length) is None:
            (part,), (whole,) = self._by_sex(_count, weighed=True), self._by_sex(_count)
        else:
            (part,), (whole,) = self._by_sex(lambda *given: _count(*given, length)), self._by_sex(_count)
        return part / (whole + _HARDLY_ANY)

    def _by_sex(self, summary: Summary, fish: Fish | None = None, weighed: bool = False) -> list[Value]:
        """A summary of the series' fish, or of other `fish`, over all areas and seasons. Of each sex, or of both."""
        is_by_sex = isinstance(self.series, Binned) and self.series.by_sex
        parts: list[list[Value]] = [[] for _ in range(1 + is_by_sex)]
        for conditions, gear, by_group in self._met:
            own = fish or self.series.fish
            if isinstance(gear, Fleet) and own != "discards" and not conditions.discards(gear):
                own = "landings"
            for group, numbers in by_group.items():
                seen = partial(summary, conditions, gear, group, numbers)
                parts[group[1] * is_by_sex].append(selected(gear, own, seen, weighed))
        return [total(own) for own in parts]


def _by_age(conditions: Conditions, gear: Gear, group: Group, fish: Value, *factors: Quantity) -> Value:
    return fish * conditions.selected(gear, *factors)[group]


def _count(conditions: Conditions, gear: Gear, group: Group, fish: Value, *factors: Quantity) -> Value:
    return dot(fish, conditions.selected(gear, *factors)[group])


def _by_length(conditions: Conditions, gear: Gear, group: Group, fish: Value, *factors: Quantity) -> Value:
    mean, quantities = conditions.averager(gear), conditions.quantities
    by_age, by_bin = quantities.split(mean, gear.selectivity, *factors)[group]
    numbers = quantities.key(mean, group).by_length(fish * by_age)
    return numbers if by_bin is None else numbers * by_bin


def _within(shares: Floats, conditions: Conditions, gear: Gear, group: Group, fish: Value, *factors: Quantity) -> Value:
    """By age, where `shares` says how much each length bin counts."""
    mean, quantities = conditions.averager(gear), conditions.quantities
    by_age, by_bin = quantities.split(mean, gear.selectivity, *factors)[group]
    return fish * by_age * quantities.key(mean, group).within(by_bin, shares)


def _pooled(series: Composition, numbers: Value) -> list[Value]:
    """The groups of one sex, in pieces, from the model's ages or lengths."""
    groups = series.groups
    if series.reading is not None or groups[-1] == 0:
        pooling = (np.arange(groups[-1] + 1)[:, None] == groups).astype(float)
        return [transform(pooling if series.reading is None else pooling @ series.reading.T, numbers)]
    low, high = np.count_nonzero(groups == 0), np.count_nonzero(groups == groups[-1])
    if low == high == 1:
        return [numbers]
    numbers = settled(numbers)
    return [dot(np.ones(low), numbers[:low]), numbers[low:-high], dot(np.ones(high), numbers[-high:])]
