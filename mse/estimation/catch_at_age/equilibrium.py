"""Survivorship under constant mortality, with derivatives: the twin of `mse.population.equilibrium_kernel`."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.estimation.catch_at_age.conditions import Conditions
from mse.estimation.catch_at_age.estimable import ByGroup, of_group
from mse.fitting.autodiff.expression import (
    Value,
    dot,
    exp_negative,
    join,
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

    def numbers(self, strength: Value) -> ByGroup:
        """By age, with each cohort but the oldest ones times its strength."""
        found = {}
        for group, young in self.young.items():
            scaled = young * strength
            found[group] = join([scaled[:-1], scaled[-1:] + self.old[group]])
        return found


def survivorship(conditions: Conditions, z: ByGroup) -> list[Cohorts]:
    """One for each stock."""
    model, axes = conditions.model, conditions.model.axes
    shares, movement = recruit_shares(model, conditions.t)[0], schedule.movement(model, conditions.t)
    natal = [shares * (axes.area_stock == k)[:, None] for k in range(len(axes.stocks))]
    if movement is None:
        return [_staying({group: z[group] for group in z if recruits[group] > 0}, recruits) for recruits in natal]
    by_age = _moving(movement[0], z)
    return [_follow(*by_age, list(z), recruits.ravel()) for recruits in natal]


def _staying(z: ByGroup, recruits: Floats) -> Cohorts:
    young, old = {}, {}
    for group, rate in z.items():
        young[group] = settled(exp_negative(transform(np.tri(rate.size, k=-1), rate)) * recruits[group])
        survival = exp_negative(rate)[-1:]
        old[group] = young[group][-1:] * survival / (1 - survival)
    return Cohorts(young, old)


def _moving(movement: Floats, z: ByGroup) -> tuple[list[Value], Floats]:
    """For each age, survival by group and the matrix (to, from) of movement between groups."""
    areas, _, sexes, ages = movement.shape
    survival = [exp_negative(rate) for rate in z.values()]
    matrices = np.einsum("ftsa,sr->atsfr", movement, np.eye(sexes)).reshape(ages, areas * sexes, areas * sexes)
    return [join([values[a : a + 1] for values in survival]) for a in range(ages)], matrices


def _follow(survival: list[Value], matrices: Floats, groups: list[tuple[int, int]], recruits: Floats) -> Cohorts:
    by_age: list[Value] = [recruits]
    for a in range(1, len(survival)):
        by_age.append(settled(transform(matrices[a], by_age[-1] * survival[a - 1])))
    n = len(groups)
    plus = solve([np.eye(n)[j] - survival[-1][j : j + 1] * matrices[-1][:, j] for j in range(n)], by_age[-1])
    old = settled(plus - by_age[-1])
    return Cohorts(
        {group: join([numbers[i : i + 1] for numbers in by_age]) for i, group in enumerate(groups)},
        {group: old[i : i + 1] for i, group in enumerate(groups)},
    )


def spawners_per_recruit(conditions: Conditions, z: ByGroup, cohorts: list[Cohorts]) -> list[Value]:
    """For each natal stock, the spawners in each stock that one recruit a year gives."""
    stock = conditions.model.axes.area_stock
    output = {g: conditions.alive_to_spawn(z, g) * of_group(conditions.life.spawners, g) for g in z}
    columns = []
    for numbers in (natal.numbers(np.ones(1)) for natal in cohorts):
        by_stock = [
            total(dot(n, output[g]) for g, n in numbers.items() if stock[g[0]] == k) for k in range(len(cohorts))
        ]
        columns.append(settled(join(by_stock)))
    return columns
