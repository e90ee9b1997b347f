"""From validated sections to the samples of ages and lengths, by year or by season."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.observation.data import Composition, Kind, pooled_samples
from mse.population.parts import Fleet, Gear
from mse.population.quantity import YEAR, BySeason, Number, Quantity, Tabulated, along
from mse.scenario import model_schema as schema
from mse.scenario.compositions import observed_composition
from mse.scenario.domain import POSITIVE
from mse.scenario.quantities import Reader
from mse.scenario.series_parts import (
    ANY_YEARS,
    Found,
    common_fields,
    filled,
    has_real_seasons,
    in_history,
    is_by_season,
)


def compositions(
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
    if has_real_seasons(section.observed, f"{key}.observed", reader):
        read = [observed_composition(section, f"{key}.observed", axis, bins, reader, s) for s in range(axes.seasons)]
        by_season, covered = [values for values, _ in read], read[0][1]
        observed = pooled_samples(np.array(by_season), _real_catch(sections.fleets[gear.name], gear.name, reader))
    elif section.observed is not None:
        observed, covered = observed_composition(section, f"{key}.observed", axis, bins, reader, None)
    stated = reader.seasonal(section.sample_size, f"{key}.sample_size", ANY_YEARS.but(high=1e9), adds_up=True)
    has_seasons = isinstance(stated, BySeason) or is_by_season(section, key, reader)
    if has_seasons and any(name.startswith(f"{key}.sample_size") for name in reader.uncertain):
        raise InputError("found a distribution or draws, expected fixed sizes by season", f"{key}.sample_size")
    sd_domain = POSITIVE.but(dims=("age",) if axis == "age" else ())
    whole = Composition(
        **common_fields(key, gear.name, kind, section, reader),
        sample_size=_sample_sizes(section, _yearly_size(stated), f"{key}.sample_size", observed, reader),
        by_sex=section.by_sex,
        groups=_groups(section, key, bins, covered),
        ageing_error=error,
        skip_zeros=section.skip_zeros,
        theta=reader.quantity(section.theta, f"{key}.theta", POSITIVE.but(dims=())),
        sd=reader.optional(section.sd, f"{key}.sd", sd_domain) or Number(f"{key}.sd", 0.0),
    )
    if not (isinstance(gear, Fleet) and gear.season_shares and is_by_season(section, key, reader)):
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
    given = reader.seasonal(fleet.catch.observed, f"fleets.{name}.catch.observed", ANY_YEARS, adds_up=True)
    if not isinstance(given, BySeason):
        return np.full((reader.axes.seasons, 1, reader.axes.n_history), np.nan)
    return np.array([in_history(own, ANY_YEARS, reader) for own in given.pieces])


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
    return filled(sizes, None if observed is None else np.isfinite(observed).sum(axis=(2, 3)) > 0, reader)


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
