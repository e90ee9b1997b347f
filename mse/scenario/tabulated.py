"""Lists and tables, laid out along a model's axes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from mse.base.errors import InputError
from mse.base.section import Section, validate
from mse.base.types import Floats, Ints
from mse.population.parts import Axes
from mse.population.quantity import AGE, AREA, REPLICATE, SEX, YEAR
from mse.scenario.distributions import Draws
from mse.scenario.domain import Domain
from mse.scenario.files import TABLE_OPTIONS, Files
from mse.scenario.smoothing import smooth
from mse.scenario.tables import headers
from mse.scenario.tables.contents import Table
from mse.scenario.tables.grid import Grid, grid
from mse.scenario.tables.replicates import count_replicates, replicate_column, with_replicates

AXIS = {"replicate": REPLICATE, "year": YEAR, "area": AREA, "stock": AREA, "region": AREA, "sex": SEX, "age": AGE}


class TableSource(Section):
    table: str
    """A CSV, TSV or xlsx file, by its path from the scenario."""
    column: str | None = None
    """The column of values, in a table that has several."""
    where: dict[str, str | float] = Field(default_factory=dict)
    """Keep the rows with these entries."""
    sum_over: str | None = None
    """Add up the rows that differ only in this column, such as a category of catch."""
    sheet: str | None = None
    """Of a workbook."""
    encoding: str | None = None
    """Where the file does not show it, such as `cp1252`."""
    decimal: str | None = None
    """The decimal mark, where the file leaves it in doubt."""
    times: Any = 1.0
    """Multiplies every value."""
    fill: float | None = None
    """Stands for empty cells and absent years; in samples of ages or lengths, for a sampled year's gaps."""
    smooth: float | None = Field(default=None, ge=2)
    """Smooth each age over the years by a cubic spline with so many degrees of freedom."""
    transpose: bool = False
    """Swap the rows and columns of a movement or ageing-error matrix."""

    def load(self, files: Files) -> Table:
        options = {name: value for name in TABLE_OPTIONS if (value := getattr(self, name)) is not None}
        return files.table(self.table, **options)

    def read(self, files: Files, axes: Axes, dims: Sequence[str], across: str | None = None) -> Grid:
        names = {"area": axes.areas, "stock": axes.stocks, "region": axes.regions, "from": axes.areas, "to": axes.areas}
        names["season"] = season_labels(axes)
        labels = {dim: names[dim] for dim in dims if dim in names}
        table = self.load(files)
        request = repr((dims, labels, across, self.column, self.where, self.sum_over))
        if (id(table), request) not in files.grids:
            keyed = with_replicates(table) if "replicate" in dims else table
            files.grids[id(table), request] = self.laid_out(keyed, files, dims, labels=labels, across=across)
        return files.grids[id(table), request]

    def holds_draws(self, files: Files) -> bool:
        """Whether the table has several replicates, of which it is not told to take one."""
        table = self.load(files)
        position = replicate_column(table)
        named = [name for name in (*self.where, self.sum_over, self.column) if name is not None]
        if position is None or any(position in headers.matching(name, table.header) for name in named):
            return False
        is_key = headers.dimension(table.header[position]) == "replicate"
        return count_replicates(table) > 1 and (is_key or self._repeats_keys(table))

    def _repeats_keys(self, table: Table) -> bool:
        """Whether some rows have the same year, age and so on."""
        keys = [
            i
            for i, title in enumerate(table.header)
            if headers.dimension(title) or headers.matching(title, [*self.where])
        ]
        return len(np.unique(table.identities(keys))) < len(table)

    def laid_out(self, table: Table, files: Files, dims: Sequence[str], **options: Any) -> Grid:
        try:
            found = grid(table, dims, column=self.column, where=self.where, sum_over=self.sum_over, **options)
        except InputError as error:
            hint = '; if text looks garbled, save the file as UTF-8, or set `encoding`, as in encoding = "cp1251"'
            in_doubt = self.encoding is None and re.search("[\x80-\xff]", error.problem)
            raise InputError(error.problem + hint * bool(in_doubt), error.place, error.file) from None
        for doubt in found.doubts:
            files.passed_over.add(doubt)
        return found


def season_labels(axes: Axes) -> tuple[str, ...]:
    return tuple(str(s + 1) for s in range(axes.seasons))


def read_season(
    source: TableSource,
    files: Files,
    axes: Axes,
    dims: Sequence[str],
    season: int | None,
    key: str,
    every: bool = True,
    **options: Any,
) -> Grid:
    """One season of a table that has seasons. With None, the table is read as if it had none.

    Unless it must have `every` season, those that it lacks are empty.
    """
    if season is None:
        return source.read(files, axes, dims, **options)
    found = source.read(files, axes, [*dims, "season"], **options)
    is_absent = (found.sources < 0).reshape(-1, axes.seasons).all(axis=0)
    if every and source.fill is None and is_absent.any():
        problem = f"season {is_absent.argmax() + 1} is missing from {source.table}"
        raise InputError(f"{problem}; expected each season from 1 to {axes.seasons}, or `fill`", key)
    values, sources = found.values[..., season], found.sources[..., season]
    return replace(found, dims=found.dims[:-1], labels=found.labels[:-1], values=values, sources=sources)


