"""The population through the years, in the operating model's order: recruits enter, fishing and natural death act
together, and the survivors grow a year older and then move."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.estimation.catch_at_age import first_year
from mse.estimation.catch_at_age.conditions import Conditions, YearConditions, conditions_by_year
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.fishing import Column, Fishing, recorded_catch
from mse.estimation.catch_at_age.numbers import ByGroup, Group
from mse.estimation.catch_at_age.recruitment import Recruitment
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value, dot, exp_negative, exposure, join, settled, total
from mse.fitting.likelihoods import LOGNORMAL
from mse.population import schedule
from mse.population.quantity import BySeason
from mse.population.spatial import recruit_shares


class Season(NamedTuple):
    conditions: Conditions
    numbers: ByGroup
    z: ByGroup
    exposed: ByGroup
    """Numbers x (1 - exp(-Z)) / Z."""
    f: list[Value]
    catch: list[Value]


class Year(NamedTuple):
    t: int
    conditions: YearConditions
    numbers: ByGroup
    seasons: list[Season]
    ssb: list[Value]
    """By area, as are spawners."""
    spawners: list[Value]


class Dynamics:
    def __init__(self, quantities: Quantities, settings: CatchAtAgeSettings, columns: list[Column]) -> None:
        self.quantities, self.settings, self.model = quantities, settings, quantities.model
        self.recruitment = Recruitment(quantities, settings)
        self.fishing = Fishing(self.model, quantities.recording, settings, columns)
        self._spawners: list[Value] = []
        if settings.f == "solved" and self.model.has_seasons:
            raise InputError('cannot be solved in a model with seasons; expected "estimated"', "f")

    def years(self) -> Iterator[Year]:
        """Each year in turn. Whatever is recorded before the next is asked for belongs to that year."""
        model, solved, lag = self.model, self.settings.f == "solved", self.model.recruitment.lag
        conditions = conditions_by_year(self.quantities, 0, None)
        basis = model.recruitment.biology_year
        self.curve, unfished = self.recruitment.curve(YearConditions(self.quantities, basis) if basis else conditions)
        f = self.fishing.estimated(0, conditions) if not solved or self._starts_from_first_f() else []
        numbers, earlier, _ = self._first_year(conditions, unfished, f)
        older: dict[Group, list[Value]] = {}
        for t in range(len(model.axes.years)):
            if t > 0:
                conditions = conditions_by_year(self.quantities, t, conditions)
                f = f if solved else self.fishing.estimated(t, conditions)
                parents = self._own_spawners(conditions, older, f) if lag == 0 else self._spawners[max(t - lag, 0)]
                parents = parents if t >= lag or earlier is None else earlier
                numbers = self._with_recruits(t, older, self.recruitment.recruits(self.curve, parents, t))
            catch = None
            if solved and t not in self.fishing.parameters:
                last: list[Value] = f[0] if f else [np.zeros(len(model.fleets))]
                rates, catch = self.fishing.solved(t, conditions.seasons[0], numbers, last)
                f = [rates]
            year = self._fished(t, conditions, numbers, f, catch)
            self._spawners.append(self._by_stock(year.spawners))
            older = self._survivors(year)
            yield year
            self.fishing.tape.end_year()

    def _starts_from_first_f(self) -> bool:
        return self.model.start.fished and any(fleet.start_f is None for fleet in self.model.fleets)

    def _first_year(self, conditions: YearConditions, unfished: Value, f: list[list[Value]]) -> first_year.FirstYear:
        given, kind, seasons = self.model.start, self.settings.start, range(self.model.axes.seasons)
        if self.settings.last_free_age is not None and kind != "free":
            raise InputError('has a meaning only with start = "free"', "last_free_age")
        if kind == "free":
            return first_year.FirstYear(self._free_start(conditions, f), None)
        if kind is None and given.numbers is not None:
            return first_year.as_given(conditions)
        rates = [[self._start_f(conditions, s, k, f) for k in range(len(self.model.fleets))] for s in seasons]
        deviations = given.deviations if kind is None else kind == "deviations"
        found = first_year.in_equilibrium(self.recruitment, self.curve, unfished, conditions, rates, deviations)
        if found.steady is not None:
            self._fit_start_catch(self._fished(0, conditions, found.steady, rates))
        if self.settings.first_recruits == "free":
            return found
        older = {group: [by_age[1:]] for group, by_age in found.numbers.items()}
        parents = found.earlier_spawners if self.model.recruitment.lag else self._own_spawners(conditions, older, f)
        assert parents is not None
        return found._replace(numbers=self._with_recruits(0, older, self.recruitment.recruits(self.curve, parents, 0)))

    def _fit_start_catch(self, steady: Year) -> None:
        for k, fleet in enumerate(self.model.fleets):
            if fleet.start_catch is not None:
                catch = total(season.catch[k] for season in steady.seasons)
                term = self.quantities.recording.penalty(f"fleets.{fleet.name}.start_catch", code=LOGNORMAL)
                term.add(catch, np.array([fleet.start_catch_sd**2]), target=fleet.start_catch)

    def _free_start(self, conditions: YearConditions, f: list[list[Value]]) -> ByGroup:
        numbers = first_year.free(self.recruitment, conditions, self.fishing.first_shares)
        if self.settings.first_recruits == "free" and self.settings.start_sd is None:
            return numbers
        older = {group: [by_age[1:]] for group, by_age in numbers.items()}
        parents = settled(self._own_spawners(conditions, older, f))
        if self.settings.first_recruits == "curve":
            numbers = self._with_recruits(0, older, self.recruitment.recruits(self.curve, parents, 0))
        if self.settings.start_sd is not None:
            first_year.penalise(self.recruitment, conditions, numbers, f, settled(self.curve(parents)))
        return numbers

    def _start_f(self, conditions: YearConditions, s: int, k: int, first: list[list[Value]]) -> Value:
        """Fleet k's F in season s of the equilibrium before the first year."""
        given = self.model.fleets[k].start_f
        if given is None:
            return first[s][k] if self.model.start.fished else np.zeros(1)
        if isinstance(given, BySeason):
            return self.quantities.at(given.in_seasons()[s], 0) * self.model.axes.durations[s]
        rate = self.quantities.at(given, 0)
        return rate * float(conditions.shares[k, s]) if self.model.has_seasons else rate

    def _own_spawners(self, conditions: YearConditions, older: dict[Group, list[Value]], f: list[list[Value]]) -> Value:
        """The parents of recruits that are born in the year itself."""
        if self.settings.f == "solved" and conditions.life.f_before.any():
            problem = "cannot be solved when recruits depend on the fishing of their own year"
            raise InputError(f'{problem}; expected "estimated", a recruitment lag or spawning before any fishing', "f")
        z = conditions.m if self.settings.f == "solved" else conditions.z(f)
        no_recruits = [np.zeros(1)] if self.model.has_seasons else []
        present = conditions.present({g: join([*no_recruits, *parts]) for g, parts in older.items()}, z)
        return self._by_stock(self._by_area(conditions.spawned("spawners", present, z)))

    def _with_recruits(self, t: int, older: dict[Group, list[Value]], recruits: Value) -> ByGroup:
        shares, stock = recruit_shares(self.model, t)[0], self.model.axes.area_stock
        return {g: join([recruits[stock[g[0]] : stock[g[0]] + 1] * shares[g], *parts]) for g, parts in older.items()}

    def _fished(
        self,
        t: int,
        conditions: YearConditions,
        numbers: ByGroup,
        f: list[list[Value]],
        catch: list[Value] | None = None,
    ) -> Year:
        z, seasons = conditions.z(f), []
        present = conditions.present(numbers, z)
        for season, fish, own_z, own_f in zip(conditions.seasons, present, z, f, strict=True):
            exposed = {group: fish[group] * exposure(own_z[group]) for group in own_z}
            taken = catch or recorded_catch(season, own_f, exposed)
            seasons.append(Season(season, fish, own_z, exposed, own_f, taken))
        ssb, spawners = (self._by_area(conditions.spawned(what, present, z)) for what in ("ssb", "spawners"))
        return Year(t, conditions, numbers, seasons, ssb, spawners)

    def _survivors(self, year: Year) -> dict[Group, list[Value]]:
        """Next year's numbers past the first age, in pieces."""
        aged: dict[Group, list[Value]] = {}
        for group, numbers in year.seasons[-1].numbers.items():
            survival = exp_negative(year.seasons[-1].z[group])
            aged[group] = [
                numbers[:-2] * survival[:-2] if numbers.size > 2 else np.zeros(0),
                dot(numbers[-2:], survival[-2:]),
            ]
        rates = schedule.movement(self.model, year.t)
        whole = {group: join(parts) for group, parts in aged.items()}
        if rates is None:
            return {group: [value] for group, value in whole.items()}
        areas = range(len(self.model.axes.areas))
        return {(to, s): [settled(total(rates[0, a, to, s, 1:] * whole[a, s] for a in areas))] for to, s in whole}

    def _by_area(self, by_group: ByGroup) -> list[Value]:
        areas, sexes, _ = self.model.axes.shape
        return [settled(total(by_group[a, s] for s in range(sexes))) for a in range(areas)]

    def _by_stock(self, by_area: list[Value]) -> Value:
        stock = self.model.axes.area_stock
        return join([total(by_area[a] for a in np.flatnonzero(stock == k)) for k in range(stock.max() + 1)])
