"""A report's tables by age, as arrays over (year, season, area, sex, age) from the age at which recruits arrive."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.importers.ss3.ss3_layout import Gear, Layout
from mse.importers.ss3.ss3_report import Labels, each
from mse.importers.ss3.ss3_stock import ratio

_SMALLEST_M = 1e-9


class Tables:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.report = report = layout.report
        self.selex = report.table("AGE_SELEX", "Factor", "Fleet", "Yr", "Sex")
        self.series = report.table("TIME_SERIES", "Era", "Yr")
        self._numbers = report.table("NUMBERS_AT_AGE", "Beg/Mid", "Sex", "Yr")
        self._history = self._all_ages(each("Yr", layout.years), "B")
        # The first year's numbers before settlement may hold rubbish.
        most = self._history[1:].max(axis=(0, 2))
        is_there = most.transpose(1, 2, 0).reshape(len(layout.groups), -1) > 1e-30
        has_fish = is_there.any(axis=1)
        steps = is_there.argmax(axis=1)
        if not has_fish.any():
            raise self._numbers.header.error("found no fish, expected numbers above 0")
        steps = np.where(has_fish, steps, steps[has_fish].min())
        self.settling_age: Ints = steps // len(layout.durations)
        self.settling_season: Ints = steps % len(layout.durations)
        self.first_age = int(self.settling_age.min())
        if self.first_age > layout.n_ages - 2:
            raise self._numbers.header.error("found recruits in the plus group alone, expected two or more ages")
        self.ages = range(self.first_age, layout.n_ages)
        settles_first = self.first_age == 0 and self.arrival_season.min() < layout.spawning_season
        self.lag = self.first_age + int(settles_first)
        """Years from spawning to arrival."""

    def _all_ages(self, years: Labels, moment: str) -> Floats:
        layout = self.layout
        axes = (years, layout.seasons, layout.areas, layout.morphs)
        return self._numbers.by_age(layout.n_ages, "numbers", {"Beg/Mid": moment}, *axes)

    def _has_reached(self, age: Ints | int, season: Ints) -> Bools:
        """(season, 1, group, age): from each group's age and season on."""
        seasons = len(self.layout.durations)
        step = np.array(self.ages) * seasons + np.arange(seasons)[:, None, None, None]
        return np.asarray(step >= (age * seasons + season)[:, None])

    @cached_property
    def has_settled(self) -> Bools:
        return self._has_reached(self.settling_age, self.settling_season)

    @cached_property
    def arrival_season(self) -> Ints:
        """Our recruits share an age. A group that settles older enters in that age's last season, and waits."""
        return np.where(self.settling_age == self.first_age, self.settling_season, len(self.layout.durations) - 1)

    @cached_property
    def is_waiting(self) -> Bools:
        """Such fish do not die, weigh, spawn or get caught."""
        return self._has_reached(self.first_age, self.arrival_season) & ~self.has_settled

    def numbers(self, years: Sequence[int], moment: str = "B") -> Floats:
        """At the beginning ("B") or in the middle ("M") of each season."""
        is_history = years == self.layout.years and moment == "B"
        numbers = self._history if is_history else self._all_ages(each("Yr", years), moment)
        numbers = numbers[..., self.first_age :] * self.has_settled
        next_year = np.minimum(np.arange(len(years)) + 1, len(years) - 1)
        for age, s, group in np.argwhere(self.is_waiting[:, 0].transpose(2, 0, 1))[::-1]:
            ends_year = s == len(self.layout.durations) - 1
            later = numbers[next_year, 0, :, group, age + 1] if ends_year else numbers[:, s + 1, :, group, age]
            numbers[:, s, :, group, age] = later
        return self.layout.by_kind(numbers)

    def arrivals(self, numbers: Floats) -> Floats:
        """(year, season, area, sex)."""
        layout = self.layout
        arrives = np.arange(len(layout.durations))[:, None, None, None] == self.arrival_season[:, None]
        return numbers[..., 0] * layout.everywhere(layout.by_kind(arrives))[..., 0]

    def _ours(self, by_group: Floats, season: int | slice = slice(None)) -> Floats:
        """From the first age on, and 0 for fish that wait."""
        return self.layout.by_kind(by_group[..., self.first_age :] * ~self.is_waiting[season])

    def has_numbers(self, year: int, moment: str = "B") -> bool:
        return self._numbers.holds({"Yr": year, "Beg/Mid": moment})

    def factor(self, name: str, gear: Gear, years: Sequence[int] | None) -> Floats:
        """A row of AGE_SELEX. Those printed for one year alone need no `years`."""
        layout, fixed = self.layout, {"Factor": name, "Fleet": gear.number}
        axes = (each("Yr", years) if years else [{}], layout.seasons, layout.morphs)
        values = self.selex.by_age(layout.n_ages, f"{name} of {gear.name}", fixed, *axes, may_be_nan=name != "Asel2")
        return self._ours(np.nan_to_num(values[:, :, None]))

    def has_factor(self, name: str, year: int | None = None) -> bool:
        return self.selex.holds({"Factor": name} if year is None else {"Factor": name, "Yr": year})

    def output(self, years: Sequence[int]) -> Floats:
        layout = self.layout
        females = [morph for morph in layout.morphs if morph["Sex"] == 1]
        output = np.zeros((len(years), 1, 1, len(layout.groups), layout.n_ages))
        found = self.selex.by_age(layout.n_ages, "fecundity", {"Factor": "Fecund"}, each("Yr", years), females)
        output[:, 0, 0, layout.sex == 0] = found
        return layout.everywhere(self._ours(output, layout.spawning_season))

    def weight(self, years: Sequence[int]) -> Floats:
        layout, table = self.layout, self.report.table("MEAN_BODY_WT(Begin)", "Morph", "Yr")
        weight = table.by_age(layout.n_ages, "weight", {}, each("Yr", years), layout.seasons, layout.morphs)
        return layout.everywhere(self._ours(weight[:, :, None]))

    @property
    def has_m_by_year(self) -> bool:
        return self.report.table("Natural_Mortality", "Bio_Pattern", "Sex").has("Yr")

    def has_m(self, year: int) -> bool:
        return self.has_m_by_year and self.report.table("Natural_Mortality", "Bio_Pattern", "Sex").holds({"Yr": year})

    def m(self, years: Sequence[int], after: str = "") -> Floats:
        """Before 3.30.20 there is one table for the first year, and others `after` their own headings."""
        layout, columns = self.layout, ("Natural_Mortality", "Bio_Pattern", "Sex")
        table = self.report.find_table(*columns, after=after) or self.report.table(*columns)
        axes = (each("Yr", years), layout.seasons, layout.areas, layout.without_platoons)
        rows = table.choose("natural mortality", {}, *axes)
        m = table.by_age(layout.n_ages, "natural mortality", {}, *axes)
        if (m > 20).any():
            raise table.line(int(rows[(m > 20).any(axis=-1)][0])).error("found an M above 20, expected a rate per year")
        return np.maximum(self._ours(m), _SMALLEST_M)

    def m_from_numbers(self, years: Sequence[int], m: Floats, f: Floats) -> Floats:
        """`m`, but where the deaths in the first half of a season, less those by `f`, show that it was another."""
        if self.has_m_by_year or not self.has_numbers(years[-1], "M"):
            return m
        before, after = self.numbers(years), self.numbers(years, "M")
        is_known = (before > 1e-20) & (after > 1e-20) & (m > _SMALLEST_M)
        z = -2 * np.log(np.where(is_known, ratio(after, before, 1.0), 1.0)) / self.layout.durations[:, None, None, None]
        found = (z - f).round(4)
        return np.where(is_known & (np.abs(found - m) > 1e-3) & (found > 0), found, m)

    def total(self, column: str, gear: Gear) -> Floats:
        """(year, season): one of a fleet's columns of TIME_SERIES."""
        return self.series.column(f"{column}:_{gear.number}", self.series_rows[:, :, gear.area], 0).values

    def f(self, gear: Gear) -> Floats:
        return self.total("Hrate" if self.series.has(f"Hrate:_{gear.number}") else "F", gear)

    @cached_property
    def series_rows(self) -> Ints:
        """(year, season, area)."""
        layout = self.layout
        return self.series.choose("results", {"Era": "TIME"}, each("Yr", layout.years), layout.seasons, layout.areas)

    def fates(self, gear: Gear) -> tuple[Floats, Floats] | None:
        """History's retention and discard mortality, if the report has discards at age that add up."""
        layout, table = self.layout, self.report.find_table("DISCARD_AT_AGE", "Fleet", "Type")
        if table is None or not table.holds({"Fleet": gear.number, "Type": "ret"}):
            return None
        axes = (each("Yr", layout.years), layout.seasons, layout.morphs)

        def numbers(kind: str) -> Floats:
            fixed = {"Fleet": gear.number, "Type": kind}
            return self._ours(table.by_age(layout.n_ages, f"{kind} numbers of {gear.name}", fixed, *axes)[:, :, None])

        # Under Pope's approximation, they are all 0.
        selected, kept = numbers("sel"), numbers("ret")
        for name, at_age in (("sel(N)", selected), ("retain(N)", kept)):
            if not np.allclose(at_age.sum(axis=(2, 3, 4)), self.total(name, gear), rtol=1e-3, atol=1e-9):
                return None
        return shares_of_fates(selected, kept, numbers("dead"))

    def movement(self) -> Floats:
        """The last year's, (season, from, to, sex, age)."""
        layout = self.layout
        seasons, areas = len(layout.durations), layout.n_areas
        rates = np.zeros((seasons, areas, areas, len(layout.groups), layout.n_ages))
        table = self.report.find_table("MOVEMENT", "Source_area", "Dest_area", "Seas", "GP")
        patterns = np.array([group.get("Bio_Pattern", 1) for group in layout.groups])
        if table is not None and table.rows:
            rows = np.array(table.rows)
            limits = {"Seas": seasons, "Source_area": areas, "Dest_area": areas, "GP": 999}
            keys = [table.column(name, rows).whole(1, most) - 1 for name, most in limits.items()]
            chances = table.last_columns(layout.n_ages, "a chance of moving", rows)
            for row, (s, source, to, pattern) in enumerate(zip(*keys, strict=True)):
                rates[s, source, to, patterns == pattern + 1] = chances[row] * (source != to)
            if (rates.sum(axis=2) > 1.001).any():
                raise table.header.error("found chances of leaving an area that sum to over 1")
        staying = np.maximum(1 - rates.sum(axis=2, keepdims=True), 0.0)
        rates = layout.by_kind((rates + staying * np.eye(areas)[:, :, None, None])[..., self.first_age :])
        kind = np.arange(areas * layout.n_kinds) % layout.n_kinds
        return rates.repeat(layout.n_kinds, axis=1) * (kind[:, None] == kind)[:, :, None, None]


def shares_of_fates(selected: Floats, kept: Floats, killed: Floats) -> tuple[Floats, Floats]:
    """Retention and discard mortality."""
    discarded = selected - kept
    retention = _filled(ratio(kept, selected, 1.0), selected > 1e-100)
    # Six digits tell little about the fate of a few discards among many landed fish.
    mortality = _filled(ratio(killed - kept, discarded, 1.0), discarded > 0.01 * selected)
    return retention.clip(0, 1), mortality.clip(0, 1).round(3)


def _filled(shares: Floats, known: Bools) -> Floats:
    """Where a share is not known: that of the nearest year, or else season, or else age."""
    for axis in (0, 1, 4):
        size = shares.shape[axis]
        position = np.arange(size).reshape([-1 if i == axis else 1 for i in range(shares.ndim)])
        before = np.maximum.accumulate(np.where(known, position, -3 * size), axis=axis)
        after = np.flip(np.minimum.accumulate(np.flip(np.where(known, position, 3 * size), axis), axis=axis), axis)
        nearest = np.where(position - before <= after - position, before, after)
        known = (nearest >= 0) & (nearest < size)
        shares = np.take_along_axis(shares, np.where(known, nearest, position), axis)
    return np.where(known, shares, 1.0)
