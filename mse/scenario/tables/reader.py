"""A table's header and cells, freed of how the file happened to be saved."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from operator import eq
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.scenario.tables import delimited, headers, text, xlsx
from mse.scenario.tables.body import Body
from mse.scenario.tables.cells import Cell, Row, decimal_mark, is_missing, is_number, show, to_number
from mse.scenario.tables.contents import Table

_EXCEL_ERRORS = ("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!")
_THOUSANDS = ("000", "'000", "\u2019000", "x1000")
_MOST_TITLE_ROWS, _MOST_FOOTNOTES = 100, 200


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


def _read_rows(path: Path, sheet: str | None, encoding: str | None) -> tuple[Iterator[Row], str]:
    content = text.read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return iter(xlsx.sheet_rows(content, sheet)), ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("found an old (.xls) or password-protected workbook; save it as xlsx or CSV")
    if sheet is not None:
        raise InputError("found a text file, which has no sheets; remove `sheet`")
    return delimited.split(text.decode(content, "", encoding))


def _tidy(name: str, rows: Iterator[Row], delimiter: str, decimal: str | None) -> Table:
    rows = (row for row in rows if row[1].count("") < len(row[1]) and not _is_comment(row[1]))
    top = list(islice(rows, _MOST_TITLE_ROWS))
    if not top:
        raise InputError("found nothing, expected a header and rows of values", "line 1")
    position = _header_position(top)
    if position and _is_header_over_units(top[position - 1][1], top[position][1]):
        position -= 1
    (header_line, header), *below = top[position:]
    if len(below) > 1 and _is_units(below[0][1], header, below[1][1]):
        del below[0]
    rows = chain(below, rows)
    body = Body(_without_footnotes(rows) if len(header) > 1 else rows, len(header))
    if not len(body.lines):
        raise InputError("found only one row, expected a header and rows of values below it", f"line {header_line}")
    if _has_unheaded_row_names(header, body):
        header = ["", *header]
    _refuse_uneven_rows(header, body, delimiter)
    used = [i for i, title in enumerate(header) if title != "" or not body.is_blank(i)]
    data = [i for i in used if not headers.is_notes(show(header[i]))]
    mark = decimal or decimal_mark(chain.from_iterable(map(body.samples, data)), delimiter)
    titles = tuple(_title(header[i], mark) for i in used)
    return Table(name, titles, tuple(body.parsed(i, mark) for i in used), body.lines, header_line)


def _filled(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _names_a_key(cells: list[Cell]) -> bool:
    return any(isinstance(cell, str) and (headers.dimension(cell) or headers.corner(cell)) for cell in cells)


def _is_comment(cells: list[Cell]) -> bool:
    first = cells[0]
    if not isinstance(first, str) or not first.startswith("#"):
        return False
    is_header = len(_filled(cells)) > 1 and _names_a_key(cells[:1])  # NumPy writes "# year,1,2".
    return not is_missing(first) and not is_header and first not in _EXCEL_ERRORS


def _is_footnote(cells: list[Cell]) -> bool:
    first = show(_filled(cells)[0])
    reads_as_prose = first[0] in "*\u2020\u2021" or ":" in first or (" " in first and len(_filled(cells)) == 1)
    return reads_as_prose and headers.bin_label(first) is None and not any(map(is_number, cells))


def _without_footnotes(rows: Iterator[Row]) -> Iterator[Row]:
    last = deque(islice(rows, _MOST_FOOTNOTES))
    for row in rows:
        last.append(row)
        yield last.popleft()
    while last and _is_footnote(last[-1][1]):
        last.pop()
    yield from last


def _is_header_over_units(above: list[Cell], cells: list[Cell]) -> bool:
    """Whether what was taken for the header gives the units of the row above it."""
    if not all(isinstance(cell, str) and (is_missing(cell) or headers.is_unit(cell)) for cell in cells):
        return False
    if any(map(is_number, above)) or len(_filled(above)) < len(_filled(cells)):
        return False
    if _names_a_key(cells):
        return _names_a_key(above)
    is_plain = any(re.search(r"[(\[/%]|\bper\b", show(cell)) for cell in cells)  # M and h are not metres and hours
    return is_plain and len(above) == len(cells)


def _is_units(cells: list[Cell], header: list[Cell], following: list[Cell]) -> bool:
    """Whether the row under the header holds units, and cannot be a row of values that has a slip in it."""
    is_labelled = show(cells[0]).casefold().strip("([]):") in ("unit", "units")
    words = {i: show(cell) for i, cell in enumerate(cells) if not is_missing(cell)}
    if is_labelled or not words:
        return is_labelled
    if any(headers.bin_label(word) is not None or is_number(word) for word in words.values() if word not in _THOUSANDS):
        return False
    over_numbers = [i for i in words if i < len(following) and is_number(following[i])]
    keys = [i for i, title in enumerate(header) if headers.dimension(show(title)) in headers.NUMERIC_DIMS]
    if keys:  # without a year or an age it is no row of values
        return bool(over_numbers) and all(headers.is_unit(words[i]) for i in keys if i in words)
    return bool(over_numbers) and all(headers.is_unit(word) or word in _THOUSANDS for word in words.values())


def _header_position(rows: list[Row]) -> int:
    """The header names a key column; failing that it stands above the first numbers, or is itself a run of ages."""
    top = [_filled(cells) for _, cells in rows]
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


def _has_unheaded_row_names(header: list[Cell], body: Body) -> bool:
    """R's write.table leaves out the header of its row names, so that each row is one cell longer."""
    width = len(header)
    if (body.lengths != width + 1).any():
        return False
    ends_in_notes = headers.is_notes(show(header[-1])) and is_number(next(body.cells(width - 1)))
    if not ends_in_notes and not _holds_numbers(body, width):
        return False
    for year in (i + 1 for i, title in enumerate(header) if show(title).lower() == "year"):
        if all(headers.looks_like_year(headers.bin_label(cell)) for cell in set(body.cells(year))):
            starts_with_year = headers.looks_like_year(headers.bin_label(next(body.cells(0))))
            return not starts_with_year or all(map(eq, body.cells(0), body.cells(year)))
    counts = np.fromiter((int(cell) if _is_count(cell) else 0 for cell in map(show, body.cells(0))), np.int64)
    is_counter = (np.sort(counts) == np.arange(1, len(counts) + 1)).all()
    return bool(is_counter) or not _names_a_key(header) or all(map(eq, body.cells(0), body.cells(1)))


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10


