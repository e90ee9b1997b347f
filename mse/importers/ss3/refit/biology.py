"""The population: M, growth and its spread, weight, maturity and fecundity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.importers import f_basis
from mse.importers.ss3.inputs import control_file as options
from mse.importers.ss3.inputs.parameter import NO_PRIOR, Parameter
from mse.importers.ss3.inputs.weights import OUTPUT, START_OF_YEAR
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.priors import PLAIN, POSITIVE, Scale
from mse.importers.ss3.refit.work import SEXES, Work, by_sex

M = "population.natural_mortality"
_DIRECT, _YOUNG_TO_OLD = 1, 3
"""Approaches to offsets."""
_IS_LINF = 999
_PLUS_GROUPS = {-999: "towards_linf", -998: "last_age", -997: "last_age"}
_USUAL_ADDED_SD = 0.1


def put_population(work: Work) -> None:
    data, toml = work.data, work.toml
    toml.section("population")
    toml.put("years", [data.years[0], data.years[-1]])
    toml.put("ages", [0, data.ages[-1]], "The last is a plus group.")
    toml.put("sexes", data.n_sexes)
    toml.put("f_ages", _f_ages(work))
    parts: list[Callable[[Work], None]] = [_put_sex_ratio, _put_mortality, _put_spawning]
    for part in parts + [_put_growth] * needs_lengths(work):
        with work.obstacles.gathering():
            part(work)


def needs_lengths(work: Work) -> bool:
    """With a file of weights, growth matters only to what is measured or selected by length."""
    data, control = work.data, work.control
    samples = [*data.lengths, *data.sizes_at_age, *(row for row in data.age_samples if row.length_range)]
    heads = [row.head for row in samples] + [row.head for row in data.mean_sizes]
    is_selected = any(pattern.code or pattern.discard_option for pattern in control.by_length)
    return not control.has_weights_file or is_selected or any(head.fleet > 0 for head in heads)


def _f_ages(work: Work) -> list[int] | None:
    starter, oldest = work.inputs.starter, max(work.data.ages[-1] - 2, 0)
    if starter.f_ages is None:
        work.draft.note("F is the sum of the fleets' F at a selectivity of 1, whatever units the starter file reports.")
        return None
    first, last = sorted(age if 0 <= age <= oldest else oldest for age in starter.f_ages)
    return f_basis.over_ages(work.draft, (first, last), starter.f_is_weighted)


def _put_sex_ratio(work: Work) -> None:
    if work.data.counts_females:
        work.toml.put("proportion_female", work.fixed(work.control.female_share)[0])


def _as_direct(offset: Parameter, parent: Parameter) -> Parameter:
    """The parameter whose value is the parent's times exp(offset)."""
    if offset.is_fixed_at(0):
        return parent
    is_tied = offset.prior_type > NO_PRIOR if offset.is_estimated else parent.is_estimated
    if is_tied or offset.varies or parent.varies:
        raise lacking(offset.line, f"{offset.what} as an offset that has a prior, varies, or is fixed to an estimate")
    low, high = (parent.low, parent.high) if parent.is_estimated else (parent.start, parent.start)
    factor = Scale(rate=1.0).of
    return replace(
        offset,
        low=low * factor(offset.low),
        high=high * factor(offset.high),
        start=parent.start * factor(offset.start),
        estimate=None if parent.estimate is None else parent.estimate * factor(offset.estimate or 0.0),
    )


def _direct_by_sex(work: Work, given: Sequence[Sequence[Parameter]]) -> list[list[Parameter]]:
    """(sex, position): parameters that run from young to old, free of offsets. One that stands for two comes twice."""
    approach = work.control.offset_approach
    found: list[list[Parameter]] = []
    for own in given:
        found.append([])
        for i, parameter in enumerate(own):
            if approach == _YOUNG_TO_OLD and i > 0:
                parameter = _as_direct(parameter, found[-1][-1])
            elif len(found) > 1 and approach != _DIRECT:
                parameter = _as_direct(parameter, found[0][i])
            elif len(found) > 1 and _is_as_females(parameter):
                parameter = found[0][i]
            found[-1].append(parameter)
    return found


def _is_as_females(male: Parameter) -> bool:
    return male.is_fixed_at(0)


def _of_sexes(work: Work, key: str, own: Sequence[Parameter], scale: Scale = POSITIVE, is_direct: bool = False) -> Any:
    """One quantity, from the females' parameter and any males'."""
    quantity, female, male = work.parameters.quantity, own[0], own[-1]
    if male is female or _is_as_females(male):
        return quantity(female, key, scale)
    if is_direct or work.control.offset_approach == _DIRECT:
        return {"by": "sex"} | {sex: quantity(x, f"{key}.{sex}", scale) for sex, x in zip(SEXES, own, strict=True)}
    return quantity(female, key, scale, ("male", male), "multiply")


