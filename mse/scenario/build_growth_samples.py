"""From validated sections to the samples that hold both age and length: ages at length, and mean length at age."""

from itertools import product

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.observation.data import AgesAtLength, Binned, with_unsexed
from mse.population.quantity import YEAR, Quantity, Tabulated, along
from mse.scenario import series_schema as schema
from mse.scenario.bins import shares_within, snapped
from mse.scenario.build_samples import likelihood_fields, unsexed_bins
from mse.scenario.compositions import observed_composition, of_sex, over_history
from mse.scenario.domain import POSITIVE
from mse.scenario.quantities import Reader
from mse.scenario.sample_parts import Place, binned_fields
from mse.scenario.series_parts import ANY_YEARS, Found, filled, refuse_seasons
from mse.scenario.tables import headers
from mse.scenario.tables.grid import Grid
from mse.scenario.tabulated import is_table, refuse_outside, table_source

_ROW_KEYS = ("length", "bin_width")
_SIZES = ANY_YEARS.but(high=1e9)


def ages_at_length(place: Place, section: schema.AgesAtLengthSection, error: Floats | None, reader: Reader) -> Found:
    key, edges = place.key, reader.axes.length_edges
    assert edges is not None
    refuse_seasons(section, key, reader)
    fields = binned_fields(place, section, error, reader)
    bins = fields["edges"][:-1]
    ranges, observed, covered = np.c_[edges[:-1], edges[1:]], None, (0, len(bins) - 1)
    if section.observed is not None:
        values, covered, found = observed_composition(section, f"{key}.observed", "age", bins, reader, rows=_ROW_KEYS)
        values = with_unsexed(values, unsexed_bins(section, key, bins), np.nan)
        ranges, observed = _by_range(values, found, edges, f"{key}.observed")
    sizes = _sizes_by_range(section, f"{key}.sample_size", reader)
    if sizes is not None and observed is None:
        ranges = sizes[0]
    by_range = None if sizes is None else _aligned(*sizes, ranges)
    yearly = None if sizes is not None else reader.optional(section.sample_size, f"{key}.sample_size", _SIZES)
    if observed is not None:
        by_range = _scale(observed, by_range, yearly, ranges, section, key, reader)
    if by_range is None and yearly is None:
        raise InputError("missing; expected the number of fish that are aged in a year", f"{key}.sample_size")
    series = AgesAtLength(
        **fields,
        **likelihood_fields(place, section, bins, covered, reader),
        sample_size=filled(yearly or _totals(by_range, f"{key}.sample_size", reader), None, reader),
        ranges=ranges,
        shares=shares_within(ranges, edges),
        allocation=_allocation(section, by_range, len(ranges), key, reader),
    )
    return series, observed


def _by_range(values: Floats, found: Grid, edges: Floats, key: str) -> tuple[Floats, Floats]:
    """The ranges of length that have a value in any year of the table, and the values (1, year, range, ...)."""
    labels = dict(zip(found.dims, found.labels, strict=True))
    rows = list(product(labels["length"], labels.get("bin_width", [np.nan])))
    inner = values.shape[3 + ("bin_width" in labels) :]
    values = values.reshape(*values.shape[:2], len(rows), *inner)
    is_used = (found.values > 0).reshape(len(found.values), len(rows), -1).any(axis=(0, 2))
    if not is_used.any():
        raise InputError(f"found no fish in {found.table.name}, expected some", key)
    lower, width = np.array(rows, float)[is_used].T
    lower = snapped(lower, edges)
    for length in lower[np.isnan(width) & ~np.isin(lower, edges[:-1])][:1]:
        expected = f"the lower edge of a bin of the model's ({edges[0]:g}, {edges[1]:g}, ... {edges[-2]:g})"
        problem = f"found the length {length:g} in {found.table.name}, expected {expected}, or a column `bin_width`"
        raise InputError(problem, key)
    next_edge = edges[np.minimum(np.searchsorted(edges, lower, side="right"), len(edges) - 1)]
    ranges = np.c_[lower, np.where(np.isnan(width), next_edge, snapped(lower + width, edges))]
    for low, high in ranges[~shares_within(ranges, edges).any(axis=1)][:1]:
        problem = f"found the lengths {low:g} to {high:g} in {found.table.name}"
        raise InputError(f"{problem}, expected some within the model's, {edges[0]:g} to {edges[-1]:g}", key)
    return ranges, values[:, :, is_used]


def _sizes_by_range(section: schema.AgesAtLengthSection, key: str, reader: Reader) -> tuple[Floats, Floats] | None:
    """The ranges of length and their sample sizes (year of history, range), if those are what is given."""
    if not is_table(section.sample_size):
        return None
    source, axes = table_source(section.sample_size, key), reader.axes
    if "length" not in map(headers.dimension, source.load(reader.files).header):
        return None
    found = source.read(reader.files, axes, ["year", *_ROW_KEYS, *["sex"] * (section.sex is not None)])
    if found.dims[:2] != ("year", "length"):
        raise InputError(f"found a table by {', '.join(found.dims)}, expected one by year and length", key)
    found = of_sex(found, section.sex)
    values = found.values * POSITIVE.number(source.times, f"{key}.times")
    refuse_outside(found, values, _SIZES, key)
    assert axes.length_edges is not None
    ranges, sizes = _by_range(over_history(values, found.labels[0], reader), found, axes.length_edges, key)
    return ranges, sizes.reshape(axes.n_history, len(ranges))


