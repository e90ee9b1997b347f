"""A table as an array with labelled axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats
from mse.scenario.tables import headers
from mse.scenario.tables.cells import NOT_STORED, Cell, is_missing, show, to_number
from mse.scenario.tables.columns import Layout, find_column, find_layout, label_positions
from mse.scenario.tables.contents import Ints, Table
from mse.scenario.tables.rows import rows_where, without_total_part, without_totals

_MAX_VALUES = 20_000_000
_LARGEST = {"year": 9999, "age": 500, "true_age": 500, "read_age": 500, "replicate": 10**9}


@dataclass(frozen=True, eq=False)
class Grid:
    dims: tuple[str, ...]
    """The dimensions that the table has, in the caller's order."""
    labels: tuple[Sequence[Any], ...]
    """For each: the sorted numbers found (lengths are floats, the rest integers), or all the caller's names."""
    values: Floats
    """NaN where a value is missing or the table has no such row."""
    table: Table
    sources: Ints
    """The cell behind each value, as row x columns + column, or -1."""
    doubts: tuple[str, ...] = ()
    """Warnings of rows that were left out and may have been meant."""

    def labels_with(self, dim: str, present: Bools) -> list[Any]:
        """Those of a dimension at which something is present, in an array of the shape of `values`."""
        axis = self.dims.index(dim)
        somewhere = present.any(axis=tuple(i for i in range(present.ndim) if i != axis))
        return list(compress(self.labels[axis], np.ravel(somewhere)))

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
    sum_over: str | None = None,
) -> Grid:
    """Read a wide or long table over whichever of `dims` it has.

    `labels` holds the names of the text dimensions, and `across` is what numeric headers stand for (by default age).
    `column` picks the values. `where` keeps the rows with these entries; its columns are then no dimensions.
    Nor is the column `sum_over`, over whose entries the values are added up.
    """
    names = {"sex": ("female", "male"), **(labels or {})}
    filters = {find_column(table, name): wanted for name, wanted in (where or {}).items()}
    table, doubts = rows_where(table, filters)
    used = list(filters)
    if sum_over is not None:
        used.append(find_column(table, sum_over))
        table = without_total_part(table, used[-1])
    table = without_totals(table, dims, names, [*used, *([] if column is None else [find_column(table, column)])])
    layout = find_layout(table, dims, names, across, column, used)
    keys = {dim: _column_key(table, position, dim, names.get(dim)) for dim, position in layout.keys.items()}
    if not keys and len(table) > 1:
        raise _repeated_row(table, layout, keys, np.zeros(len(table), np.int64))
    if layout.across:
        titles = _header_labels(table, layout.values, layout.across, names.get(layout.across))
        keys[layout.across] = _key(titles, names.get(layout.across))
    present = tuple(dim for dim in dims if dim in keys)
    shape = tuple(len(keys[dim].axis) for dim in present)
    if math.prod(shape) > _MAX_VALUES:
        raise InputError(f"its keys span {' x '.join(map(str, shape))} values, expected fewer", file=table.name)
    flat = np.zeros((len(table), len(layout.values)), np.int32)
    for dim, size in zip(present, shape, strict=True):
        flat *= size
        flat += keys[dim].positions if dim == layout.across else keys[dim].positions[:, None]
    values, sources = np.full(shape, np.nan), np.full(shape, -1, np.int32)
    row_starts = np.arange(len(table), dtype=np.int32) * len(table.header)
    for i, position in enumerate(layout.values):
        values.reshape(-1)[flat[:, i]] = table.columns[position].numbers
        sources.reshape(-1)[flat[:, i]] = row_starts + position
    if sum_over is not None:
        values = np.where(sources >= 0, _sums(table, layout, keys, flat, used[-1], values.size).reshape(shape), np.nan)
    elif np.count_nonzero(sources >= 0) < flat.size:
        raise _repeated_row(table, layout, keys, flat[:, 0])
    _refuse_text(table, layout.values)
    return Grid(present, tuple(keys[dim].axis for dim in present), values, table, sources, doubts)


class _Key(NamedTuple):
    axis: Any
    positions: Ints
    """On that axis, of each row, or of each column of values."""


def _key(labels: list[Any], names: Sequence[str] | None) -> _Key:
    axis = tuple(names or sorted(set(labels)))
    position_of = {label: i for i, label in enumerate(axis)}
    return _Key(axis, np.array([position_of[label] for label in labels], np.int32))


