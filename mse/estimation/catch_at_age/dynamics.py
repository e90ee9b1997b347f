"""The population through the years, in the operating model's order: recruits enter, fishing and natural death act
together, and the survivors grow a year older and then move."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.estimation.catch_at_age import first_year
from mse.estimation.catch_at_age.conditions import Conditions, conditions_by_year
from mse.estimation.catch_at_age.estimable import ByGroup, Group, Quantities, of_group
from mse.estimation.catch_at_age.fishing import Fishing, recorded_catch
from mse.estimation.catch_at_age.recruitment import Recruitment
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value, dot, exp_negative, exposure, join, settled, total
from mse.population import schedule
from mse.population.spatial import recruit_shares


class Year(NamedTuple):
    t: int
    conditions: Conditions
    numbers: ByGroup
    z: ByGroup
    exposed: ByGroup
    """Numbers x (1 - exp(-Z)) / Z."""
    f: list[Value]
    catch: list[Value]
    ssb: list[Value]
    """By area, as are spawners."""
    spawners: list[Value]


class Dynamics:
    def __init__(self, quantities: Quantities, settings: CatchAtAgeSettings) -> None:
        self.quantities, self.settings, self.model = quantities, settings, quantities.model
        self.recruitment = Recruitment(quantities, settings)
        self.fishing = Fishing(self.model, quantities.recording, settings)
        self._spawners: list[Value] = []

    def years(self) -> Iterator[Year]:
        """Each year in turn. Whatever is recorded before the next is asked for belongs to that year."""
        model, solved, lag = self.model, self.settings.f == "solved", self.model.recruitment.lag
        conditions = conditions_by_year(self.quantities, 0, None)
        basis = model.recruitment.biology_year
        self.curve, unfished = self.recruitment.curve(Conditions(self.quantities, basis) if basis else conditions)
        f = self.fishing.estimated(0) if not solved or self._starts_from_first_f() else []
        numbers, earlier = self._first_year(conditions, unfished, f)
        older: dict[Group, list[Value]] = {}
        for t in range(len(model.axes.years)):
            if t > 0:
                conditions = conditions_by_year(self.quantities, t, conditions)
                f = f if solved else self.fishing.estimated(t)
                parents = self._own_spawners(conditions, older, f) if lag == 0 else self._spawners[max(t - lag, 0)]
                numbers = self._with_recruits(t, older, parents if t >= lag or earlier is None else earlier)
            if solved and t not in self.fishing.parameters:
                f = self.fishing.solved(t, conditions, numbers, f or [np.zeros(len(model.fleets))])
            year = self._fished(t, conditions, numbers, f)
            self._spawners.append(self._by_stock(year.spawners))
            older = self._survivors(year)
            yield year
            self.fishing.tape.end_year()

    def _starts_from_first_f(self) -> bool:
        return self.model.start.fished and any(fleet.start_f is None for fleet in self.model.fleets)

    def _first_year(self, conditions: Conditions, unfished: Value, f: list[Value]) -> first_year.FirstYear:
        given, kind = self.model.start, self.settings.start
        if self.settings.last_free_age is not None and kind != "free":
            raise InputError('has a meaning only with start = "free"', "last_free_age")
        if kind == "free":
            return first_year.free(self.recruitment, conditions, self.fishing.first_shares)
        if kind is None and given.numbers is not None:
            return first_year.as_given(conditions)
        rates = [
            self.quantities.at(fleet.start_f, 0) if fleet.start_f is not None else f[k] if given.fished else np.zeros(1)
            for k, fleet in enumerate(self.model.fleets)
        ]
        deviations = given.deviations if kind is None else kind == "deviations"
        return first_year.in_equilibrium(self.recruitment, self.curve, unfished, conditions, rates, deviations)

    def _own_spawners(self, conditions: Conditions, older: dict[Group, list[Value]], f: list[Value]) -> Value:
        """The parents of recruits that are born in the year itself."""
        if self.settings.f == "solved" and conditions.life.f_before.any():
            problem = "cannot be solved when recruits depend on the fishing of their own year"
            raise InputError(f'{problem}; expected "estimated", a recruitment lag or spawning before any fishing', "f")
        z = conditions.m if self.settings.f == "solved" else conditions.z(f)
        by_group = {
            g: dot(join(parts), (conditions.alive_to_spawn(z, g) * of_group(conditions.life.spawners, g))[1:])
            for g, parts in older.items()
        }
        return self._by_stock(self._by_area(by_group))

    def _with_recruits(self, t: int, older: dict[Group, list[Value]], parents: Value) -> ByGroup:
        recruits = settled(self.curve(parents) * self.recruitment.strength(t))
        shares, stock = recruit_shares(self.model, t)[0], self.model.axes.area_stock
        return {g: join([recruits[stock[g[0]] : stock[g[0]] + 1] * shares[g], *parts]) for g, parts in older.items()}

    def _fished(self, t: int, conditions: Conditions, numbers: ByGroup, f: list[Value]) -> Year:
        z = conditions.z(f)
        exposed = {group: numbers[group] * exposure(z[group]) for group in z}
        ssb, spawners = (
            self._by_area({g: dot(numbers[g], conditions.alive_to_spawn(z, g) * of_group(output, g)) for g in z})
            for output in (conditions.life.ssb, conditions.life.spawners)
        )
        return Year(t, conditions, numbers, z, exposed, f, recorded_catch(conditions, f, exposed), ssb, spawners)

    def _survivors(self, year: Year) -> dict[Group, list[Value]]:
        """Next year's numbers past the first age, in pieces."""
        aged: dict[Group, list[Value]] = {}
        for group, numbers in year.numbers.items():
            survival = exp_negative(year.z[group])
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
