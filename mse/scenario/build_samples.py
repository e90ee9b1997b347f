"""From validated sections to the samples of ages and lengths, by year or by season."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.observation.data import Composition, pooled_samples, with_unsexed
from mse.population.parts import Fleet
from mse.population.quantity import YEAR, BySeason, Number, Quantity, Tabulated, along
from mse.scenario import series_schema as schema
from mse.scenario.bins import SAME_EDGE
from mse.scenario.compositions import observed_composition
from mse.scenario.domain import POSITIVE
from mse.scenario.model_schema import FleetSection, ModelSections
from mse.scenario.quantities import Reader
from mse.scenario.sample_parts import Place, binned_fields
from mse.scenario.series_parts import (
    ANY_YEARS,
    Found,
    filled,
    has_real_seasons,
    in_history,
    is_by_season,
    refuse_seasons,
)


def compositions(
    place: Place,
    section: schema.CompositionSection,
    error: Floats | None,
    sections: ModelSections,
    reader: Reader,
) -> Iterator[Found]:
    """The year's, after one for each season if it has them. A year's `sample_size` is shared out as the fishing is."""
    key, gear, axes = place.key, place.gear, reader.axes
    fields = binned_fields(place, section, error, reader)
    axis, bins = "length" if place.kind == "lengths" else "age", fields["edges"][:-1]
    if section.time is not None:
        refuse_seasons(section, key, reader)
    observed, covered, by_season = None, (0, len(bins) - 1), []
    unsexed = unsexed_bins(section, key, bins)
    if has_real_seasons(section.observed, f"{key}.observed", reader):
        read = [observed_composition(section, f"{key}.observed", axis, bins, reader, s) for s in range(axes.seasons)]
        by_season, covered = [with_unsexed(own.values, unsexed, np.nan) for own in read], read[0].covered
        observed = pooled_samples(np.array(by_season), _real_catch(sections.fleets[gear.name], gear.name, reader))
    elif section.observed is not None:
        observed, covered, _ = observed_composition(section, f"{key}.observed", axis, bins, reader)
    observed = None if observed is None else with_unsexed(observed, unsexed, np.nan)
    stated = reader.seasonal(section.sample_size, f"{key}.sample_size", ANY_YEARS.but(high=1e9), adds_up=True)
    has_seasons = isinstance(stated, BySeason) or is_by_season(section, key, reader)
    if has_seasons and any(name.startswith(f"{key}.sample_size") for name in reader.uncertain):
        raise InputError("found a distribution or draws, expected fixed sizes by season", f"{key}.sample_size")
    whole = Composition(
        **fields,
        **likelihood_fields(place, section, bins, covered, reader),
        sample_size=_sample_sizes(section, _yearly_size(stated), f"{key}.sample_size", observed, reader),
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


def likelihood_fields(
    place: Place, section: schema.CompositionSection, bins: Floats, covered: tuple[int, int], reader: Reader
) -> dict[str, Any]:
    """Those of a `Composition` that say how it is drawn and fitted."""
    key = place.key
    for name in ("added_constant", "tail_compression", "unsexed_below"):
        if getattr(section, name) != type(section).model_fields[name].default and not _is_counted(section):
            problem = f"found it beside {section.likelihood!r}, expected a multinomial or Dirichlet-multinomial"
            raise InputError(problem, f"{key}.{name}")
    if section.skip_zeros and section.tail_compression is not None:
        raise InputError("found both `skip_zeros` and `tail_compression`, expected one or other", key)
    groups, unsexed = _groups(section, key, bins, covered), unsexed_bins(section, key, bins)
    if unsexed and groups[unsexed] == groups[unsexed - 1]:
        problem = f"found {section.unsexed_below:g}, which is within a pooled end group"
        raise InputError(f"{problem}; expected the lower edge of a group", f"{key}.unsexed_below")
    sd_domain = POSITIVE.but(dims=() if place.kind == "lengths" or section.bins is not None else ("age",))
    return {
        "groups": groups,
        "unsexed_bins": unsexed,
        "tail_compression": section.tail_compression,
        "added_constant": section.added_constant,
        "skip_zeros": section.skip_zeros,
        "theta": reader.quantity(section.theta, f"{key}.theta", POSITIVE.but(dims=())),
        "sd": reader.optional(section.sd, f"{key}.sd", sd_domain) or Number(f"{key}.sd", 0.0),
    }


def unsexed_bins(section: schema.CompositionSection, key: str, bins: Floats) -> int:
    if section.unsexed_below is None:
        return 0
    if not section.by_sex:
        raise InputError("found it for a sample without sexes, expected `by_sex = true` too", f"{key}.unsexed_below")
    return _position(section.unsexed_below, bins, (0, len(bins) - 1), f"{key}.unsexed_below")


def _is_counted(section: schema.CompositionSection) -> bool:
    return section.likelihood in ("multinomial", "dirichlet_multinomial")


def _real_catch(fleet: FleetSection, name: str, reader: Reader) -> Floats:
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
    axes, counted = reader.axes, _is_counted(section)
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
            ends[i] = _position(given, bins, covered, f"{key}.{name}")
    if ends[0] >= ends[1]:
        raise InputError("found fewer than two groups, expected `minus_group` below `plus_group`", key)
    return np.clip(np.arange(len(bins)), ends[0], ends[1]) - ends[0]


def _position(edge: float, bins: Floats, within: tuple[int, int], key: str) -> int:
    position, (first, last) = int(np.abs(bins - edge).argmin()), within
    if abs(bins[position] - edge) > SAME_EDGE or not first <= position <= last:
        expected = f"one of {bins[first]:g}, {bins[min(first + 1, last)]:g}, ... {bins[last]:g}"
        raise InputError(f"found {edge:g}, expected {expected}", key)
    return position