def _holds_numbers(body: Body, position: int) -> bool:
    return not body.is_blank(position) and any(is_number(sample.cell) for sample in body.samples(position))


def _refuse_uneven_rows(header: list[Cell], body: Body, delimiter: str) -> None:
    """A cell too many or too few would shift values into the wrong columns."""
    width, lengths = len(header), body.lengths
    last_needed = next((i for i in reversed(range(width)) if _holds_numbers(body, i)), 0)
    values_end = width - headers.is_notes(show(header[-1]))
    uneven = lengths < min(last_needed + 1, values_end)
    if (lengths > width).any():
        ends = zip(*map(body.cells, range(values_end, body.width)), strict=True)
        kinds = np.fromiter(map(_end_of_row, ends), "U1")
        is_padding = (kinds == " ") & (lengths == lengths.min())
        uneven |= (lengths > width) & (kinds != "r") & ~is_padding
    for row in np.flatnonzero(uneven)[:1]:
        hint = "; a number that holds a comma needs quotation marks" * bool(delimiter == "," and lengths[row] > width)
        problem = f"found {lengths[row]} cells, expected {width} as in the header{hint}"
        raise InputError(problem, f"line {body.lines[row]}")


def _end_of_row(cells: tuple[Cell, ...]) -> str:
    """What follows a row's values: a remark (r), nothing (a space), or what may be another value (v)."""
    if cells.count("") == len(cells):
        return " "
    return "r" if not all(map(is_missing, cells)) and not is_number(cells[0]) else "v"


def _title(cell: Cell, decimal: str) -> str:
    title = " ".join(show(cell).split())
    if "e" in title.lower() and (number := to_number(title, decimal)) is not None:
        return show(number)
    with_point = title.replace(",", ".")
    return with_point if decimal == "," and headers.bin_label(with_point) is not None else title
