"""From validated sections to the series that are sampled, and their real data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.observation.data import Amounts, AmountsAtAge, Composition, Data, Kind, Series, pooled_samples
from mse.population.model import Model
from mse.population.parts import Fleet, Gear
from mse.population.quantity import YEAR, BySeason, Number, Quantity, Tabulated, along
from mse.scenario import matrices
from mse.scenario import model_schema as schema
from mse.scenario.build_by_age import age_correlation
from mse.scenario.build_model import check_years, one_of
from mse.scenario.compositions import observed_composition
from mse.scenario.distributions import Draws
from mse.scenario.domain import NON_NEGATIVE, POSITIVE, Domain
from mse.scenario.quantities import Reader
from mse.scenario.tabulated import has_seasons, is_table, table_source

Found = tuple[Series, Floats | None]
_ANY_YEARS = NON_NEGATIVE.but(dims=("year",), years="any")
_BY_AGE: tuple[Kind, ...] = ("ages", "discard_ages")
EXACT_CATCH_SD = 0.01


def build_series(sections: schema.ModelSections, model: Model, reader: Reader) -> tuple[tuple[Series, ...], Data]:
    found = list(_all_series(sections, model, reader))
    observed = ((series.kind, series.source, values) for series, values in found if values is not None)
    return tuple(series for series, _ in found), Data.collect(model.axes.years[: model.axes.n_history], observed)


def _all_series(sections: schema.ModelSections, model: Model, reader: Reader) -> Iterator[Found]:
    gears: list[tuple[str, str, schema.GearSection]] = []
    for name, fleet in sections.fleets.items():
        key, own = f"fleets.{name}", model.gear(name)
        catch, *bounds = _catch(f"{key}.catch", name, fleet.catch, reader)
        yield from _with_seasons(catch, fleet.catch, model, reader)
        yield from bounds
        if fleet.catch_at_age is not None:
            at_age = _at_age(f"{key}.catch_at_age", own, "catch_at_age", fleet.catch_at_age, reader)
            yield from _with_seasons(at_age, fleet.catch_at_age, model, reader)
        if fleet.discards is not None:
            discards = _amounts(f"{key}.discards", name, "discards", fleet.discards, reader)
            yield from _with_seasons(discards, fleet.discards, model, reader)
        gears.append((f"fleets.{name}", name, fleet))
    for name, survey in sections.surveys.items():
        key = f"surveys.{name}.index"
        for kind in ("index", "ages", "lengths"):
            if (series := getattr(survey, kind)) and _by_season(series, f"surveys.{name}.{kind}", reader):
                problem = "found seasons, but a survey has one `time`; expected a survey of its own for each season"
                raise InputError(problem, f"surveys.{name}.{kind}")
        if survey.index is not None and survey.index.by_age:
            yield _at_age(key, model.gear(name), "index_at_age", survey.index, reader)
        elif survey.index is not None:
            for unused in sorted(survey.index.model_fields_set & {"correlation", "rho", "plus_group"}):
                raise InputError("found it for an index without ages, expected `by_age = true` too", f"{key}.{unused}")
            yield _amounts(key, name, "index", survey.index, reader)
        gears.append((f"surveys.{name}", name, survey))
    for key, name, gear in gears:
        for kind in _BY_AGE:
            if (ages := getattr(gear, kind, None)) is None:
                continue
            own, shared = ages.ageing_error, sections.population.ageing_error
            given, place = (shared, "population") if own is None else (own, f"{key}.{kind}")
            area = int(model.gear(name).areas.argmax())
            error = None if given is None else matrices.ageing_error(reader, given, f"{place}.ageing_error", area)
            yield from _compositions(f"{key}.{kind}", kind, ages, error, model.gear(name), sections, reader)
        if gear.lengths is not None:
            if model.axes.length_edges is None:
                raise InputError("found length samples, expected `population.length_bins` too", f"{key}.lengths")
            yield from _compositions(
                f"{key}.lengths", "lengths", gear.lengths, None, model.gear(name), sections, reader
            )


def _has_seasons(given: Any, key: str, reader: Reader) -> bool:
    if is_table(given):
        dims = ("year",) if key.endswith((".catch.observed", ".discards.observed")) else ("year", "age")
        return has_seasons(table_source(given, key), reader.files, reader.axes, dims)
    return isinstance(given, Mapping) and given.get("by") == "season" and reader.axes.seasons > 1


def _by_season(section: schema.SeriesSection, key: str, reader: Reader) -> bool:
    is_real = _has_seasons(section.observed, f"{key}.observed", reader)
    if section.by_season and reader.axes.seasons > 1 and section.observed is not None and not is_real:
        raise InputError("found no seasons, expected a column `season`, since `by_season` is set", f"{key}.observed")
    return is_real if section.by_season is None else section.by_season and reader.axes.seasons > 1


def _with_seasons(found: Found, section: schema.AmountsSection, model: Model, reader: Reader) -> Iterator[Found]:
    """A series of amounts, after one for each season if it has them."""
    whole, observed = found
    if not _by_season(section, whole.key, reader):
        yield found
        return
    if getattr(section, "bound_factors", None) or getattr(section, "lower", None) is not None:
        raise InputError("found bounds on catch by season, expected them with `by_season = false`", whole.key)
    domain = _ANY_YEARS.but(dims=("year", "age")) if whole.kind == "catch_at_age" else _ANY_YEARS
    given = reader.seasonal(section.observed, f"{whole.key}.observed", domain, adds_up=True)
    for s in range(model.axes.seasons):
        yield whole.of_season(s), given and _in_history(given.in_seasons()[s], domain, reader)
    yield replace(whole, is_sum=True), observed


def _common(key: str, source: str, kind: Kind, section: schema.SeriesSection, reader: Reader) -> dict[str, Any]:
    years = reader.axes.years
    if section.years is not None:
        if section.model_fields_set & {"every", "first_year", "last_year"}:
            raise InputError("found `years` beside `every`, `first_year` or `last_year`, expected one or other", key)
        sampled = np.isin(years, section.years)
    else:
        first = years[0] if section.first_year is None else section.first_year
        last = years[-1] if section.last_year is None else section.last_year
        sampled = (years >= first) & (years <= last) & ((years - first) % section.every == 0)
    likelihood = getattr(section, "likelihood", "lognormal")
    names = ("key", "source", "kind", "likelihood", "weight", "lag", "sampled")
    return dict(zip(names, (key, source, kind, likelihood, section.weight, section.lag, sampled), strict=True))


def _observed(given: Any, key: str, domain: Domain, reader: Reader) -> Floats | None:
    """(1, year of history), with ages too if the domain has them."""
    if given is None:
        return None
    return _in_history(reader.fixed_by_season(given, key, domain, "data"), domain, reader)


def _in_history(data: Quantity, domain: Domain, reader: Reader) -> Floats:
    axes, key = reader.axes, data.key
    values = data.evaluate({})[:, : axes.n_history, 0, 0]
    if "age" not in domain.dims:
        return np.broadcast_to(values[..., 0], (1, axes.n_history)).copy()
    if values.shape[1:] != (axes.n_history, len(axes.ages)):
        raise InputError("expected a table by year and age", key)
    return values.copy()


def _filled(quantity: Quantity, needed: Bools | None, reader: Reader) -> Quantity:
    """Each gap takes the value before it, or else the first. A gap where there are real data is an error."""
    values = quantity.evaluate({})
    if not np.isnan(values).any():
        return quantity
    if needed is not None:
        gaps = np.isnan(values[:, : reader.axes.n_history, 0, 0]) & needed.reshape(1, needed.shape[1], -1)
        for _, t, _ in np.argwhere(gaps)[:1]:
            raise InputError(
                f"found no value for {reader.axes.years[t]}, expected one wherever there are data", quantity.key
            )
    if np.isnan(values).all():
        raise InputError("found no value in the years of the model, expected at least one", quantity.key)
    for key in (leaf.key for leaf, _ in quantity.leaves() if leaf.key in reader.uncertain):
        drawn = reader.uncertain[key]
        if isinstance(drawn.source, Draws) and drawn.source.values.ndim > 1:
            if key != quantity.key:
                raise InputError("found draws for a part of it, expected one table of draws for the whole", key)
            reader.uncertain[key] = replace(drawn, source=Draws(drawn.source.table, _carried_on(drawn.source.values)))
    return Tabulated(quantity.key, _carried_on(values))


def _carried_on(values: Floats) -> Floats:
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, along(YEAR, range(values.shape[YEAR])), -1), axis=YEAR)
    rows = np.where(latest < 0, known.argmax(axis=YEAR, keepdims=True), latest).astype(int)
    return np.nan_to_num(np.take_along_axis(values, rows, YEAR), nan=float(np.nanmean(values)))


def _amounts(key: str, source: str, kind: Kind, section: schema.AmountsSection, reader: Reader) -> Found:
    one_of(section, ("cv", "sd"), key)
    domain = _ANY_YEARS.but(dims=("year", "age")) if kind.endswith("_at_age") else _ANY_YEARS
    observed = _observed(section.observed, f"{key}.observed", domain, reader)
    name = "cv" if section.cv is not None else "sd"
    given = getattr(section, name)
    if given is None and kind != "catch":
        raise InputError("missing; expected `cv` or `sd`", f"{key}.cv")
    error = reader.quantity(EXACT_CATCH_SD if given is None else given, f"{key}.{name}", domain)

    def added(name: str) -> Quantity:
        return reader.quantity(getattr(section, name, 0.0), f"{key}.{name}", Domain(dims=()))

    powers = Domain(dims=domain.dims[1:], high=4.0)
    series = Amounts(
        **_common(key, source, kind, section, reader),
        error=_filled(error, None if observed is None else observed > 0, reader),
        error_is_cv=name == "cv",
        added_sd=added("added_sd"),
        added_variance=added("added_variance"),
        degrees_of_freedom=getattr(section, "degrees_of_freedom", np.inf),
        bound_factors=getattr(section, "bound_factors", None),
        exact=given is None,
        variance_power=reader.optional(getattr(section, "variance_power", None), f"{key}.variance_power", powers),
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
        domain = _ANY_YEARS.but(low=-np.inf)
        ends: Any = [_observed(getattr(section, end), f"{key}.{end}", domain, reader) for end in ("lower", "upper")]
        bounds = np.stack(ends, axis=-1)
        for year, (lower, upper) in zip(reader.axes.years, bounds[0], strict=False):
            if not (0 < lower < upper or np.isnan([lower, upper]).all()):
                problem = f"found bounds of {lower:g} and {upper:g} in {year}, expected 0 < lower < upper"
                raise InputError(problem, f"{key}.{'upper' if lower > 0 else 'lower'}")
    if bounds is not None or section.bound_factors is not None:
        yield replace(series, key=f"{key}_bounds", kind="catch_bounds", likelihood="censored"), bounds


def _compositions(
    key: str,
    kind: Kind,
    section: schema.CompositionSection,
    error: Floats | None,
    gear: Gear,
    sections: schema.ModelSections,
    reader: Reader,
) -> Iterator[Found]:
    """The year's, after one for each season if it has them. A year's `sample_size` is shared out as the fishing is."""
    axes = reader.axes
    if section.by_sex and len(axes.sexes) == 1:
        raise InputError("found samples by sex, expected `population.sexes = 2` too", f"{key}.by_sex")
    axis = "length" if kind == "lengths" else "age"
    bins = axes.ages.astype(float) if axes.length_edges is None or axis == "age" else axes.length_edges[:-1]
    observed, covered, by_season = None, (0, len(bins) - 1), []
    if _has_seasons(section.observed, f"{key}.observed", reader):
        read = [observed_composition(section, f"{key}.observed", axis, bins, reader, s) for s in range(axes.seasons)]
        by_season, covered = [values for values, _ in read], read[0][1]
        observed = pooled_samples(np.array(by_season), _real_catch(sections.fleets[gear.name], gear.name, reader))
    elif section.observed is not None:
        observed, covered = observed_composition(section, f"{key}.observed", axis, bins, reader, None)
    stated = reader.seasonal(section.sample_size, f"{key}.sample_size", _ANY_YEARS.but(high=1e9), adds_up=True)
    sd_domain = POSITIVE.but(dims=("age",) if axis == "age" else ())
    whole = Composition(
        **_common(key, gear.name, kind, section, reader),
        sample_size=_sample_sizes(section, _yearly_size(stated), f"{key}.sample_size", observed, reader),
        by_sex=section.by_sex,
        groups=_groups(section, key, bins, covered),
        ageing_error=error,
        skip_zeros=section.skip_zeros,
        theta=reader.quantity(section.theta, f"{key}.theta", POSITIVE.but(dims=())),
        sd=reader.optional(section.sd, f"{key}.sd", sd_domain) or Number(f"{key}.sd", 0.0),
    )
    if not (isinstance(gear, Fleet) and gear.season_shares and _by_season(section, key, reader)):
        yield whole, observed
        return
    for s, share in enumerate(gear.season_shares.in_seasons()):
        real, name = by_season[s] if by_season else None, f"{key}.sample_size.{s + 1}"
        if real is not None and np.isnan(real).all():
            sizes: Quantity = Number(name, 0.0)
        elif stated is None or isinstance(stated, BySeason):
            sizes = _sample_sizes(section, stated and stated.pieces[s], name, real, reader)
        else:
            portion = share.evaluate({}) if real is None else _portion(by_season, s, share, reader)
            sizes = Tabulated(name, whole.sample_size.evaluate({}) * portion)
            if real is not None:
                real[0, np.isnan(observed[0]).all(axis=(1, 2))] = np.nan  # type: ignore[index]
        yield replace(whole.of_season(s), sample_size=sizes), real
    yield replace(whole, is_sum=True), observed


def _real_catch(fleet: schema.FleetSection, name: str, reader: Reader) -> Floats:
    """(season, 1, year of history); NaN unless it has real catch by season."""
    given = reader.seasonal(fleet.catch.observed, f"fleets.{name}.catch.observed", _ANY_YEARS, adds_up=True)
    if not isinstance(given, BySeason):
        return np.full((reader.axes.seasons, 1, reader.axes.n_history), np.nan)
    return np.array([_in_history(own, _ANY_YEARS, reader) for own in given.pieces])


def _portion(samples: list[Floats], s: int, share: Quantity, reader: Reader) -> Floats:
    """The field of a season's part in each year's sample: as in the real ones, and after them as its `share`."""
    fish = np.nansum(samples, axis=(1, 3, 4))
    portion = np.broadcast_to(share.evaluate({}).ravel(), len(reader.axes.years)).copy()
    np.divide(fish[s], fish.sum(axis=0), out=portion[: fish.shape[1]], where=fish.sum(axis=0) > 0)
    return along(YEAR, portion)


def _yearly_size(stated: Quantity | None) -> Quantity | None:
    """A season without a size has no sample."""
    if not isinstance(stated, BySeason):
        return stated
    sizes = np.array(np.broadcast_arrays(*(own.evaluate({}) for own in stated.pieces)))
    return Tabulated(stated.key, np.where(np.isnan(sizes).all(axis=0), np.nan, np.nansum(sizes, axis=0)))


def _sample_sizes(
    section: schema.CompositionSection, stated: Quantity | None, key: str, observed: Floats | None, reader: Reader
) -> Quantity:
    """Also empties the years of `observed` whose sample is too small."""
    axes, counted = reader.axes, section.likelihood in ("multinomial", "dirichlet_multinomial")
    if stated is not None:
        sizes = stated
    elif observed is not None:
        totals = np.nansum(observed[0], axis=(1, 2))
        if counted and ((totals.max() < 1.5) or np.allclose(totals[totals > 0], 100, atol=0.5) or totals.max() > 1e4):
            problem = f"missing, and a year's values sum to {totals.max():g}, which does not look like a count of fish"
            raise InputError(f"{problem}; expected the (effective) sample size", key)
        future = np.full(len(axes.years) - axes.n_history, np.nan)
        sizes = Tabulated(key, along(YEAR, np.r_[np.where(totals > 0, totals, np.nan), future]))
    elif counted:
        raise InputError("missing; expected the number of fish in a year's sample", key)
    else:
        return Number(key, 100.0)
    given = np.broadcast_to(sizes.evaluate({}).ravel(), len(axes.years))
    too_small = (given < section.min_sample_size) | (given == 0)
    kept, past = np.where(too_small, 0.0, given), slice(axes.n_history)
    if observed is not None:
        observed[0, too_small[past]] = np.nan
        if not too_small[past].all():
            kept[past][too_small[past]] = np.nan  # so that the future follows the last real sample that counted
    if too_small.any():
        sizes = Tabulated(key, along(YEAR, kept))
    return _filled(sizes, None if observed is None else np.isfinite(observed).sum(axis=(2, 3)) > 0, reader)


def _groups(section: schema.CompositionSection, key: str, bins: Floats, covered: tuple[int, int]) -> Ints:
    ends = list(covered)
    for i, name in enumerate(("minus_group", "plus_group")):
        if (given := getattr(section, name)) is not None:
            ends[i] = int(np.abs(bins - given).argmin())
            if abs(bins[ends[i]] - given) > 1e-6 or not covered[0] <= ends[i] <= covered[1]:
                expected = f"one of {bins[covered[0]]:g}, {bins[min(covered[0] + 1, covered[1])]:g}, ..."
                raise InputError(f"found {given:g}, expected {expected} {bins[covered[1]]:g}", f"{key}.{name}")
    if ends[0] >= ends[1]:
        raise InputError("found fewer than two groups, expected `minus_group` below `plus_group`", key)
    return np.clip(np.arange(len(bins)), ends[0], ends[1]) - ends[0]