def has_seasons(source: TableSource, files: Files, axes: Axes, dims: Sequence[str]) -> bool:
    """Whether a table has a column of seasons or, where its headers can mean nothing else, one column for each."""
    if axes.seasons == 1 or "season" in map(headers.dimension, [*source.where, source.sum_over or ""]):
        return False
    header = source.load(files).header
    is_wide = source.column is None and set(dims) <= {"year"} and "1" in header
    return is_wide or "season" in map(headers.dimension, header)


def table_source(given: Any, key: str) -> TableSource:
    return validate(TableSource, {"table": given} if isinstance(given, str) else given, key)


def is_table(given: Any) -> bool:
    return isinstance(given, str) or (isinstance(given, Mapping) and "table" in given)


def positions_of(axes: Axes, dim: str) -> tuple[Sequence[Any], Ints]:
    """A dimension's labels, and the one that applies at each position of its axis."""
    if dim in ("stock", "region"):
        return (axes.stocks, axes.area_stock) if dim == "stock" else (axes.regions, axes.area_region)
    labels: Any = {"year": axes.years.tolist(), "age": axes.ages.tolist(), "area": axes.areas, "sex": axes.sexes}[dim]
    return labels, np.arange(len(labels))


def required_years(axes: Axes, domain: Domain) -> Ints:
    spans = {"history": axes.years[: axes.n_history - domain.may_end_early], "future": axes.years[axes.n_history :][:1]}
    return spans.get(domain.years, axes.years[:0])


def refuse_outside(found: Grid, values: Floats, domain: Domain, key: str) -> None:
    bad = np.argwhere(~domain.holds(values) & ~np.isnan(values))
    if bad.size:
        problem = f"found {values[tuple(bad[0])]:g}, expected {domain} for {key}"
        raise InputError(problem, found.place(bad[0]), found.table.name)


def table_field(
    source: TableSource, files: Files, axes: Axes, domain: Domain, times: float, key: str, season: int | None = None
) -> Floats:
    """A table as a field. Years after its last keep that year's values, unless the domain takes any years."""
    found = read_season(source, files, axes, _possible_dims(axes, domain), season, key)
    return _aligned(found, source, files, axes, domain, times, key + _in_season(season))


def table_draws(
    source: TableSource, files: Files, axes: Axes, domain: Domain, times: float, key: str, season: int | None = None
) -> Draws:
    """A table of replicates: a field for each, or a number if it has no other keys.

    Where each replicate has one row, columns such as `year` are labels, and no keys.
    """
    table = source.load(files)
    dims = _possible_dims(axes, domain)
    if count_replicates(table) in (0, len(table)):
        named = {headers.dimension(title) for title in table.header}
        dims = [dim for dim in dims if dim not in named]
    found = read_season(source, files, axes, [*dims, "replicate"], season, key)
    if found.dims == ("replicate",):
        domain = domain.but(years="history")  # so that a gap is an error
    values = _aligned(found, source, files, axes, domain, times, key + _in_season(season))
    gaps = np.isnan(found.values)
    for cell in np.argwhere(gaps & ~gaps.all(axis=-1, keepdims=True))[:1] if source.fill is None else ():
        raise InputError(
            f"found no value, expected one for {key} as in other replicates", found.place(cell), table.name
        )
    return Draws(source.table, values.ravel() if found.dims == ("replicate",) else values)


def _in_season(season: int | None) -> str:
    return "" if season is None else f", season {season + 1}"


def _possible_dims(axes: Axes, domain: Domain) -> list[str]:
    return [dim for dim in domain.dims if dim != "sex" or len(axes.sexes) == 2]


def _aligned(
    found: Grid, source: TableSource, files: Files, axes: Axes, domain: Domain, times: float, key: str
) -> Floats:
    if source.transpose:
        raise InputError("found `transpose`, which only movement and ageing-error matrices take", key)
    if len({AXIS[dim] for dim in found.dims}) < len(found.dims):
        raise InputError(f"found the keys {', '.join(found.dims)}, expected one of area, stock and region", key)
    if not found.dims and found.values.size != 1:
        raise InputError(f"found no key column in {source.table}, expected one of {', '.join(domain.dims)}", key)
    values = times * (found.values if source.fill is None else np.nan_to_num(found.values, nan=source.fill))
    refuse_outside(found, values, domain, key)
    if source.smooth is not None:
        values = np.clip(_smoothed(found, values, source.smooth, key), domain.low, domain.high)

    index = []
    for dim, have in zip(found.dims, found.labels, strict=True):
        if dim == "replicate":
            index.append(np.arange(len(have)))
            continue
        labels, choice = positions_of(axes, dim)
        rows = np.array([have.index(label) if label in have else -1 for label in labels])
        if dim == "age" and (set(have) - set(labels) or (domain.years != "any" and len(have) < len(labels))):
            problem = f"found {len(have)} ages from {have[0]} to {have[-1]} in {source.table}"
            raise InputError(f"{problem}, expected each age from {labels[0]} to {labels[-1]}", key)
        if dim == "year":
            if domain.may_end_early:
                have = _without_empty_end(found, values, int(axes.years[axes.n_history - 1]))
            rows = _year_rows(axes, have, rows, domain, source, key)
            files.passed_over.add_years(key, found.labels_with("year", ~np.isnan(found.values)), axes)
        index.append(rows[choice])
    absent = np.nan if source.fill is None else times * source.fill
    aligned = np.pad(values, (0, 1), constant_values=absent)[np.ix_(*index)] if index else values
    if domain.years != "any" and np.isnan(aligned).any():
        cell = [rows[i] for rows, i in zip(index, np.argwhere(np.isnan(aligned))[0], strict=True)]
        raise InputError(f"found no value, expected {domain} for {key}", found.place(cell), found.table.name)
    return _as_field(aligned, found.dims)


