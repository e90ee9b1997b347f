"""A year's biology and gears as values in the recorded model: the twin of `mse.population.schedule`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import ByGroup, Group, in_cell, of_group
from mse.fitting.autodiff.expression import Value, dot, exp_negative, settled, total
from mse.population import schedule
from mse.population.mean_f import counted_ages
from mse.population.model import Model
from mse.population.parts import Fleet, Gear, Measure, Survey
from mse.population.quantity import Quantity
from mse.population.schedule import Averager
from mse.population.seasons import seasons_of, usual_split
from mse.population.step import calendar


class Catching(NamedTuple):
    """One fleet, for each fish and unit of F, in the groups that it reaches."""

    dead: ByGroup
    sampled: ByGroup
    recorded: ByGroup

    @property
    def lands_nothing(self) -> bool:
        """Whether it kills fish, but none that its catch data count."""
        return all(map(_is_zero, self.sampled.values())) and not all(map(_is_zero, self.dead.values()))


def _is_zero(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not value.any()


class Conditions:
    """Serves for all the years from t on in which nothing changes. Each part is worked out when it is first needed.

    It is of one season, or of a year that has no others.
    """

    def __init__(self, quantities: Quantities, t: int, model: Model) -> None:
        self.quantities, self.model, self.t = quantities, model, t
        self.life = schedule.life(model, t)
        self._population = Averager(model, t)
        rates = quantities.mean(self._population, model.biology.natural_mortality)
        duration = model.axes.durations[model.season or 0]
        self.m = {g: settled(m if duration == 1 else m * duration) for g, m in rates.items()}
        self._averagers: dict[Gear, Averager] = {}
        self._means: dict[tuple[object, ...], ByGroup] = {}

    def averager(self, gear: Gear) -> Averager:
        if gear not in self._averagers:
            self._averagers[gear] = Averager(self.model, self.t, None, gear)
        return self._averagers[gear]

    def selected(self, gear: Gear, *others: Quantity) -> ByGroup:
        """The mean of selectivity times other quantities."""
        if (key := (gear, *others)) not in self._means:
            self._means[key] = self.quantities.mean(self.averager(gear), gear.selectivity, *others)
        return self._means[key]

    @cached_property
    def fleets(self) -> list[Catching]:
        return [self._catching(fleet) for fleet in self.model.fleets]

    def _catching(self, fleet: Fleet) -> Catching:
        measures = (Measure("dead_catch", "numbers"), Measure(fleet.data.counts, "numbers"), fleet.data)
        return Catching(*(self._measured(fleet, measure) for measure in measures))

    def _measured(self, fleet: Fleet, measure: Measure) -> ByGroup:
        landed = self.selected(fleet, *fleet.landed_factors(measure))
        factors = fleet.discard_factors(measure)
        if factors is None or not self.discards(fleet):
            return landed
        discarded = self.discarded(fleet, *factors)
        return {group: landed[group] + discarded[group] for group in landed}

    def discards(self, fleet: Fleet) -> bool:
        return any(
            kept.by_length or self.quantities.is_estimated(kept) or (self.model.evaluate(kept) != 1).any()
            for kept in fleet.kept
        )

    def discarded(self, fleet: Fleet, *factors: Quantity) -> ByGroup:
        if (key := (fleet, "discarded", *factors)) not in self._means:
            caught, kept = self.selected(fleet, *factors), self.selected(fleet, *fleet.kept, *factors)
            self._means[key] = {group: caught[group] - kept[group] for group in caught}
        return self._means[key]

    def amount(self, survey: Survey) -> ByGroup:
        """Selectivity x whatever the index measures."""
        biology = self.model.biology
        if survey.measures in ("numbers", "biomass"):
            return self.selected(survey, *([survey.weight] if survey.measures == "biomass" else []))
        if (key := (survey, "amount")) not in self._means:
            each = biology.fecundity if survey.measures == "eggs" or biology.ssb_is_eggs else survey.weight
            assert each is not None
            output = self.selected(survey, biology.maturity, each)
            self._means[key] = {g: value * self._spawning_share(survey.measures, g) for g, value in output.items()}
        return self._means[key]

    def output(self, what: str) -> ByGroup:
        """The "ssb" or "spawners" of `Life`."""
        if (key := (what,)) not in self._means:
            biology, recruitment = self.model.biology, self.model.recruitment
            measures = recruitment.spawners if what == "spawners" else "ssb"
            each = biology.fecundity if measures == "eggs" or biology.ssb_is_eggs else biology.weight
            assert each is not None
            if self.quantities.depends_on_parameters(biology.maturity, each):
                counts = np.r_[what == "ssb" or recruitment.lag > 0, np.ones(len(self.model.axes.ages) - 1)]
                means = self.quantities.mean(self._population, biology.maturity, each)
                found = {g: settled(own * (self._spawning_share(measures, g) * counts)) for g, own in means.items()}
            else:
                found = {g: of_group(getattr(self.life, what), g) for g in self.m}
            self._means[key] = found
        return self._means[key]

    def _spawning_share(self, measures: str, group: Group) -> Floats:
        if measures == "ssb" and self.model.biology.ssb_includes_males:
            return np.ones(1)
        if len(self.model.axes.sexes) == 2:
            return np.array([float(group[1] == 0)])
        return in_cell(self.model.evaluate(self.model.biology.proportion_female), self.t, group)

    def z(self, f: list[Value]) -> ByGroup:
        """M + the sum over fleets of F x dead."""
        fleets = list(zip(f, self.fleets, strict=True))
        return {
            g: settled(m + total(rate * fleet.dead[g] for rate, fleet in fleets if g in fleet.dead))
            for g, m in self.m.items()
        }

    def partial_f(self, f: list[Value]) -> list[Value]:
        """Each fleet's part in its region's F, as `mse.population.mean_f` defines it."""
        model = self.model
        if model.f_ages is None:
            return f
        ages = counted_ages(model).astype(float)
        cells = ages.sum() * len(model.axes.sexes) * np.bincount(model.axes.area_region)[model.fleet_region]
        summed = [total(dot(dead, ages) for dead in fleet.dead.values()) for fleet in self.fleets]
        return [rate * settled(dead / count) for rate, dead, count in zip(f, summed, cells.tolist(), strict=True)]

    def alive(self, z: ByGroup, group: Group, m_before: Floats | float, f_before: Floats | float) -> Value:
        """The chance of outliving the given shares of M and of F."""
        return exp_negative(self.m[group] * (m_before - f_before) + z[group] * f_before)

    def alive_to_spawn(self, z: ByGroup, group: Group) -> Value:
        """0 for the fish that spawn in another season."""
        alive = self.alive(z, group, of_group(self.life.m_before, group), of_group(self.life.f_before, group))
        return alive if self.model.season is None else alive * of_group(self.life.spawning, group)


class YearConditions:
    """Those of each season of year t, and how fish pass from one to the next: the twin of `season_chain`."""

    def __init__(self, quantities: Quantities, t: int) -> None:
        self.quantities, self.model, self.t = quantities, quantities.model, t
        self.life = schedule.life(self.model, t)
        self.seasons = [Conditions(quantities, t, season) for season in seasons_of(self.model)]
        self.m = [season.m for season in self.seasons]
        self.shares = usual_split(self.model, t).shares[0]
        """(fleet, season)."""

    def z(self, f: list[list[Value]]) -> list[ByGroup]:
        """From F by season and fleet."""
        return [season.z(own) for season, own in zip(self.seasons, f, strict=True)]

    def present(self, numbers: ByGroup, z: list[ByGroup]) -> list[ByGroup]:
        """What is left of a year's numbers at the start of each season."""
        if not self.model.has_seasons:
            return [numbers]
        found: list[ByGroup] = []
        for s, season in enumerate(self.seasons):
            entering = {g: of_group(season.life.entering, g) for g in numbers}
            parts = {g: [fish * entering[g]] if s == 0 or entering[g].any() else [] for g, fish in numbers.items()}
            for group, fish in self._arrivals(s, found[-1], z[s - 1]).items() if s else ():
                parts.setdefault(group, []).append(fish)
            found.append({group: settled(total(own)) for group, own in parts.items()})
        return found

    def _arrivals(self, s: int, before: ByGroup, z: ByGroup) -> ByGroup:
        survivors = {group: fish * exp_negative(z[group]) for group, fish in before.items()}
        if (move := calendar(self.model).move[s]) < 0:
            return survivors
        rates, survivors = self.life.moves[0, move], {group: settled(fish) for group, fish in survivors.items()}
        return {
            (to, sex): total(rates[area, to, sex] * fish for (area, own), fish in survivors.items() if own == sex)
            for to in range(len(self.model.axes.areas))
            for sex in sorted({sex for _, sex in survivors})
        }

    def spawned(self, what: str, present: list[ByGroup], z: list[ByGroup]) -> ByGroup:
        """The "ssb" or "spawners" of each group. The numbers may lack the first age."""
        parts: dict[Group, list[Value]] = {}
        for season, numbers, own in zip(self.seasons, present, z, strict=True):
            for g, fish in numbers.items() if season.life.spawning.any() else ():
                output = season.alive_to_spawn(own, g) * season.output(what)[g]
                parts.setdefault(g, []).append(dot(fish, output[-fish.size :]))
        return {group: total(own) for group, own in parts.items()}


def conditions_by_year(quantities: Quantities, t: int, last: YearConditions | None) -> YearConditions:
    """The conditions of year t, which are those of the year before if nothing has changed."""
    if last is not None and last.life is schedule.life(quantities.model, t) and not quantities.changes[t]:
        return last
    return YearConditions(quantities, t)
