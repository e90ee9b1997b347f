"""Which columns of a table are keys and which hold values: wide or long."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mse.base.errors import InputError, unknown
from mse.scenario.tables import headers
from mse.scenario.tables.cells import Cell, is_missing
from mse.scenario.tables.contents import Table

STAND_INS = {"age": "true_age", "area": "from"}
"""What a key column means in a matrix, which has no such dimension."""
_SEXES = {"f": "female", "female": "female", "females": "female", "m": "male", "male": "male", "males": "male"}


@dataclass
class Layout:
    keys: dict[str, int]
    """The column of each dimension that runs down the table."""
    values: list[int] = field(default_factory=list)
    """The columns of values: one, unless the table is wide."""
    across: str | None = None
    """The dimension that their headers label."""


def label_positions(cell: Cell, dim: str, names: Sequence[str]) -> list[int]:
    """The positions of the names of a text dimension that a cell may mean."""
    if dim == "sex" and isinstance(cell, str):
        cell = _SEXES.get(cell.casefold(), cell)
    return headers.matching(cell, names)


def find_column(table: Table, name: str) -> int:
    found = headers.matching(name, table.header)
    if len(found) > 1:
        raise _header_error(table, f"found {len(found)} columns called {name!r}, expected one")
    if not found:
        raise _header_error(table, unknown("column", name, filter(None, table.header)))
    return found[0]


def find_layout(
    table: Table,
    dims: Sequence[str],
    labels: Mapping[str, Sequence[str]],
    across: str | None,
    column: str | None,
    filtered: Sequence[int],
) -> Layout:
    """Give each column its part. The `filtered` columns have served to choose rows, and play no other."""
    chosen = None if column is None else find_column(table, column)
    free = [i for i in range(len(table.header)) if i not in filtered and i != chosen]
    layout = Layout(_key_columns(table, dims, free))
    rest = [i for i in free if not headers.dimension(table.header[i]) and not headers.is_notes(table.header[i])]
    first = table.header[0]
    has_names = len(table.header) > 1 and bool(headers.is_row_names(first) or headers.corner(first))
    row_names = rest.pop(0) if rest[:1] == [0] and has_names else None
    if chosen is not None:
        layout.values = [chosen]
    else:
        layout.across, layout.values = _wide_columns(
            table, rest, [d for d in dims if d not in layout.keys], labels, across
        )
        if layout.across:
            _refuse_doubtful_strays(table, layout, rest)
        else:
            layout.values = [_only_value_column(table, layout, rest, free)]
    if row_names is not None and (dim := _row_names_dimension(table, layout, dims, labels)):
        layout.keys[dim] = row_names
    return layout


def _header_error(table: Table, problem: str) -> InputError:
    return InputError(problem, f"line {table.header_line}", table.name)


def _key_columns(table: Table, dims: Sequence[str], free: Sequence[int]) -> dict[str, int]:
    named = {headers.dimension(title) for title in table.header}
    keys: dict[str, int] = {}
    for i in free:
        dim = headers.dimension(table.header[i])
        if dim in STAND_INS and dim not in dims and STAND_INS[dim] not in named:
            dim = STAND_INS[dim]
        if dim in keys:
            both = f"{table.header[keys[dim]]!r} and {table.header[i]!r}"
            raise _header_error(table, f"found two columns for {dim}, {both}; expected one")
        if dim is not None and dim in dims:
            keys[dim] = i
    return keys


def _wide_columns(
    table: Table, rest: list[int], open_dims: list[str], labels: Mapping[str, Sequence[str]], across: str | None
) -> tuple[str | None, list[int]]:
    """The dimension whose labels head the most columns, and those columns."""
    readings: dict[str, list[int]] = {}
    reversed_corner = headers.corner(table.header[0]) == ["to", "from"]
    for dim in sorted(open_dims, key=lambda dim: dim != ("from" if reversed_corner else "to")):
        found = [i for i in rest if label_positions(table.header[i], dim, labels.get(dim, ()))]
        is_mortality = dim == "sex" and len(found) == 1 and len(table.header[found[0]]) == 1  # A lone F or M.
        if found and not is_mortality:
            readings[dim] = found
    named = max(readings, key=lambda dim: len(readings[dim]), default=None)
    numbered = [i for i in rest if headers.bin_label(table.header[i]) is not None]
    numeric = _numbered_dimension(table, numbered, open_dims, across) if numbered else None
    if named and numeric and readings[named] == numbered:
        raise _header_error(table, f"the headers may be {named}s or {numeric}s; write it long, with a column for each")
    if numeric and (not named or len(numbered) > len(readings[named])):
        return numeric, numbered
    return named, readings[named] if named else []


def _numbered_dimension(table: Table, numbered: list[int], open_dims: list[str], across: str | None) -> str | None:
    titles = [table.header[i] for i in numbered]
    if "year" in open_dims and all(headers.looks_like_year(headers.bin_label(title, "year")) for title in titles):
        return "year"
    across = across or "age"
    if headers.corner(table.header[0]) == ["read_age", "true_age"] and "true_age" in open_dims:
        return "true_age"
    if across in open_dims:
        return across
    other = "true_age" if across == "read_age" else "year"
    runs_down = any(headers.dimension(title) == across for title in table.header)
    return other if runs_down and other in open_dims and len(numbered) > 1 else None


def _refuse_doubtful_strays(table: Table, layout: Layout, rest: list[int]) -> None:
    """Numbers beside the values are passed over only under a known header: "older" or "1O" may be an age."""
    for i in rest:
        title = table.header[i]
        if i in layout.values or not table.columns[i].holds_numbers or headers.is_summary(title):
            continue
        found = f"the column {title!r}" if title else f"column {i + 1}, which has no header,"
        remedy = "head it `year`, `age` or the like" if i == 0 else "correct its header, head it `notes`"
        raise _header_error(
            table,
            f"{found} holds numbers but is no {layout.across} like {table.header[layout.values[0]]!r}; "
            f"{remedy}, or read a single column with `column`",
        )


def _only_value_column(table: Table, layout: Layout, rest: list[int], free: list[int]) -> int:
    candidates = [i for i in rest if table.columns[i].holds_numbers]
    if len(candidates) > 1:
        titles = [table.header[i] for i in candidates]
        listed = ", ".join(map(repr, titles[:12])) + ", ..." * (len(titles) > 12)
        problem = f'found several columns of numbers ({listed}); choose one, as in column = "{titles[-1]}"'
        raise _header_error(
            table, problem + ("" if layout.keys else ", and head the keys with `year`, `age` or the like")
        )
    if candidates:
        return candidates[0]
    lengths = [i for i in free if headers.dimension(table.header[i]) == "length"]
    if lengths and not rest:  # Length at age: the lengths are the values.
        layout.keys.pop("length", None)
        return lengths[0]
    if len(rest) != 1:
        raise _header_error(table, f"found the columns {', '.join(table.header):.200}; expected one that holds numbers")
    return rest[0]


def _row_names_dimension(
    table: Table, layout: Layout, dims: Sequence[str], labels: Mapping[str, Sequence[str]]
) -> str | None:
    """What the first column stands for, if it has no name of its own. A mere count of rows stands for nothing."""
    open_dims = [dim for dim in dims if dim not in layout.keys and dim != layout.across]
    if named := [dim for dim in headers.corner(table.header[0]) if dim in open_dims]:
        return named[0]
    if layout.keys and len(np.unique(table.identities(layout.keys.values()))) == len(table):
        return None
    names = table.columns[0].entries().cells
    if any(map(is_missing, names)):
        return None
    if "year" in open_dims and all(headers.looks_like_year(headers.bin_label(name, "year")) for name in names):
        return "year"
    for dim in open_dims:
        is_counter = dim not in ("from", "to") and all(isinstance(name, float) for name in names)
        if not is_counter and all(label_positions(name, dim, labels.get(dim, ())) for name in names):
            return dim
    if layout.keys or len(table) == 1:
        return None
    partner = {"year": "age", "read_age": "true_age"}.get(layout.across or "")
    if partner in open_dims:
        return partner
    raise _header_error(table, f"the first column has no name; head it with one of: {', '.join(open_dims) or 'notes'}")
