"""Reading the data that have been observed since a run, and naming each series as the run does."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats, Ints
from mse.observation.data import Binned, Series
from mse.scenario.domain import NON_NEGATIVE
from mse.scenario.load import load
from mse.scenario.tables import headers
from mse.scenario.tables.cells import show
from mse.scenario.tables.contents import Table
from mse.scenario.tables.grid import grid
from mse.scenario.tables.reader import read_table
from mse.scenario.tabulated import refuse_outside

_YEARLY = ("catch", "discards", "discard_fraction", "index", "mean_length", "mean_weight")
_AXES = {"lengths": "length", "ages": "age", "discard_ages": "age", "index_at_age": "age", "catch_at_age": "age"}
_NAME_COLUMNS = ("series", "name", "source", "survey", "fleet")
_OTHER_WORDS = {"catch": "landings", "index_at_age": "index", "catch_at_age": "catch"}
_UNITS = re.compile(r"\s*[(\[].*[)\]]$")


class Observed(NamedTuple):
    series: Series
    years: Ints
    values: Floats
    """(year), or (year, bin) for a series by age or length. NaN is missing."""
    bins: Floats | None = None
    """Ages, or the lower edges of length bins."""


def axis_of(series: Series) -> str | None:
    return _AXES.get(series.kind)


def is_compared(series: Series) -> bool:
    return series.season is None and series.kind in (*_YEARLY, *_AXES)


def read_new_data(paths: Iterable[Path], known: Sequence[Series], notes: list[str]) -> list[Observed]:
    """`known` are the series that the run simulates. What is passed over is told in `notes`."""
    found: dict[str, Observed] = {}
    for path in paths:
        is_scenario = path.suffix.lower() in (".toml", ".nc")
        for one in _of_scenario(path, known, notes) if is_scenario else _of_table(path, known, notes):
            if found.setdefault(one.series.key, one) is not one:
                raise InputError(f"found {one.series.key} a second time, expected each series once", file=str(path))
    return list(found.values())


def _of_scenario(path: Path, known: Sequence[Series], notes: list[str]) -> Iterator[Observed]:
    """The real data of a later assessment."""
    scenario = load(path)
    system = (scenario.om(scenario.om_names[0]) if scenario.has_operating_models else scenario.assessment()).system
    axes, by_key = system.model.axes, {(series.key, series.kind): series for series in known}
    for own in system.series:
        if (values := system.observed.of(own)) is None or not is_compared(own):
            continue
        if (series := by_key.get((own.key, own.kind))) is None:
            notes.append(f"Left out: {own.key} of {path.name}, which the run does not simulate.")
            continue
        if isinstance(own, Binned):
            yield Observed(series, system.observed.years, np.nansum(values[0], axis=1), own.bins)
        else:
            yield Observed(series, system.observed.years, values[0], axes.ages.astype(float) if axis_of(own) else None)


def _of_table(path: Path, known: Sequence[Series], notes: list[str]) -> Iterator[Observed]:
    table = read_table(path, name=str(path))
    numbered = [title for title in table.header if headers.bin_label(title) is not None]
    is_wide = any(not headers.looks_like_year(headers.bin_label(title)) for title in numbered)
    dims = {headers.dimension(title) for title in table.header}
    axes = {"age", "length"} if is_wide else dims & {"age", "length"} or {None}
    fitting = [series for series in known if axis_of(series) in axes]
    parts = _parts(table, is_wide or bool(numbered))
    named = {name: _named(name, fitting, table) for name in parts}
    if not any(named.values()):
        of_file = _named(path.stem, fitting, table)
        if of_file is None or len(parts) > 1:
            problem = unknown("series", next(iter(parts), path.stem), _usual_names(fitting))
            raise InputError(f"{problem}, as the header of a column or the name of the file", file=table.name)
        yield _read(table, of_file, next(iter(parts.values()), {}), notes)
        return
    for name, series in named.items():
        if series is None:
            notes.append(f"Left out: {name!r} of {path.name}, which names no series that the run simulates.")
        else:
            yield _read(table, series, parts[name], notes)


def _parts(table: Table, has_numbered_columns: bool) -> dict[str, dict]:
    """By the name of each series in a table, the options that read it."""
    values = [
        title
        for title, column in zip(table.header, table.columns, strict=True)
        if column.holds_numbers and not has_numbered_columns
        if not (headers.dimension(title) or headers.is_notes(title) or headers.is_row_names(title))
    ]
    for title, column in zip(table.header, table.columns, strict=True):
        if headers.plain(title) in _NAME_COLUMNS and not column.holds_numbers and len(values) <= 1:
            if names := [show(cell) for cell in column.entries().cells if cell is not None]:
                return {name: {"where": {title: name}} for name in names}
    return {title: {"column": title} for title in values}


def _short_name(series: Series) -> str:
    return series.key.partition(".")[2]


def _usual_names(known: Sequence[Series]) -> list[str]:
    sources = [series.source for series in known]
    return [series.source if sources.count(series.source) == 1 else _short_name(series) for series in known]


def _named(name: str, candidates: Sequence[Series], table: Table) -> Series | None:
    """By its key, by its fleet or survey and its kind in either order, or by one of these where that is enough."""

    def spellings(series: Series) -> list[list[str]]:
        kinds = [series.kind, _OTHER_WORDS.get(series.kind, series.kind)]
        both = [text for kind in kinds for text in (series.source + kind, kind + series.source)]
        is_main = series.kind in ("index", "index_at_age", "catch", "catch_at_age")
        return [[series.key, *both], [series.source] * is_main, [series.source, *kinds]]

    wanted = headers.plain(_UNITS.sub("", name))
    for rank in range(3):
        found = [series for series in candidates if wanted in map(headers.plain, spellings(series)[rank])]
        if len(found) > 1:
            meanings = " or ".join(map(_short_name, found))
            raise InputError(f"found {name!r}, which may be {meanings}; expected one of these names", file=table.name)
        if found:
            return found[0]
    return None


def _read(table: Table, series: Series, options: dict, notes: list[str]) -> Observed:
    axis = axis_of(series)
    needed = ["year", axis] if axis else ["year"]
    found = grid(table, needed + ["sex"] * isinstance(series, Binned), across=axis, **options)
    for dim in (dim for dim in needed if dim not in found.dims):
        raise InputError(f"found no column `{dim}`, expected one for {series.key}", file=table.name)
    refuse_outside(found, found.values, NON_NEGATIVE, series.key)
    notes += found.doubts
    values = np.nansum(found.values, axis=2) if "sex" in found.dims else found.values
    return Observed(series, np.array(found.labels[0]), values, np.array(found.labels[1], float) if axis else None)
