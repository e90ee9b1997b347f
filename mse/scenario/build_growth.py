"""From validated sections to growth and the spread of length at age."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.section import validate
from mse.population.parts import Growth
from mse.scenario.domain import ANY, POSITIVE
from mse.scenario.model_schema import GrowthSection, PopulationSection, SpreadSection
from mse.scenario.quantities import Reader

_KEY = "population.growth"
_NUMBER = POSITIVE.but(dims=("year", "area", "stock", "region", "sex"))
_OWN_PARAMETER = {"shape": "richards", "rate": "cessation"}


def growth(population: PopulationSection, reader: Reader) -> Growth | None:
    section, (first_age, last_age) = population.growth, population.ages
    if section is None:
        return None
    young_age = first_age if section.young_age is None else section.young_age
    _check_keys(section, young_age, first_age, last_age)

    def read(name: str, domain: Any = _NUMBER) -> Any:
        return reader.optional(getattr(section, name), f"{_KEY}.{name}", domain)

    may_be_zero = _NUMBER.but(open_low=section.curve == "richards")
    young, t0 = read("young_length", may_be_zero) or read("recruit_length", may_be_zero), None
    if young is None:
        t0 = reader.quantity(section.t0 or 0.0, f"{_KEY}.t0", _NUMBER.but(low=-np.inf, high=first_age))
    edges = reader.axes.length_edges
    found = Growth(
        curve=section.curve,
        k=read("k"),
        linf=read("linf"),
        young_age=young_age,
        young_length=young,
        t0=t0,
        old_age=section.old_age,
        old_length=read("old_length"),
        birth_length=section.birth_length if section.birth_length is not None else 0.0 if edges is None else edges[0],
        shape=read("shape", ANY.but(dims=_NUMBER.dims)),
        rate=read("rate"),
        plus_group=section.plus_group,
        mixing=section.mixing,
    )
    _check_values(found)
    return found


def _check_keys(section: GrowthSection, young_age: float, first_age: int, last_age: int) -> None:
    def refuse(name: str, problem: str) -> None:
        raise InputError(problem, f"{_KEY}.{name}")

    starts = [name for name in ("t0", "recruit_length", "young_length") if getattr(section, name) is not None]
    if len(starts) > 1:
        raise InputError(f"found both `{starts[0]}` and `{starts[1]}`, expected one of them", _KEY)
    if (section.linf is None) == (section.old_length is None):
        refuse("linf", "expected either `linf`, or `old_length` with `old_age`")
    if (section.old_age is None) != (section.old_length is None):
        refuse("old_age", "expected `old_age` and `old_length` together")
    if section.young_length is None and (section.young_age is not None or section.old_length is not None):
        refuse("young_length", "missing; expected it beside `young_age` or `old_length`")
    if section.curve != "von_bertalanffy" and starts in ([], ["t0"]):
        refuse("young_length", f"missing; expected it for the curve {section.curve!r}")
    if not young_age < min(last_age, np.inf if section.old_age is None else section.old_age):
        refuse("young_age", f"found {young_age:g}, expected an age below `old_age` and the last age")
    for name, curve in _OWN_PARAMETER.items():
        if (getattr(section, name) is None) == (section.curve == curve):
            refuse(name, f"expected it with curve = {curve!r}, and only then")
    if section.curve == "cessation" and section.linf is None:
        refuse("linf", "missing; expected it, not `old_length`, for the cessation curve")
    if section.mixing and (section.curve != "von_bertalanffy" or young_age > first_age):
        refuse("mixing", "found true, expected it with von Bertalanffy growth from the first age on")
    if section.mixing and section.plus_group != "last_age":
        refuse("plus_group", "found it beside `mixing`, which gives the plus group its length; expected one of them")


def _check_values(found: Growth) -> None:
    if found.shape is not None and not found.shape.evaluate({}).all():
        raise InputError("found 0, expected any other power", found.shape.key)
    old = found.old_length or (found.linf if found.curve == "cessation" else None)
    if old and found.young_length and (old.evaluate({}) <= found.young_length.evaluate({})).any():
        raise InputError(f"found a length at or below {found.young_length.key}, expected a longer one", old.key)


def spread(population: PopulationSection, reader: Reader) -> dict[str, Any]:
    """The fields of `Biology` that give it."""
    found: dict[str, Any] = {"length_sd": None, "length_cv": None}
    mixes = population.growth is not None and population.growth.mixing
    for name in ("length_sd", "length_cv"):
        given, key = getattr(population, name), f"population.{name}"
        if not (isinstance(given, Mapping) and given.keys() & {"young", "old"}):
            found[name] = reader.seasonal(given, key, _NUMBER if mixes else POSITIVE)
            continue
        section = validate(SpreadSection, given, key)
        if population.growth is None or mixes:
            raise InputError("found `young` and `old`, expected `population.growth` too, without `mixing`", key)
        found[name] = reader.quantity(section.young, f"{key}.young", _NUMBER)
        found["old_spread"] = reader.quantity(section.old, f"{key}.old", _NUMBER)
        found["spread_linear_in"] = section.linear_in
    return found