def _aligned(own_ranges: Floats, sizes: Floats, ranges: Floats) -> Floats:
    """Sizes (year, range), for other ranges."""
    is_same = (ranges[:, None] == own_ranges).all(axis=2)
    return np.where(is_same.any(axis=1), sizes[:, is_same.argmax(axis=1)], np.nan)


def _scale(
    observed: Floats,
    stated: Floats | None,
    yearly: Quantity | None,
    ranges: Floats,
    section: schema.AgesAtLengthSection,
    key: str,
    reader: Reader,
) -> Floats:
    """Make each real sample sum to its size, and empty those that are too small. Returns the sizes (year, range).

    A year's size is shared out as its fish are.
    """
    sizes = counts = np.nansum(observed[0], axis=(2, 3))
    if stated is not None:
        sizes = stated
    elif yearly is not None:
        totals = np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
        sizes = counts / totals * yearly.evaluate({})[0, : len(counts), 0, 0]
    if stated is None and np.allclose(counts[counts > 0], 1, atol=0.02) and (np.nan_to_num(observed) % 1).any():
        problem = "found that each length's values sum to 1, so they do not say how many fish were aged"
        raise InputError(f"{problem}; expected a table by year and length", f"{key}.sample_size")
    for t, row in np.argwhere((counts > 0) & np.isnan(sizes))[:1]:
        problem = f"found no value for {reader.axes.years[t]} at length {ranges[row, 0]:g}"
        raise InputError(f"{problem}, expected one wherever there are data", f"{key}.sample_size")
    sizes = np.where((counts > 0) & (sizes > 0) & (sizes >= section.min_sample_size), sizes, np.nan)
    if np.isnan(sizes).all():
        raise InputError("found no sample in history that reaches `min_sample_size`, expected some", f"{key}.observed")
    observed[0] *= (sizes / np.where(counts > 0, counts, 1.0))[..., None, None]
    return sizes


def _totals(by_range: Floats | None, key: str, reader: Reader) -> Quantity:
    assert by_range is not None
    totals = np.full(len(reader.axes.years), np.nan)
    totals[: len(by_range)] = np.where(np.isnan(by_range).all(axis=1), np.nan, np.nansum(by_range, axis=1))
    return Tabulated(key, along(YEAR, totals))


def _allocation(
    section: schema.AgesAtLengthSection, by_range: Floats | None, ranges: int, key: str, reader: Reader
) -> Floats | None:
    """A year of history that has sizes by length keeps them. The others take the sum over all such years."""
    years = len(reader.axes.years)
    if section.allocation == "even":
        return np.ones((years, ranges))
    if section.allocation == "proportional" or (section.allocation is None and by_range is None):
        return None
    if by_range is None:
        problem = 'found "as_observed", expected `observed` too, or a `sample_size` by year and length'
        raise InputError(problem, f"{key}.allocation")
    allocation = np.tile(np.nansum(by_range, axis=0), (years, 1))
    sampled = np.flatnonzero(np.nansum(by_range, axis=1) > 0)
    allocation[sampled] = np.nan_to_num(by_range[sampled])
    return allocation


def length_at_age(place: Place, section: schema.LengthAtAgeSection, error: Floats | None, reader: Reader) -> Found:
    key, axes = place.key, reader.axes
    refuse_seasons(section, key, reader)
    fields = binned_fields(place, section, error, reader)
    domain = _SIZES.but(dims=("year", *["sex"] * (section.by_sex or section.sex is not None), "age"))
    sizes = reader.fixed(section.sample_size, f"{key}.sample_size", domain, "fixed sizes")
    is_sampled = (sizes > 0).any(axis=(3, 4), keepdims=True)
    stated = Tabulated(f"{key}.sample_size", np.where(is_sampled, np.nan_to_num(sizes), sizes))
    series = Binned(**fields, sample_size=filled(stated, None, reader))
    if section.observed is None:
        return series, None
    lengths = reader.fixed(section.observed, f"{key}.observed", domain, "data")
    if lengths.shape[-1] == 1 or (section.by_sex and lengths.shape[-2] == 1):
        raise InputError(f"expected a table by year, {'sex and ' * section.by_sex}age", f"{key}.observed")
    for age in axes.ages[(lengths > 0).any(axis=(0, 1, 2, 3)) & ~np.isin(axes.ages, series.bins)][:1]:
        raise InputError(f"found a length at age {age}, expected only the ages of `bins`", f"{key}.observed")
    lengths, sizes = (series.of_its_fish(field, axes)[:, : axes.n_history] for field in (lengths, sizes))
    for _, t, _, i in np.argwhere((lengths > 0) & np.isnan(sizes))[:1]:
        problem = f"found no value for {axes.years[t]} at age {series.bins[i]:g}, expected one wherever there are data"
        raise InputError(problem, f"{key}.sample_size")
    return series, np.where((lengths > 0) & (sizes > 0), lengths, np.nan)