def _without_empty_end(found: Grid, values: Floats, last: int) -> Sequence[int]:
    """A table's years, but for the last of history if the table ends there without a value."""
    axis = found.dims.index("year")
    years = found.labels[axis]
    is_empty = len(years) > 1 and years[-1] == last and np.isnan(values.take(-1, axis)).all()
    return years[:-1] if is_empty else years


def _year_rows(axes: Axes, have: Sequence[int], rows: Ints, domain: Domain, source: TableSource, key: str) -> Ints:
    if (rows < 0).all():
        problem = f"found the years {have[0]} to {have[-1]} in {source.table}"
        raise InputError(f"{problem}, expected some from {axes.years[0]} to {axes.years[-1]}", key)
    if domain.years == "any" or source.fill is not None:
        return rows
    needed = set(required_years(axes, domain).tolist())
    first = min(needed, default=have[0])
    lacking = sorted((needed | {year for year in axes.years.tolist() if first <= year < have[-1]}) - set(have))
    if lacking:
        problem = f"the year {lacking[0]} is missing from {source.table}, which runs from {have[0]} to {have[-1]}"
        raise InputError(f"{problem}; expected every year from {first} to {max(needed, default=have[-1])}", key)
    return np.where(axes.years > have[-1], len(have) - 1, np.maximum(rows, 0))


def _smoothed(found: Grid, values: Floats, degrees_of_freedom: float, key: str) -> Floats:
    years = found.labels[0] if found.dims[:1] == ("year",) else ()
    if len(years) < max(degrees_of_freedom, 4) or np.isnan(values).any():
        problem = f"found smooth = {degrees_of_freedom:g} and {len(years)} years"
        raise InputError(f"{problem}, expected a table without gaps, of at least 4 years and at least that many", key)
    return smooth(np.array(years, float), values, degrees_of_freedom)


def _as_field(values: Floats, dims: Sequence[str]) -> Floats:
    shape = [1] * 5
    for dim, size in zip(dims, values.shape, strict=True):
        shape[AXIS[dim]] = size
    return values.transpose(np.argsort([AXIS[dim] for dim in dims]).astype(int)).reshape(shape)


def list_field(given: list[Any], files: Files, axes: Axes, domain: Domain, key: str) -> Floats:
    """A list runs over ages or else years, stocks or areas; a list of lists over years and ages."""
    in_rows = bool(given) and all(isinstance(row, list) for row in given) and {"year", "age"} <= set(domain.dims)
    if in_rows:
        rows = [
            list_field(row, files, axes, domain.but(dims=("age",)), f"{key}[{i + 1}]") for i, row in enumerate(given)
        ]
        return _over_years(np.concatenate(rows, axis=YEAR), files, axes, domain, key)
    dim = next((dim for dim in ("age", "year", "area", "stock") if dim in domain.dims), None)
    if dim is None:
        raise InputError(f"found a list, expected {domain}", key)
    values = np.array(
        [
            np.nan if domain.years == "any" and item != item else domain.number(item, f"{key}[{i + 1}]")
            for i, item in enumerate(given)
        ]
    )
    if dim == "year":
        return _over_years(_as_field(values, [dim]), files, axes, domain, key)
    labels, choice = positions_of(axes, dim)
    if len(values) != len(labels):
        raise InputError(f"found {len(values)} values, expected {len(labels)}: one for each {dim}", key)
    return _as_field(values[choice], [dim])


def _over_years(values: Floats, files: Files, axes: Axes, domain: Domain, key: str) -> Floats:
    n, past, every = values.shape[YEAR], axes.n_history, len(axes.years)
    if domain.years == "future" and n:
        return values[:, np.clip(np.arange(every) - past, 0, n - 1)]
    if n < past or (n > past and domain.years == "history" and n < every):
        span = f"{axes.years[0]} to {axes.years[past - 1]}"
        raise InputError(f"found {n} values, expected {past}: one for each year from {span}", key)
    given = ~np.isnan(values).all(axis=(0, AREA, SEX, AGE))
    files.passed_over.add_years(key, (axes.years[0] + np.flatnonzero(given)).tolist(), axes)
    held = values[:, np.minimum(np.arange(every), n - 1)]
    if domain.years == "any":
        held[:, n:] = np.nan
    return held