def _sums(table: Table, layout: Layout, keys: Mapping[str, _Key], flat: Ints, parts: int, size: int) -> Floats:
    """Of each cell's rows, which must differ in the column `parts`. A missing value makes its sum unknown."""
    part_of_row = table.columns[parts].entries().of_row
    identities = flat[:, 0].astype(np.int64) * len(table) + part_of_row
    if len(np.unique(identities)) < len(table):
        raise _repeated_row(table, layout, keys, identities)
    numbers = np.column_stack([table.columns[position].numbers for position in layout.values])
    return np.bincount(flat.ravel(), numbers.ravel(), size).astype(float)


def _place(table: Table, row: int, column: int) -> str:
    return f"line {table.lines[row]}, column {table.header[column] or column + 1}"


def _describe(dims: Sequence[str], labels: Sequence[Any]) -> str:
    return ", ".join(
        f"{dim} {show(label) if isinstance(label, float) else label}" for dim, label in zip(dims, labels, strict=True)
    )


def _label(cell: Cell, dim: str, names: Sequence[str] | None) -> Any:
    if dim in headers.NUMERIC_DIMS or dim == "replicate":
        number = headers.bin_label(cell, dim)
        if number is not None and dim == "length" and number >= 0:
            return number
        if dim == "bin_width":
            if number is None or not number > 0:
                raise InputError(f"found {'nothing' if cell is None else repr(show(cell))}, expected a width above 0")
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


def _column_key(table: Table, position: int, dim: str, names: Sequence[str] | None) -> _Key:
    numbers = table.columns[position].numbers
    if dim == "replicate" and ((numbers >= 0) & (numbers <= _LARGEST[dim]) & (numbers % 1 == 0)).all():
        return _replicate_key(numbers)
    entries = table.columns[position].entries()
    rows = zip(entries.cells, entries.first_rows, strict=True)
    label_of = _labels(table, {cell: _place(table, row, position) for cell, row in rows}, dim, names)
    key = _key([label_of[cell] for cell in entries.cells], names)
    return _Key(key.axis, key.positions[entries.of_row])


def _replicate_key(numbers: Floats) -> _Key:
    """Without a Python object for each label, of which there may be millions."""
    if (numbers[1:] > numbers[:-1]).all():
        return _Key(numbers.astype(np.int32), np.arange(len(numbers), dtype=np.int32))
    axis, positions = np.unique(numbers.astype(np.int32), return_inverse=True)
    return _Key(axis, positions.astype(np.int32))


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


def _repeated_row(table: Table, layout: Layout, keys: Mapping[str, _Key], cell_of_row: Ints) -> InputError:
    is_first = np.zeros(len(table), bool)
    is_first[np.unique(cell_of_row, return_index=True)[1]] = True
    row = int(is_first.argmin())
    first = int((cell_of_row == cell_of_row[row]).argmax())
    lines = f"lines {table.lines[first]} and {table.lines[row]}"
    labels = [keys[dim].axis[keys[dim].positions[row]] for dim in layout.keys]
    problem = f"{_describe(list(layout.keys), labels)} is duplicated, on {lines}; expected it once"
    if not layout.keys:
        problem = f"no column such as `year` or `age` tells {lines} apart; the header has {', '.join(table.header):.80}"
    for i, (title, column) in enumerate(zip(table.header, table.columns, strict=True)):
        is_label = (isinstance(column[row], str) or headers.dimension(title)) and not headers.is_notes(title)
        is_free = i not in (*layout.values, *layout.keys.values())
        if is_label and title and is_free and column[row] != column[first]:
            name = title if title.isidentifier() else f'"{title}"'
            problem += f'. They differ in {title}: choose rows with where = {{{name} = "{show(column[row])}"}}'
            break
    return InputError(problem, f"line {table.lines[row]}", table.name)


def _refuse_text(table: Table, positions: Sequence[int]) -> None:
    found = []
    for position in positions:
        column = table.columns[position]
        is_text = column.holds(text for text in column.texts if not is_missing(text)) | (column.numbers == NOT_STORED)
        found += [(int(is_text.argmax()), position)] if is_text.any() else []
    if not found:
        return
    row, position = min(found)
    cell = table.columns[position][row]
    problem = f"found {cell!r:.60}, expected a number, or NA, - or a blank for a missing value"
    if cell == NOT_STORED:
        problem = "found a formula with no stored value; open the workbook and save it"
    elif any(to_number(show(cell), mark) is not None for mark in ".,"):
        problem = f"found {cell!r}, whose decimal mark is not the table's; use one mark throughout, or set `decimal`"
    raise InputError(problem, _place(table, row, position), table.name)
