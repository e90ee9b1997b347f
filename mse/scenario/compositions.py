"""Real samples of ages or lengths, from a table's bins to a model's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.scenario import series_schema as schema
from mse.scenario.domain import NON_NEGATIVE, POSITIVE
from mse.scenario.phrases import spans
from mse.scenario.quantities import Reader
from mse.scenario.tables.grid import Grid
from mse.scenario.tabulated import TableSource, is_table, read_season, refuse_outside, table_source


class Samples(NamedTuple):
    values: Floats
    """(1, year of history, ..., sex or 1, bin)."""
    covered: tuple[int, int]
    """The first and last bin that the table covers."""
    found: Grid


def observed_composition(
    section: schema.CompositionSection,
    key: str,
    dim: str,
    bins: Floats,
    reader: Reader,
    season: int | None = None,
    rows: Sequence[str] = (),
) -> Samples:
    """Bins beyond the given ones join the end bins. `rows` are further keys that may tell a year's samples apart."""
    axes = reader.axes
    needed = ["year", *rows[:1], *["sex"] * section.by_sex, dim]
    if not is_table(section.observed):
        raise InputError(f"found {section.observed!r:.60}, expected a table by {', '.join(needed)}", key)
    source = table_source(section.observed, key)
    dims = ["year", *rows, *["sex"] * (len(axes.sexes) == 2), dim]
    found = read_season(source, reader.files, axes, dims, season, key, every=False, across=dim)
    if set(needed) - set(found.dims):
        raise InputError(f"found a table by {', '.join(found.dims)}, expected one by {', '.join(needed)}", key)
    found = of_sex(found, section.sex)
    values = found.values * POSITIVE.number(source.times, f"{key}.times")
    refuse_outside(found, values, NON_NEGATIVE, key)
    reader.files.passed_over.add_years(key, found.labels_with("year", values > 0), axes)
    position = _bin_positions(found, bins, source, key)
    _note_bins(found, bins, section, source, key, reader)
    values = values if "sex" in found.dims else values[..., None, :]
    if source.fill is not None:
        is_empty = np.isnan(values).all(axis=(-2, -1), keepdims=True)
        values = np.where(is_empty, np.nan, np.nan_to_num(values, nan=source.fill))
    if not section.by_sex:
        values = values.sum(axis=-2, keepdims=True)
    laid_out = np.zeros((*values.shape[:-1], len(bins)))
    np.add.at(laid_out.T, position, values.T)
    if source.fill is not None:
        absent = np.setdiff1d(np.arange(position[0], position[-1]), position)
        laid_out[..., absent] = np.where(np.isnan(values[..., :1]), np.nan, source.fill)
    laid_out[~(np.nansum(laid_out, axis=(-2, -1)) > 0)] = np.nan
    return Samples(over_history(laid_out, found.labels[0], reader), (position[0], position[-1]), found)


def of_sex(found: Grid, sex: str | None) -> Grid:
    """Without the other sex, if one is named."""
    if sex is None or "sex" not in found.dims:
        return found
    axis = found.dims.index("sex")
    kept = [found.labels[axis].index(sex)]
    labels = (*found.labels[:axis], (sex,), *found.labels[axis + 1 :])
    return replace(found, labels=labels, values=found.values.take(kept, axis), sources=found.sources.take(kept, axis))


def over_history(values: Floats, years: Sequence[int], reader: Reader) -> Floats:
    """From (one of `years`, ...) to (1, year of history, ...)."""
    axes = reader.axes
    result = np.full((1, axes.n_history, *values.shape[1:]), np.nan)
    rows = np.array(years) - axes.years[0]
    within = (rows >= 0) & (rows < axes.n_history)
    result[0, rows[within]] = values[within]
    return result


def _bin_positions(found: Grid, bins: Floats, source: TableSource, key: str) -> Ints:
    """The model's bin for each of the table's. With `fill`, it may skip bins, unless its own seem wider."""
    labels = np.array(found.labels[-1], float)
    within = np.clip(labels, bins[0], bins[-1])
    position = np.abs(within[:, None] - bins).argmin(axis=1)
    steps = np.diff(position)
    is_astray = (np.abs(within - bins[position]) > 1e-6).any()
    is_wider = np.count_nonzero(steps) > 1 and np.gcd.reduce(steps) > 1
    if is_astray or is_wider or ((steps > 1).any() and source.fill is None):
        shown = ", ".join(f"{label:g}" for label in labels[:6])
        problem = f"found the {found.dims[-1]}s {shown}, ... in {source.table}"
        expected = f"an unbroken run of the model's: {bins[0]:g}, {bins[1]:g}, ..."
        hint = "; if the absent ones hold no fish, set fill = 0" * (not is_astray and not is_wider)
        raise InputError(f"{problem}, expected {expected}{hint or '; give any others as `bins`'}", key)
    return position


def _note_bins(
    found: Grid, bins: Floats, section: schema.CompositionSection, source: TableSource, key: str, reader: Reader
) -> None:
    """Fish beyond the model's bins, unless an end group was asked for, and gaps that may have meant no fish."""
    dim, passed_over = found.dims[-1], reader.files.passed_over
    total = np.nansum(found.values)
    labels = np.array(found.labels[-1], float)
    ends = (
        (section.minus_group, labels < bins[0] - 1e-6, f"first {dim}, {bins[0]:g}"),
        (section.plus_group, labels > bins[-1] + 1e-6, f"last {dim}, {bins[-1]:g}"),
    )
    for group, beyond, end in ends:
        if group is None and (held := found.labels_with(dim, (found.values > 0) & beyond)):
            span = f"{held[0]:g}" + f" to {held[-1]:g}" * (len(held) > 1)
            share = 100 * np.nansum(found.values[..., beyond]) / total
            passed_over.add(f"counted in the model's {end}", f"{key} at {dim} {span}, {share:.2g}% of its total")
    if source.fill is None:
        is_sampled = np.nansum(found.values, axis=(-2, -1) if "sex" in found.dims else -1, keepdims=True) > 0
        position = _bin_positions(found, bins, source, key)
        is_pooled = np.bincount(position)[position] > 1  # one gap would make the whole end bin unknown
        gaps = is_sampled & np.isnan(found.values) & ((found.sources < 0) | is_pooled)
        if years := found.labels_with("year", gaps):
            reason = f"{dim}s without a value are left out as unknown; if they hold no fish, set fill = 0"
            passed_over.add(reason, f"{key} in {spans(years)}")
