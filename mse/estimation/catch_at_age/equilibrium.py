"""Survivorship under constant mortality, with derivatives: the twin of `mse.population.equilibrium_kernel`."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.estimation.catch_at_age.conditions import YearConditions
from mse.estimation.catch_at_age.numbers import ByGroup, Group
from mse.fitting.autodiff.expression import (
    Value,
    exp_negative,
    join,
    log,
    settled,
    solve,
    total,
    transform,
)
from mse.population import schedule
from mse.population.spatial import recruit_shares


class Cohorts(NamedTuple):
    """The survivors of one recruit a year to one stock, in the groups that they reach."""

    young: ByGroup
    """By age, with only the youngest cohort of the plus group."""
    old: ByGroup
    """The rest of the plus group."""

    def numbers(self, strength: Value, whole_plus_group: bool = False) -> ByGroup:
        """By age, with each cohort times its strength. The oldest ones have none, or that of the last age."""
        found = {}
        for group, young in self.young.items():
            scaled = young * strength
            old = self.old[group] * (strength[-1:] if whole_plus_group else 1.0)
            found[group] = join([scaled[:-1], scaled[-1:] + old])
        return found


def survivorship(conditions: YearConditions, by_season: list[ByGroup]) -> list[Cohorts]:
    """One for each stock, from Z by season."""
    model, axes = conditions.model, conditions.model.axes
    shares, movement = recruit_shares(model, conditions.t)[0], schedule.movement(model, conditions.t)
    natal = [shares * (axes.area_stock == k)[:, None] for k in range(len(axes.stocks))]
    groups = list(by_season[0])
    if movement is not None and conditions.life.moves.size:
        passages, matrices = _passages(conditions, by_season), _between_groups(movement[0])
        return [_roam(passages, matrices, groups, recruits.ravel()) for recruits in natal]
    z = _yearly_z(conditions, by_season)
    if movement is None:
        return [_staying({group: z[group] for group in z if recruits[group] > 0}, recruits) for recruits in natal]
    by_age = _moving(movement[0], z)
    return [_follow(*by_age, list(z), recruits.ravel()) for recruits in natal]


def _year_end(conditions: YearConditions, z: list[ByGroup], numbers: ByGroup) -> ByGroup:
    return {g: settled(fish * exp_negative(z[-1][g])) for g, fish in conditions.present(numbers, z)[-1].items()}


def _yearly_z(conditions: YearConditions, z: list[ByGroup]) -> ByGroup:
    """Where no fish moves within the year. Recruits die only once they have settled."""
    if not conditions.model.has_seasons:
        return z[0]
    ones = dict.fromkeys(z[0], np.ones(len(conditions.model.axes.ages)))
    return {group: settled(0 - log(alive)) for group, alive in _year_end(conditions, z, dict(ones)).items()}


def _passages(conditions: YearConditions, z: list[ByGroup]) -> list[list[Value]]:
    """For each age and group, the survivors by group of one fish that begins the year there."""
    ages = len(conditions.model.axes.ages)
    ends = [_year_end(conditions, z, {group: np.ones(ages)}) for group in z[0]]
    by_source = [[end.get(group, np.zeros(ages)) for group in z[0]] for end in ends]
    return [[join([fish[a : a + 1] for fish in end]) for end in by_source] for a in range(ages)]


def _roam(passages: list[list[Value]], matrices: Floats, groups: list[Group], recruits: Floats) -> Cohorts:
    """As `_follow`, for fish that also move within the year."""
    by_age: list[Value] = [recruits]
    for a in range(1, len(passages)):
        survivors = total(by_age[-1][j : j + 1] * passage for j, passage in enumerate(passages[a - 1]))
        by_age.append(settled(transform(matrices[a], survivors)))
    columns = [unit - transform(matrices[-1], own) for unit, own in zip(np.eye(len(groups)), passages[-1], strict=True)]
    return _cohorts(by_age, solve(columns, by_age[-1]), groups)


def _between_groups(movement: Floats) -> Floats:
    """For each age, the matrix (to, from)."""
    areas, _, sexes, ages = movement.shape
    return np.einsum("ftsa,sr->atsfr", movement, np.eye(sexes)).reshape(ages, areas * sexes, areas * sexes)


def _staying(z: ByGroup, recruits: Floats) -> Cohorts:
    young, old = {}, {}
    for group, rate in z.items():
        young[group] = settled(exp_negative(transform(np.tri(rate.size, k=-1), rate)) * recruits[group])
        survival = exp_negative(rate)[-1:]
        old[group] = young[group][-1:] * survival / (1 - survival)
    return Cohorts(young, old)


def _moving(movement: Floats, z: ByGroup) -> tuple[list[Value], Floats]:
    """For each age, survival by group and the matrix (to, from) of movement between groups."""
    survival, matrices = [exp_negative(rate) for rate in z.values()], _between_groups(movement)
    return [join([values[a : a + 1] for values in survival]) for a in range(len(matrices))], matrices


def _follow(survival: list[Value], matrices: Floats, groups: list[tuple[int, int]], recruits: Floats) -> Cohorts:
    by_age: list[Value] = [recruits]
    for a in range(1, len(survival)):
        by_age.append(settled(transform(matrices[a], by_age[-1] * survival[a - 1])))
    n = len(groups)
    plus = solve([np.eye(n)[j] - survival[-1][j : j + 1] * matrices[-1][:, j] for j in range(n)], by_age[-1])
    return _cohorts(by_age, plus, groups)


def _cohorts(by_age: list[Value], plus: Value, groups: list[Group]) -> Cohorts:
    old = settled(plus - by_age[-1])
    return Cohorts(
        {group: join([numbers[i : i + 1] for numbers in by_age]) for i, group in enumerate(groups)},
        {group: old[i : i + 1] for i, group in enumerate(groups)},
    )


def spawners_per_recruit(conditions: YearConditions, z: list[ByGroup], cohorts: list[Cohorts]) -> list[Value]:
    """For each natal stock, the spawners in each stock that one recruit a year gives."""
    stock = conditions.model.axes.area_stock
    columns = []
    for numbers in (natal.numbers(np.ones(1)) for natal in cohorts):
        spawners = conditions.spawned("spawners", conditions.present(numbers, z), z)
        by_stock = [total(own for g, own in spawners.items() if stock[g[0]] == k) for k in range(len(cohorts))]
        columns.append(settled(join(by_stock)))
    return columns
