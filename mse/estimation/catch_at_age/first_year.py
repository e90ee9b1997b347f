"""The population at the start of the first year."""

from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.estimation.catch_at_age.conditions import YearConditions
from mse.estimation.catch_at_age.equilibrium import spawners_per_recruit, survivorship
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import ByGroup, Group, in_cell
from mse.estimation.catch_at_age.recruitment import Curve, Recruitment
from mse.fitting.autodiff.expression import Value, exp_negative, join, log, positive_part, settled, total
from mse.fitting.parameters import PROPORTION, Parameter


class FirstYear(NamedTuple):
    numbers: ByGroup
    earlier_spawners: Value | None
    """By stock, in the years before. None: as in the first year."""
    steady: ByGroup | None = None
    """The equilibrium without deviations, where a fleet has a `start_catch`."""


def in_equilibrium(
    recruitment: Recruitment,
    curve: Curve,
    unfished: Value,
    conditions: YearConditions,
    f: list[list[Value]],
    deviations: bool,
) -> FirstYear:
    z, ages = conditions.z(f), len(conditions.model.axes.ages)
    cohorts = survivorship(conditions, z)
    per_recruit = spawners_per_recruit(conditions, z, cohorts)
    given = recruitment.given
    fished = any(not isinstance(rate, np.ndarray) or rate.any() for season in f for rate in season)
    settings, renewing = recruitment.settings, per_recruit
    if fished and conditions.model.start.has_unfished_recruits:
        fished, renewing = False, spawners_per_recruit(conditions, conditions.m, survivorship(conditions, conditions.m))
    if fished or given.alpha is not None or given.biology_year != 0 or given.bias_correction == "median":
        recruits = settled(curve.times(recruitment.mean_over_curve(0)).replacement(renewing, unfished))
    else:
        recruits = unfished
    if (factor := conditions.model.start.recruits_factor) is not None:
        recruits = settled(recruits * recruitment.quantities.at(factor, 0))

    def numbers(strengths: list[Value]) -> ByGroup:
        parts: dict[Group, list[Value]] = {group: [np.zeros(ages)] for group in z[0]}
        for k, natal in enumerate(cohorts):
            strength = join([by_stock[k : k + 1] for by_stock in strengths]) if strengths else np.ones(1)
            for group, own in natal.numbers(strength, settings.plus_group_deviation == "whole").items():
                parts[group].append(own * recruits[k : k + 1])
        return {group: settled(total(values)) for group, values in parts.items()}

    def strength(age: int) -> Value:
        return np.ones(len(cohorts)) if age == 0 and settings.first_recruits == "curve" else recruitment.strength(-age)

    first = numbers([strength(age) for age in reversed(range(ages))][::-1] if deviations else [])
    spawners = total(recruits[k : k + 1] * column for k, column in enumerate(per_recruit))
    has_catch = any(fleet.start_catch for fleet in conditions.model.fleets)
    return FirstYear(first, spawners, numbers([]) if has_catch else None)


def as_given(conditions: YearConditions) -> FirstYear:
    model = conditions.model
    assert model.start.numbers is not None
    numbers = model.evaluate(model.start.numbers)
    return FirstYear({g: in_cell(numbers, 0, g) * np.ones(len(model.axes.ages)) for g in conditions.m[0]}, None)