def _put_mortality(work: Work) -> None:
    control = work.control
    kind, given = control.mortality_type, [sex.mortality for sex in control.sexes]
    if kind in (options.M_BY_AGE, options.M_BY_AGE_SMOOTHED):
        mortality = by_sex(control.mortality_by_age.tolist())
    elif kind in (options.ONE_M, options.M_AT_AGES) and len(given[0]) == 1:
        mortality = _of_sexes(work, M, [own[0] for own in given])
    elif kind == options.M_AT_AGES:
        mortality = _mortality_at_ages(work, _direct_by_sex(work, given))
    else:
        mortality = _mortality_by_length(work, given)
    work.toml.put("natural_mortality", mortality)


def _for_each_sex(own: list[list[Parameter]], write: Callable[[str, int], Any]) -> Any:
    """M as `write` gives it for a key and a sex."""
    if own[0] == own[-1]:
        return write(M, 0)
    return {"by": "sex"} | {sex: write(f"{M}.{sex}", s) for s, sex in enumerate(SEXES)}


def _mortality_at_ages(work: Work, own: list[list[Parameter]]) -> Any:
    ages = work.control.mortality_ages

    def curve(key: str, s: int) -> dict[str, Any]:
        names = (f"{key}.values[{age:g}]" for age in ages)
        values = [work.parameters.constant(x, name, POSITIVE) for x, name in zip(own[s], names, strict=True)]
        return {"curve": "piecewise_linear", "knots": ages, "values": values}

    return _for_each_sex(own, curve)


def _mortality_by_length(work: Work, given: list[list[Parameter]]) -> Any:
    """The report's M at age. Lorenzen's is in proportion to its parameter, so that one can be a factor on it."""
    control, option = work.control, f"type {work.control.mortality_type} of M (by length)"
    by_age = work.from_report(control.mortality_line, option).natural_mortality()
    growth = [parameter for sex in control.sexes for parameter in sex.growth]
    if any(parameter.varies for parameter in growth):
        raise lacking(control.mortality_line, f"{option} with growth that varies over time")
    if any(parameter.is_estimated for parameter in growth):
        work.draft.note(
            "M at age has the shape that the report's growth gives it, and does not follow growth in a fit."
        )
    if control.mortality_type == options.M_BY_MATURITY or not any(own[0].is_estimated for own in given):
        work.fixed(*(parameter for own in given for parameter in own))
        return by_sex(by_age.tolist())
    levels = [own[0] for own in _direct_by_sex(work, given)]
    keys = [M] if len(levels) == 1 else [f"{M}.{sex}" for sex in SEXES]
    for level, key in zip(levels, keys, strict=True):
        work.parameters.constant(level, f"{key}.times", Scale(1 / (level.estimate or level.start), least=0.0))
    return by_age[0] if len(levels) == 1 else {"by": "sex", **dict(zip(SEXES, by_age, strict=True))}


def _put_growth(work: Work) -> None:
    control, toml, bins = work.control, work.toml, work.data.bins
    widths = np.diff(bins)
    is_even = np.allclose(widths, widths[0])
    toml.put("length_bins", {"first": bins[0], "last": bins[-1], "width": widths[0]} if is_even else bins)
    work.fixed(control.cohort_growth)
    is_cessation = control.growth_model == options.CESSATION
    has_linf = control.old_age == _IS_LINF or is_cessation
    names = ["young_length", "linf" if has_linf else "old_length"]
    names += {options.VON_BERTALANFFY: ["k"], options.RICHARDS: ["k", "shape"]}.get(control.growth_model, ["rate", "k"])
    toml.section("population.growth")
    toml.put("curve", {options.RICHARDS: "richards", options.CESSATION: "cessation"}.get(control.growth_model))
    toml.put("young_age", control.young_age)
    toml.put("old_age", None if has_linf else control.old_age)
    for i, name in enumerate(names):
        own = [sex.growth[i] for sex in control.sexes]
        toml.put(name, _of_sexes(work, f"population.growth.{name}", own, PLAIN if name == "shape" else POSITIVE))
    toml.put("plus_group", _PLUS_GROUPS.get(int(control.plus_group_decay), control.plus_group_decay))
    if any(parameter.varies for sex in control.sexes for parameter in sex.growth):
        work.draft.note(
            "Growth varies over time. Stock Synthesis then also lets the plus group's length follow its fish."
        )
    _put_spread(work)


