"""Which rows of a table hold its values: those that `where` keeps, less any totals."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools
from mse.scenario.tables import headers
from mse.scenario.tables.cells import Cell, show, to_number
from mse.scenario.tables.columns import STAND_INS, label_positions
from mse.scenario.tables.contents import Table


def rows_where(table: Table, filters: Mapping[int, Any]) -> tuple[Table, tuple[str, ...]]:
    """The rows with these entries, by column, and a warning for others that were probably meant too."""
    kept = np.ones(len(table), bool)
    matches: dict[int, Bools] = {}
    for position, wanted in filters.items():
        matches[position] = _matches(table, position, wanted, kept)
        kept = kept & matches[position]
    doubts: list[str] = []
    for position, wanted in filters.items():
        others = [match for other, match in matches.items() if other != position]
        left_out = np.all([~kept, *others], axis=0)
        doubts += _near_misses(table, position, str(wanted), kept, left_out)
    return table.only(kept), tuple(doubts)


def _matches(table: Table, position: int, wanted: object, among: Bools) -> Bools:
    entries = table.columns[position].entries()
    present = np.unique(entries.of_row[among])
    cells = [entries.cells[i] for i in present]
    shown = [show(cell) for cell in cells]
    number = to_number(str(wanted))
    found = headers.matching(str(wanted) if number is None else number, shown)
    if headers.dimension(table.header[position]) == "sex":
        sexes = ("female", "male")
        if sex := label_positions(str(wanted), "sex", sexes):
            found = [i for i, cell in enumerate(cells) if label_positions(cell, "sex", sexes) == sex]
    elif found and number is None:
        found = [i for i, entry in enumerate(shown) if _as_seen(entry) == _as_seen(shown[found[0]])]
    if not found:
        problem = "`where` leaves no row: " + unknown(table.header[position], wanted, filter(None, shown))
        raise InputError(problem, f"column {table.header[position]}", table.name)
    return np.isin(entries.of_row, present[found])


def _as_seen(label: str) -> list[str]:
    """Its words, whatever their letter case and the width of their letters and spaces."""
    return unicodedata.normalize("NFKC", label).casefold().split()


def _near_misses(table: Table, position: int, wanted: str, kept: Bools, left_out: Bools) -> Iterator[str]:
    """Labels that differ from the one wanted in marks alone; and blanks or a few misspellings that would fill gaps."""
    entries, title = table.columns[position].entries(), table.header[position]
    keys = [i for i, name in enumerate(table.header) if i != position and (i == 0 or headers.dimension(name))]
    for i in np.unique(entries.of_row[left_out]):
        cell = entries.cells[i]
        if cell is not None and not _resembles(cell, wanted):
            continue
        rows = left_out & (entries.of_row == i)
        identities = table.identities(keys)
        fills_gap = ~np.isin(identities[rows], identities[kept]) | (not keys)
        if cell is None:
            is_near = bool(fills_gap.any())
        else:
            is_rare = rows.sum() <= max(1, kept.sum() / 3)
            is_near = _letters(show(cell)) == _letters(wanted) or bool(fills_gap.all() and is_rare)
        if is_near:
            lines = table.lines[rows]
            place = f"line {lines[0]}" + f" and {len(lines) - 1} more" * (len(lines) > 1)
            found = "blank" if cell is None else repr(cell)
            yield (
                f"{table.name}: {place}: left out by `where`, since {title} is {found} and not {wanted!r}; "
                "correct it if they are meant to be the same"
            )


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", headers.plain(text))


def _resembles(cell: Cell, wanted: str) -> bool:
    if not isinstance(cell, str) or re.findall(r"\d+", cell) != re.findall(r"\d+", wanted):
        return False
    return SequenceMatcher(None, _letters(cell)[:100], _letters(wanted)[:100]).ratio() >= 0.75


def without_total_part(table: Table, position: int) -> Table:
    """Drop the rows that are called Total or the like, in a column over which the others are summed."""
    column = table.columns[position]
    totals = column.holds(text for text in column.texts if text and headers.is_total(text))
    return table if totals.all() else table.only(~totals)


def without_totals(
    table: Table, dims: Sequence[str], labels: Mapping[str, Sequence[str]], used: Sequence[int]
) -> Table:
    """Drop rows that sum up others, under a word such as Total. The `used` columns hold values or have chosen rows."""
    named = {i: headers.dimension(title) for i, title in enumerate(table.header) if i not in used}
    keys = [i for i, dim in named.items() if dim != "replicate" and _is_key(dim, dims)]
    first = next((i for i, dim in named.items() if dim != "replicate"), None)
    names = {headers.plain(name) for dim in dims for name in labels.get(dim, ())}

    def marked(position: int) -> Bools:
        column = table.columns[position]
        return column.holds(t for t in column.texts if t and headers.is_total(t) and headers.plain(t) not in names)

    marks = {i: marked(i) for i in keys}
    if first is not None and first not in keys:
        title = table.header[first]
        marks[first] = marked(first)
        if not (table.columns[first].holds_numbers or headers.is_row_names(title) or headers.corner(title)):
            marks[first] &= np.all([table.columns[i].missing for i in keys], axis=0) & bool(keys)
    totals = np.any([np.zeros(len(table), bool), *marks.values()], axis=0)
    if totals.all() or not totals.any():
        return table
    plain_rows = ~totals
    for i in keys:  # a year that has nothing but a total is data, which must not vanish
        identities = table.columns[i].identities()
        totals &= marks[i] | table.columns[i].missing | np.isin(identities, identities[plain_rows])
    return table.only(~totals)


def _is_key(dim: str | None, dims: Sequence[str]) -> bool:
    return dim in dims or STAND_INS.get(dim or "") in dims
