"""A table's header and cells, freed of how the file happened to be saved."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from mse.base.errors import InputError
from mse.scenario.tables import delimited, headers, text, xlsx
from mse.scenario.tables.cells import Cell, Row, decimal_mark, is_missing, is_number, show, to_number

_EXCEL_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!")


@dataclass(frozen=True)
class Table:
    name: str
    """The file, as messages name it."""
    header: tuple[str, ...]
    cells: tuple[tuple[Cell, ...], ...]
    """By row: numbers, text, and None where a value is missing."""
    lines: tuple[int, ...]
    """The line of the file on which each row stands."""
    header_line: int = 1

    def column(self, position: int) -> list[Cell]:
        return [row[position] for row in self.cells]

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps([self.header, self.cells]).encode()).hexdigest()

    def to_json(self) -> dict[str, Any]:
        """Plain data. `lines` alone depends on the layout of the file: the header's line, then each row's."""
        cells = [list(row) for row in self.cells]
        return {
            "name": self.name,
            "header": list(self.header),
            "cells": cells,
            "lines": [self.header_line, *self.lines],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Table":
        cells = tuple(tuple(float(cell) if isinstance(cell, int) else cell for cell in row) for row in stored["cells"])
        header_line, *lines = stored.get("lines") or range(1, len(cells) + 2)
        return cls(stored["name"], tuple(stored["header"]), cells, tuple(lines), header_line)


def read_table(
    path: Path, *, name: str, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read a CSV, TSV or xlsx file, whatever its suffix. `name` is what messages call it."""
    name = name if sheet is None else f"{name}, sheet {sheet}"
    try:
        if decimal not in (None, ".", ","):
            raise InputError(f'found decimal = {decimal!r}, expected "." or ","')
        rows, delimiter = _read_rows(path, sheet, encoding)
        return _tidy(name, rows, delimiter, decimal)
    except InputError as error:
        raise InputError(error.problem, error.place, name) from None


def _read_rows(path: Path, sheet: str | None, encoding: str | None) -> tuple[list[Row], str]:
    content = text.read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return xlsx.sheet_rows(content, sheet), ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("found an old (.xls) or password-protected workbook; save it as xlsx or CSV")
    if sheet is not None:
        raise InputError("found a text file, which has no sheets; remove `sheet`")
    return delimited.split(text.decode(content, "", encoding))


def _tidy(name: str, rows: list[Row], delimiter: str, decimal: str | None) -> Table:
    rows = [(line, cells) for line, cells in rows if _filled(cells) and not _is_comment(cells)]
    if not rows:
        raise InputError("found nothing, expected a header and rows of values", "line 1")
    (header_line, header), *body = rows[_header_position(rows) :]
    while body and len(header) > 1 and _is_footnote(body[-1][1]):
        body.pop()
    if not body:
        raise InputError("found only one row, expected a header and rows of values below it", f"line {header_line}")
    if _has_unheaded_row_names(header, body):
        header = ["", *header]
    body = _squared(header, body, delimiter)
    used = [i for i, title in enumerate(header) if title != "" or any(cells[i] != "" for _, cells in body)]
    data = [i for i in used if not headers.is_notes(show(header[i]))]
    mark = decimal or decimal_mark([(line, [cells[i] for i in data]) for line, cells in body], delimiter)
    columns = [_parsed([cells[i] for _, cells in body], mark) for i in used]
    titles = tuple(_title(header[i], mark) for i in used)
    return Table(name, titles, tuple(zip(*columns, strict=True)), tuple(line for line, _ in body), header_line)


def _filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _names_a_key(cells: list[Cell]) -> bool:
    return any(isinstance(cell, str) and (headers.dimension(cell) or headers.corner(cell)) for cell in cells)


def _is_comment(cells: list[Cell]) -> bool:
    first = show(cells[0])
    is_header = len(_filled(cells)) > 1 and _names_a_key(cells[:1])  # NumPy writes "# year,1,2".
    return first.startswith("#") and not is_missing(first) and not is_header and first not in _EXCEL_ERRORS


def _is_footnote(cells: list[Cell]) -> bool:
    first = show(_filled(cells)[0])
    reads_as_prose = first[0] in "*\u2020\u2021" or ":" in first or (" " in first and len(_filled(cells)) == 1)
    return reads_as_prose and headers.bin_label(first) is None and not any(map(is_number, cells))