def _put_spread(work: Work) -> None:
    control = work.control
    key = "population.length_sd" if control.spread_pattern >= 2 else "population.length_cv"
    given, is_direct = [sex.spread for sex in control.sexes], control.offset_approach == _YOUNG_TO_OLD
    given = _direct_by_sex(work, given) if is_direct else given
    work.toml.section(key)
    for i, name in enumerate(("young", "old")):
        work.toml.put(name, _of_sexes(work, f"{key}.{name}", [own[i] for own in given], is_direct=is_direct))
    work.toml.put("linear_in", "age" if control.spread_pattern % 2 else "length")
    if control.added_length_sd > _USUAL_ADDED_SD:
        raise lacking(control.added_length_sd_line, f"{control.added_length_sd:g} added to the sd of length at age")
    if control.added_length_sd:
        work.draft.note(f"Left out: the {control.added_length_sd:g} that is added to the sd of length at age.")


def weights_table(work: Work, fleet: int, stem: str) -> Any:
    """One fleet's rows of wtatage.ss."""
    assert work.inputs.weights is not None
    data, values = work.data, work.inputs.weights[fleet]
    if data.n_sexes == 1:
        return work.draft.table(stem, year=data.years, age=data.ages).quantity("value", values[:, 0])
    return work.draft.table(stem, year=data.years, sex=SEXES, age=data.ages).quantity("value", values)


def _put_spawning(work: Work) -> None:
    data, control, toml = work.data, work.control, work.toml
    time = (data.spawning_month - 1) / 12
    toml.put("spawning_time", time or None)
    if control.has_weights_file:
        toml.put("weight", weights_table(work, START_OF_YEAR, "stock_weight"))
        maturity, fecundity = 1.0, weights_table(work, OUTPUT, "spawning_output")
    elif work.time_of_lengths(time) > 0 and control.maturity_option != options.OUTPUT_AT_AGE:
        raise lacking(data.spawning_line, f"spawning in month {data.spawning_month:g}, at lengths after 1 January's")
    else:
        weights = [work.fixed(*sex.weight) for sex in control.sexes]
        toml.put("weight", by_sex([_power(a, b) for a, b in weights]))
        if control.maturity_option == options.OUTPUT_AT_AGE:
            maturity, fecundity = 1.0, control.maturity_values
        else:
            maturity, fecundity = _maturity(work), _fecundity(work, *weights[0])
    toml.put("maturity", maturity)
    if fecundity is not None:
        toml.put("fecundity", fecundity)
        toml.put("ssb_measures", "eggs", "SSB is spawning output, in the model's own units.")
        toml.section("units")
        toml.put("ssb", "spawning output")
        toml.section("population")


def _power(a: float, b: float) -> dict[str, Any]:
    return {"curve": "power", "a": a, "b": b}


def _maturity(work: Work) -> Any:
    control = work.control
    if control.maturity_option == options.MATURITY_AT_AGE:
        return control.maturity_values
    if control.maturity_option == options.MATURITY_AT_LENGTH:
        by_length = work.at_lengths(control.maturity_values)
    else:
        at50, slope = work.fixed(*control.maturity)
        if control.maturity_option == options.MATURE_BY_AGE:
            ages = np.array(work.data.ages)
            return (ages >= control.first_mature_age) / (1 + np.exp(np.minimum(slope * (ages - at50), 700)))
        by_length = {"curve": "logistic", "of": "length", "at50": at50, "slope": -slope}
    if not control.first_mature_age:
        return by_length
    return {"length": by_length, "age": {"by": "age", "0": 0, str(control.first_mature_age): 1}}


def _fecundity(work: Work, weight_a: float, weight_b: float) -> Any:
    """None where it is the weight."""
    (a, b), option, length = work.fixed(*work.control.fecundity), work.control.fecundity_option, work.data.bin_middles
    with np.errstate(all="ignore"):
        weight = weight_a * length**weight_b
        forms: dict[int, Floats] = {
            1: weight * (a + b * weight),
            2: a * length**b,
            3: a * weight**b,
            4: a + b * length,
            5: a + b * weight,
        }
    if not np.isfinite(forms[option]).all():
        raise work.control.fecundity[0].line.error("found a fecundity that is not finite at some lengths")
    if np.allclose(forms[option], weight, rtol=1e-9, atol=0):
        return None
    if option in (2, 3):
        return _power(a, b) if option == 2 else _power(a * math.pow(weight_a, b), weight_b * b)
    return work.at_lengths(np.maximum(forms[option], 0))
