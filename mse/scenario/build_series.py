"""From validated sections to the series that are sampled, and their real data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.observation.data import Amounts, AmountsAtAge, Data, Kind, Series
from mse.population.model import Model
from mse.population.parts import Gear, Survey, set_source
from mse.population.quantity import Quantity
from mse.scenario import matrices
from mse.scenario import series_schema as schema
from mse.scenario.build_by_age import age_correlation
from mse.scenario.build_growth_samples import ages_at_length, length_at_age
from mse.scenario.build_model import check_years, one_of
from mse.scenario.build_samples import compositions
from mse.scenario.domain import POSITIVE, Domain
from mse.scenario.model_schema import ModelSections
from mse.scenario.quantities import Reader
from mse.scenario.sample_parts import Place, sampled_fields
from mse.scenario.series_parts import (
    ANY_YEARS,
    Found,
    common_fields,
    filled,
    in_history,
    is_by_season,
    refuse_seasons,
)

_LENGTH_ITSELF = {"curve": "power", "a": 1.0, "b": 1.0, "of": "length"}
EXACT_CATCH_SD = 0.01


def build_series(sections: ModelSections, model: Model, reader: Reader) -> tuple[tuple[Series, ...], Data]:
    found = list(_all_series(sections, model, reader))
    observed = ((series.kind, series.source, values) for series, values in found if values is not None)
    return tuple(series for series, _ in found), Data.collect(model.axes.years[: model.axes.n_history], observed)


def _all_series(sections: ModelSections, model: Model, reader: Reader) -> Iterator[Found]:
    for name, fleet in sections.fleets.items():
        key, own = f"fleets.{name}", model.gear(name)
        catch, *bounds = _catch(f"{key}.catch", name, fleet.catch, reader)
        yield from _with_seasons(catch, fleet.catch, model, reader)
        yield from bounds
        if fleet.catch_at_age is not None:
            at_age = _at_age(f"{key}.catch_at_age", own, "catch_at_age", fleet.catch_at_age, reader)
            yield from _with_seasons(at_age, fleet.catch_at_age, model, reader)
        if fleet.discards is not None:
            discards = _discards(f"{key}.discards", name, "discards", fleet.discards, reader)
            yield from _with_seasons(discards, fleet.discards, model, reader)
        if fleet.discard_fraction is not None:
            refuse_seasons(fleet.discard_fraction, f"{key}.discard_fraction", reader)
            yield _discards(f"{key}.discard_fraction", name, "discard_fraction", fleet.discard_fraction, reader)
    for name, survey in sections.surveys.items():
        if survey.index is not None:
            _refuse_survey_seasons(survey.index, f"surveys.{name}.index", reader)
            yield _index(f"surveys.{name}.index", name, survey.index, model, reader)
    for group, gears in (("fleets", sections.fleets), ("surveys", sections.surveys)):
        for name, gear in gears.items():
            for own_set, kind, section in gear.sample_sections():
                key, source = f"{group}.{name}.{kind}", name
                if own_set is not None:
                    key, source = f"{group}.{name}.samples.{own_set}.{kind}", set_source(name, own_set)
                yield from _samples(Place(key, source, kind, model.gear(name)), section, sections, reader)


def _refuse_survey_seasons(section: schema.SeriesSection, key: str, reader: Reader) -> None:
    if is_by_season(section, key, reader):
        problem = "found seasons, but a survey has one `time`; expected a survey of its own for each season"
        raise InputError(problem, key)


def _index(key: str, name: str, section: schema.IndexSection, model: Model, reader: Reader) -> Found:
    survey, fleet = model.gear(name), section.catch_rate_of
    assert isinstance(survey, Survey)
    if fleet not in (None, *model.fleet_names):
        raise InputError(unknown("fleet", fleet, model.fleet_names), f"{key}.catch_rate_of")
    if fleet is not None and (section.by_age or survey.measures not in ("biomass", "numbers")):
        found = "an index by age" if section.by_age else f"a survey that measures {survey.measures}"
        raise InputError(f"found it for {found}, expected one of all biomass or numbers", f"{key}.catch_rate_of")
    if fleet is not None and not (survey.areas & model.gear(fleet).areas).any():
        raise InputError(f"found {fleet!r}, expected a fleet that fishes in the survey's areas", f"{key}.catch_rate_of")
    if section.by_age:
        return _at_age(key, survey, "index_at_age", section, reader)
    for unused in sorted(section.model_fields_set & {"correlation", "rho", "plus_group"}):
        raise InputError("found it for an index without ages, expected `by_age = true` too", f"{key}.{unused}")
    return _amounts(key, name, "index", section, reader, catch_rate_of=fleet)


def _discards(key: str, source: str, kind: Kind, section: schema.DiscardsSection, reader: Reader) -> Found:
    return _amounts(key, source, kind, section, reader, in_numbers=section.unit == "numbers")


def _samples(place: Place, section: Any, sections: ModelSections, reader: Reader) -> Iterator[Found]:
    key, kind = place.key, place.kind
    if isinstance(place.gear, Survey):
        _refuse_survey_seasons(section, key, reader)
    if "length" in kind and reader.axes.length_edges is None:
        raise InputError("found length samples, expected `population.length_bins` too", key)
    if isinstance(section, schema.MeanSection):
        refuse_seasons(section, key, reader)
        length = reader.quantity(_LENGTH_ITSELF, key, Domain(of_length=True)) if kind == "mean_length" else None
        fields = sampled_fields(place, section, reader)
        yield _amounts(key, place.source, kind, section, reader, length=length, **fields)
        return
    error = None if kind == "lengths" else _ageing_error(place, section, sections, reader)
    if kind == "ages_at_length":
        yield ages_at_length(place, section, error, reader)
    elif kind == "length_at_age":
        yield length_at_age(place, section, error, reader)
    else:
        yield from compositions(place, section, error, sections, reader)


def _ageing_error(place: Place, section: schema.AgedSection, sections: ModelSections, reader: Reader) -> Floats | None:
    own, shared = section.ageing_error, sections.population.ageing_error
    given, key = (shared, "population") if own is None else (own, place.key)
    area = int(place.gear.areas.argmax())
    return None if given is None else matrices.ageing_error(reader, given, f"{key}.ageing_error", area)


def _with_seasons(found: Found, section: schema.AmountsSection, model: Model, reader: Reader) -> Iterator[Found]:
    """A series of amounts, after one for each season if it has them."""
    whole, observed = found
    if not is_by_season(section, whole.key, reader):
        yield found
        return
    if getattr(section, "bound_factors", None) or getattr(section, "lower", None) is not None:
        raise InputError("found bounds on catch by season, expected them with `by_season = false`", whole.key)
    domain = ANY_YEARS.but(dims=("year", "age")) if whole.kind == "catch_at_age" else ANY_YEARS
    given = reader.seasonal(section.observed, f"{whole.key}.observed", domain, adds_up=True)
    for s in range(model.axes.seasons):
        yield whole.of_season(s), given and in_history(given.in_seasons()[s], domain, reader)
    yield replace(whole, is_sum=True), observed


def _observed(given: Any, key: str, domain: Domain, reader: Reader) -> Floats | None:
    """(1, year of history), with ages too if the domain has them."""
    if given is None:
        return None
    return in_history(reader.fixed_by_season(given, key, domain, "data"), domain, reader)


def _amounts(key: str, source: str, kind: Kind, section: schema.AmountsSection, reader: Reader, **fields: Any) -> Found:
    one_of(section, ("cv", "sd"), key)
    domain = ANY_YEARS.but(dims=("year", "age")) if kind.endswith("_at_age") else ANY_YEARS
    values = domain.but(high=1.0) if kind == "discard_fraction" else domain
    observed = _observed(section.observed, f"{key}.observed", values, reader)
    name = "cv" if section.cv is not None else "sd"
    given = getattr(section, name)
    if given is None and kind != "catch":
        raise InputError("missing; expected `cv` or `sd`", f"{key}.cv")
    error = reader.quantity(EXACT_CATCH_SD if given is None else given, f"{key}.{name}", domain)

    def added(name: str) -> Quantity:
        return reader.quantity(getattr(section, name, 0.0), f"{key}.{name}", Domain(dims=()))

    powers = Domain(dims=domain.dims[1:], high=4.0)
    series = Amounts(
        **common_fields(key, source, kind, section, reader),
        error=filled(error, None if observed is None else observed > 0, reader),
        error_is_cv=name == "cv",
        added_sd=added("added_sd"),
        added_variance=added("added_variance"),
        degrees_of_freedom=getattr(section, "degrees_of_freedom", np.inf),
        bound_factors=getattr(section, "bound_factors", None),
        exact=given is None,
        variance_power=reader.optional(getattr(section, "variance_power", None), f"{key}.variance_power", powers),
        **fields,
    )
    return series, observed


def _at_age(key: str, gear: Gear, kind: Kind, section: schema.ByAgeSection, reader: Reader) -> Found:
    amounts, observed = _amounts(key, gear.name, kind, section, reader)
    axes, counted = reader.axes, gear.selected_ages
    if section.plus_group is not None:
        if section.plus_group not in axes.ages[counted]:
            first, last = axes.ages[counted][[0, -1]]
            problem = f"found {section.plus_group}, expected a selected age, {first} to {last}"
            raise InputError(problem, f"{key}.plus_group")
        counted = counted & (axes.ages <= section.plus_group)
        if observed is not None and (observed[..., axes.ages > section.plus_group] > 0).any():
            raise InputError(f"found values past the plus group, expected none after {section.plus_group}", key)
    scaled_years = sorted(set(getattr(section, "scaled_years", [])))
    for year in scaled_years:
        check_years((year, year), axes.years[: axes.n_history], f"{key}.scaled_years")
    series = AmountsAtAge(
        **vars(amounts),
        correlation=age_correlation(section, key, np.flatnonzero(counted), reader),
        has_plus_group=section.plus_group is not None,
        scale=reader.quantity(getattr(section, "scale", 1.0), f"{key}.scale", POSITIVE.but(dims=("year", "age"))),
        scaled_years=np.array(scaled_years, np.int64) - axes.years[0],
    )
    return series, observed


def _catch(key: str, source: str, section: schema.CatchSection, reader: Reader) -> Iterator[Found]:
    series, observed = _amounts(key, source, "catch", section, reader)
    yield series, observed
    if (section.lower is None) != (section.upper is None):
        raise InputError("found one of `lower` and `upper`, expected both", key)
    if section.bound_factors is not None and not 0 < section.bound_factors[0] < section.bound_factors[1]:
        problem = f"found {list(section.bound_factors)}, expected two rising factors above 0"
        raise InputError(problem, f"{key}.bound_factors")
    bounds = None
    if section.lower is not None:
        domain = ANY_YEARS.but(low=-np.inf)
        ends: Any = [_observed(getattr(section, end), f"{key}.{end}", domain, reader) for end in ("lower", "upper")]
        bounds = np.stack(ends, axis=-1)
        for year, (lower, upper) in zip(reader.axes.years, bounds[0], strict=False):
            if not (0 < lower < upper or np.isnan([lower, upper]).all()):
                problem = f"found bounds of {lower:g} and {upper:g} in {year}, expected 0 < lower < upper"
                raise InputError(problem, f"{key}.{'upper' if lower > 0 else 'lower'}")
    if bounds is not None or section.bound_factors is not None:
        yield replace(series, key=f"{key}_bounds", kind="catch_bounds", likelihood="censored"), bounds