def free(recruitment: Recruitment, conditions: YearConditions, catch_shares: Value) -> ByGroup:
    """Each young age is a parameter. Each older one is the age below times exp(-M) (1 - harvest rate x selectivity).

    That selectivity is the mean of the fleets', weighted by their shares of the first year's catch. Recruits that
    are to come from the curve are left at 0.
    """
    axes, last_age = conditions.model.axes, recruitment.settings.last_free_age
    count = len(axes.ages) if last_age is None else last_age - int(axes.ages[0]) + 1
    first = int(recruitment.settings.first_recruits == "curve")
    if not first < count <= len(axes.ages):
        expected = f"an age from {axes.ages[first]} to {axes.ages[-1]}"
        raise InputError(f"found {last_age}, expected {expected}", "last_free_age")
    if count < len(axes.ages) and len(axes.areas) > 1:
        raise InputError("a past harvest rate needs one area; expected all ages to be free", "last_free_age")
    if count < len(axes.ages) and axes.seasons > 1:
        raise InputError("a past harvest rate needs one season; expected all ages to be free", "last_free_age")
    found = {}
    for group, starts in _starting_numbers(recruitment, conditions).items():
        labels = [names[i] for names, i in zip((axes.areas, axes.sexes), group, strict=True) if len(names) > 1]
        key, by_age = ".".join(["start.numbers", *labels]), list[Value]()
        for age, start in zip(axes.ages[:count], starts[:count], strict=True):
            if start == 0 or age < axes.ages[first]:
                by_age.append(np.zeros(1))
                continue
            parameter = recruitment.recording.parameter(Parameter(f"{key}[{age}]", float(start), guessed=True))
            recruitment.sizes.append((parameter, 1))
            by_age.append(parameter.value)
        if count < len(axes.ages):
            by_age += _older(recruitment, conditions, group, catch_shares, by_age[-1], count)
        found[group] = join(by_age)
    return found


def penalise(
    recruitment: Recruitment, conditions: YearConditions, numbers: ByGroup, f: list[list[Value]], recruits: Value
) -> None:
    """ln(N / expected N)^2 / (2 start_sd^2) at each age that has fish. `recruits` are the curve's, by stock."""
    settings, recording = recruitment.settings, recruitment.recording
    assert settings.start_sd is not None
    starts = _starting_numbers(recruitment, conditions)
    if settings.start_around == "equilibrium":
        by_stock = [natal.numbers(np.ones(1)) for natal in survivorship(conditions, conditions.z(f))]
        expected = {
            group: settled(total(own[group] * recruits[k : k + 1] for k, own in enumerate(by_stock) if group in own))
            for group in numbers
        }
    elif conditions.model.start.numbers is not None:
        expected = as_given(conditions).numbers
    else:
        raise InputError('found "given", expected `start.numbers` too', "start_around")
    for group, by_age in numbers.items():
        for i in np.flatnonzero(starts[group]).tolist():
            log_expected = log(expected[group][i : i + 1])
            gap = log(by_age[i : i + 1]) - log_expected
            recording.penalty("start.numbers").add(gap, np.array([settings.start_sd**2]), target=0.0)
            recording.add_as_it_is("start.log_expected", log_expected, settings.log_expected.start)


def _starting_numbers(recruitment: Recruitment, conditions: YearConditions) -> dict[Group, np.ndarray]:
    model = conditions.model
    if model.start.numbers is not None:
        return as_given(conditions).numbers  # type: ignore[return-value]
    given = YearConditions(Quantities(model, recruitment.recording), 0)  # with nothing estimated, so all are arrays
    numbers = {group: np.zeros(len(model.axes.ages)) for group in given.m[0]}
    of_stocks = recruitment.sizes[: len(model.axes.stocks)]
    for (size, exponent), natal in zip(of_stocks, survivorship(given, given.m), strict=True):
        for group, survivors in natal.numbers(np.ones(1)).items():
            numbers[group] += size.start**exponent * np.asarray(survivors)
    return numbers


def _older(
    recruitment: Recruitment, conditions: YearConditions, group: Group, shares: Value, numbers: Value, first: int
) -> list[Value]:
    rate = recruitment.recording.parameter(Parameter("start.harvest_rate", 0.3, PROPORTION, guessed=True))
    selectivity = total(shares[k : k + 1] * fleet.dead[group] for k, fleet in enumerate(conditions.seasons[0].fleets))
    survival = settled(exp_negative(conditions.m[0][group]) * positive_part(1 - rate.value * selectivity))
    older = []
    for age in range(first, survival.size):
        older.append(numbers := settled(numbers * survival[age - 1 : age]))
    return [*older[:-1], numbers / (1 - survival[-1:])]
