"""A table as an array with labelled axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats, Ints
from mse.scenario.tables import headers
from mse.scenario.tables.cells import Cell, is_missing, show, to_number
from mse.scenario.tables.columns import Layout, find_column, find_layout, label_positions
from mse.scenario.tables.reader import Table

_MAX_VALUES = 20_000_000
_LARGEST = {"year": 9999, "age": 500, "true_age": 500, "read_age": 500, "replicate": 10**9}


@dataclass(frozen=True, eq=False)
class Grid:
    dims: tuple[str, ...]
    """The dimensions that the table has, in the caller's order."""
    labels: tuple[tuple[Any, ...], ...]
    """For each: the sorted numbers found (lengths are floats, the rest integers), or all the caller's names."""
    values: Floats
    """NaN where a value is missing or the table has no such row."""
    table: Table
    sources: Ints
    """The cell behind each value, as row x columns + column, or -1."""

    def place(self, index: Sequence[int]) -> str:
        """Where the value at this index stands in the file, or which row the file lacks."""
        source = int(self.sources[tuple(index)])
        if source < 0:
            return _describe(self.dims, [labels[i] for labels, i in zip(self.labels, index, strict=True)])
        return _place(self.table, *divmod(source, len(self.table.header)))


def grid(
    table: Table,
    dims: Sequence[str],
    *,
    labels: Mapping[str, Sequence[str]] | None = None,
    across: str | None = None,
    column: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Grid:
    """Read a wide or long table over whichever of `dims` it has.

    `labels` holds the names of the text dimensions, and `across` is what numeric headers stand for (by default age).
    `column` picks the values. `where` keeps the rows with these entries; its columns are then no dimensions.
    """
    names = {"sex": ("female", "male"), **(labels or {})}
    filters = {find_column(table, name): wanted for name, wanted in (where or {}).items()}
    for position, wanted in filters.items():
        table = _keep_rows(table, position, wanted)
    layout = find_layout(table, dims, names, across, column, list(filters))
    keys = {dim: _column_labels(table, position, dim, names.get(dim)) for dim, position in layout.keys.items()}
    _refuse_repeated_rows(table, layout, keys)
    if layout.across:
        keys[layout.across] = _header_labels(table, layout.values, layout.across, names.get(layout.across))
    present = tuple(dim for dim in dims if dim in keys)
    axes = tuple(tuple(names.get(dim) or sorted(set(keys[dim]))) for dim in present)
    shape = tuple(map(len, axes))
    if math.prod(shape) > _MAX_VALUES:
        raise InputError(f"its keys span {' x '.join(map(str, shape))} values, expected fewer", file=table.name)
    flat = np.zeros((len(table.cells), len(layout.values)), np.int64)
    for dim, axis in zip(present, axes, strict=True):
        position_of = {label: i for i, label in enumerate(axis)}
        positions = np.array([position_of[label] for label in keys[dim]])
        flat = flat * len(axis) + (positions if dim == layout.across else positions[:, None])
    values, sources = np.full(shape, np.nan), np.full(shape, -1, np.int64)
    values.put(flat, [[_number(table, row, i) for i in layout.values] for row in range(len(table.cells))])
    sources.put(flat, np.arange(len(table.cells))[:, None] * len(table.header) + layout.values)
    return Grid(present, axes, values, table, sources)


def _place(table: Table, row: int, column: int) -> str:
    return f"line {table.lines[row]}, column {table.header[column] or column + 1}"


def _describe(dims: Sequence[str], labels: Sequence[Any]) -> str:
    return ", ".join(
        f"{dim} {show(label) if isinstance(label, float) else label}" for dim, label in zip(dims, labels, strict=True)
    )


def _keep_rows(table: Table, position: int, wanted: object) -> Table:
    entries = list(dict.fromkeys(table.column(position)))
    shown = [show(entry) for entry in entries]
    number = to_number(str(wanted))
    found = headers.matching(str(wanted) if number is None else number, shown)
    if headers.dimension(table.header[position]) == "sex":
        sexes = ("female", "male")
        if sex := label_positions(str(wanted), "sex", sexes):
            found = [i for i, entry in enumerate(entries) if label_positions(entry, "sex", sexes) == sex]
    elif found and number is None:
        found = [i for i, entry in enumerate(shown) if entry.casefold() == shown[found[0]].casefold()]
    if not found:
        problem = "`where` leaves no row: " + unknown(table.header[position], wanted, filter(None, shown))
        raise InputError(problem, f"column {table.header[position]}", table.name)
    kept = {entries[i] for i in found}
    rows = [i for i, row in enumerate(table.cells) if row[position] in kept]
    return replace(table, cells=tuple(table.cells[i] for i in rows), lines=tuple(table.lines[i] for i in rows))


def _label(cell: Cell, dim: str, names: Sequence[str] | None) -> Any:
    if dim in headers.NUMERIC_DIMS or dim == "replicate":
        number = headers.bin_label(cell, dim)
        if number is not None and dim == "length" and number >= 0:
            return number
        if number is None or number != int(number) or not 0 <= number <= _LARGEST.get(dim, 0):
            wanted = "a length or a bin such as 110-120" if dim == "length" else f"a whole number for the {dim}"
            limit = f", from 0 to {_LARGEST[dim]}" if number is not None and dim in _LARGEST else ""
            raise InputError(f"found {'nothing' if cell is None else repr(show(cell))}, expected {wanted}{limit}")
        return int(number)
    if cell is None:
        raise InputError(f"found nothing, expected the {dim}")
    if not names:
        return show(cell)
    found = label_positions(cell, dim, names)
    if len(found) != 1:
        raise InputError(unknown("area" if dim in ("from", "to") else dim, show(cell), names))
    return names[found[0]]


def _labels(table: Table, cells: Mapping[Cell, str], dim: str, names: Sequence[str] | None) -> dict[Cell, Any]:
    """The label that each distinct cell gives. `cells` holds the place of each."""
    found = {}
    for cell, place in cells.items():
        try:
            found[cell] = _label(cell, dim, names)
        except InputError as error:
            raise InputError(error.problem, place, table.name) from None
    for cell, place in cells.items():
        if dim in headers.NUMERIC_DIMS and headers.is_plus_group(cell) and found[cell] < max(found.values()):
            problem = f"found the plus group {cell!r} below {dim} {max(found.values())}, expected it to be the last"
            raise InputError(problem, place, table.name)
    return found


def _column_labels(table: Table, position: int, dim: str, names: Sequence[str] | None) -> list[Any]:
    cells = table.column(position)
    places: dict[Cell, str] = {}
    for row, cell in enumerate(cells):
        if cell not in places:
            places[cell] = _place(table, row, position)
    label_of = _labels(table, places, dim, names)
    return [label_of[cell] for cell in cells]


def _header_labels(table: Table, positions: list[int], dim: str, names: Sequence[str] | None) -> list[Any]:
    titles = headers.restore_ranges([table.header[i] for i in positions])
    place = f"line {table.header_line}"
    label_of = _labels(table, dict.fromkeys(titles, place), dim, names)
    seen: dict[Any, int] = {}
    for position, title in zip(positions, titles, strict=True):
        first = seen.setdefault(label_of[title], position)
        if first != position:
            problem = f"{_describe([dim], [label_of[title]])} is duplicated, in columns {first + 1} and {position + 1}"
            raise InputError(f"{problem}; expected a header that names each once", place, table.name)
    return list(seen)


def _refuse_repeated_rows(table: Table, layout: Layout, keys: Mapping[str, list[Any]]) -> None:
    seen: dict[tuple[Any, ...], int] = {}
    for row, cells in enumerate(table.cells):
        key = tuple(labels[row] for labels in keys.values())
        first = seen.setdefault(key, row)
        if first == row:
            continue
        lines = f"lines {table.lines[first]} and {table.lines[row]}"
        problem = f"{_describe(list(keys), key)} is duplicated, on {lines}; expected it once"
        if not keys:
            problem = (
                f"no column such as `year` or `age` tells {lines} apart; the header has {', '.join(table.header):.80}"
            )
        for i, title in enumerate(table.header):
            is_label = (isinstance(cells[i], str) or headers.dimension(title)) and not headers.is_notes(title)
            if (
                is_label
                and title
                and i not in (*layout.values, *layout.keys.values())
                and cells[i] != table.cells[first][i]
            ):
                name = title if title.isidentifier() else f'"{title}"'
                problem += f'. They differ in {title}: choose rows with where = {{{name} = "{show(cells[i])}"}}'
                break
        raise InputError(problem, f"line {table.lines[row]}", table.name)


def _number(table: Table, row: int, column: int) -> float:
    cell = table.cells[row][column]
    if isinstance(cell, float):
        return cell
    if is_missing(cell):
        return math.nan
    problem = f"found {cell!r:.60}, expected a number, or NA, - or a blank for a missing value"
    if any(to_number(show(cell), mark) is not None for mark in ".,"):
        problem = f"found {cell!r}, whose decimal mark is not the table's; use one mark throughout, or set `decimal`"
    raise InputError(problem, _place(table, row, column), table.name)
