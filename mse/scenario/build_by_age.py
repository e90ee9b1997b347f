"""From validated sections to what ties ages together: their correlation, and groups that share an F."""

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Ints
from mse.population.age_correlation import AgeCorrelation
from mse.population.parts import FWalk
from mse.population.quantity import Quantity
from mse.scenario.domain import POSITIVE, Domain
from mse.scenario.model_schema import FWalkSection
from mse.scenario.quantities import Reader
from mse.scenario.series_schema import CorrelatedAges


def age_correlation(section: CorrelatedAges, key: str, ages: Ints, reader: Reader) -> AgeCorrelation:
    if section.correlation == "independent" and "rho" in section.model_fields_set:
        raise InputError("found `rho` for independent ages, expected a `correlation` too", f"{key}.rho")
    domain = Domain(dims=("age",), low=-1.0, high=1.0, open_low=True, open_high=True)
    if section.correlation == "equal":
        domain = domain.but(dims=(), low=-1 / max(len(ages) - 1, 1))
    return AgeCorrelation(section.correlation, reader.quantity(section.rho, f"{key}.rho", domain), ages)


def f_walk(section: FWalkSection, key: str, selectivity: Quantity, selected: Bools, reader: Reader) -> FWalk:
    if selectivity.by_length:
        raise InputError("found a selectivity by length, expected one by age or none", key)
    is_fished = selected & (selectivity.evaluate({}) > 0).any(axis=(0, 1, 2, 3))
    fished = reader.axes.ages[is_fished].tolist()
    if not fished:
        raise InputError("found no age with a selectivity above 0, expected at least one", key)
    groups = [fished[-2:]] if section.groups is None else section.groups
    listed = [age for group in groups for age in group]
    for age in listed:
        if age not in fished or listed.count(age) > 1:
            expected = ", ".join(map(str, fished))
            raise InputError(f"found age {age}, expected each of {expected} at most once", f"{key}.groups")
    youngest = {age: min(group) for group in groups for age in group}
    firsts, group_of = np.unique([youngest.get(age, age) for age in fished], return_inverse=True)
    by_age = np.full(len(is_fished), -1)
    by_age[is_fished] = group_of
    sd = reader.quantity(section.sd, f"{key}.sd", POSITIVE.but(dims=("age",)))
    return FWalk(by_age, sd, age_correlation(section, key, firsts - reader.axes.ages[0], reader))