def _header_position(rows: list[Row]) -> int:
    """The header names a key column; failing that it stands above the first numbers, or is itself a run of ages."""
    top = [_filled(cells) for _, cells in rows[:100]]
    numeric = [i for i, cells in enumerate(top) if any(map(is_number, cells))]
    if not numeric:
        return next((i for i, cells in enumerate(top) if _names_a_key(cells)), 0)
    first = next((i for i in numeric if 2 * len(top[i]) > len(top[numeric[min(2, len(numeric) - 1)]])), numeric[0])
    keyed = [i for i, cells in enumerate(top[: first + 2]) if len(cells) > 1 and _names_a_key(cells)]
    if keyed:
        return keyed[-1] if keyed[-1] <= first or len(keyed) == 1 else keyed[-2]
    if first == 0:
        return 0
    labels = [headers.bin_label(cell) for cell in top[first]]
    is_run = len(labels) > 2 and all(a is not None and b == a + 1 for a, b in pairwise(labels))
    above = len(top[first - 1])
    is_title = above == 1 and len(top[first]) > 1 and rows[first - 1][1][0] != ""
    fits_above = above >= len(top[first]) - 1 and not is_title
    return first if not fits_above or (is_run and above < len(labels) and first + 1 < len(top)) else first - 1


def _has_unheaded_row_names(header: list[Cell], body: list[Row]) -> bool:
    """R's write.table leaves out the header of its row names, so that each row is one cell longer."""
    if any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    last = [cells[-1] for _, cells in body]
    if not any(map(is_number, last)) and not (headers.is_notes(show(header[-1])) and is_number(body[0][1][-2])):
        return False
    names = [cells[0] for _, cells in body]
    is_counter = set(names) == {str(count + 1) for count in range(len(body))}
    shifted = [cells[i + 1] for i, title in enumerate(header) for _, cells in body if show(title).lower() == "year"]
    if shifted and all(headers.looks_like_year(headers.bin_label(cell)) for cell in shifted):
        return not headers.looks_like_year(headers.bin_label(names[0])) or names == shifted
    return is_counter or not _names_a_key(header) or names == [cells[1] for _, cells in body]


def _squared(header: list[Cell], body: list[Row], delimiter: str) -> list[Row]:
    """Rows as long as the header. A cell too many or too few would shift values into the wrong columns."""
    width = len(header)
    needed = 1 + max((i for _, cells in body for i, cell in enumerate(cells[:width]) if is_number(cell)), default=0)
    ends_in_notes = headers.is_notes(show(header[-1]))
    shortest = min(len(cells) for _, cells in body)
    for line, cells in body:
        beyond = cells[width - ends_in_notes :]
        is_remark = any(not is_missing(cell) for cell in beyond) and not is_number(beyond[0])
        is_padding = not _filled(beyond) and len(cells) == shortest
        if len(cells) < min(needed, width - ends_in_notes) or (len(cells) > width and not (is_remark or is_padding)):
            hint = "; a number that holds a comma needs quotation marks" * (delimiter == "," and len(cells) > width)
            raise InputError(f"found {len(cells)} cells, expected {width} as in the header{hint}", f"line {line}")
    return [(line, (cells + [""] * width)[:width]) for line, cells in body]


def _parsed(column: list[Cell], decimal: str) -> list[Cell]:
    cells = [_value(cell, decimal) for cell in column]
    holds_names = not any(isinstance(cell, float) for cell in cells) and not all(map(is_missing, cells))
    # Among names, NA may be the North Atlantic.
    return [None if is_missing(cell) and not (holds_names and cell == "NA") else cell for cell in cells]


def _value(cell: Cell, decimal: str) -> Cell:
    number = to_number(cell, decimal) if isinstance(cell, str) else None
    return cell if number is None else number


def _title(cell: Cell, decimal: str) -> str:
    title = " ".join(show(cell).split())
    if "e" in title.lower() and (number := to_number(title, decimal)) is not None:
        return show(number)
    with_point = title.replace(",", ".")
    return with_point if decimal == "," and headers.bin_label(with_point) is not None else title
