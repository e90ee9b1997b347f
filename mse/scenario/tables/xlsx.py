"""The rows of one sheet of an xlsx workbook."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Any

from mse.base.errors import InputError, unknown
from mse.scenario.tables import headers
from mse.scenario.tables.cells import NOT_STORED, Cell, Row, is_number
from mse.scenario.tables.text import MAX_BYTES

_MAX_CELLS = 5_000_000
_TOO_MANY = f"found more than {_MAX_CELLS:,} cells, expected a smaller table"
_FORMULA = re.compile(rb"f(?<=[<:]f)[\s/>]")
_ABOUT = re.compile(r"readme|info(rmation)?|about|meta(data)?|description|documentation|legend|units|contents|cover")


def sheet_rows(content: bytes, sheet: str | None) -> list[Row]:
    """The values that the spreadsheet program last showed, in rows of equal length."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 5 * MAX_BYTES:
            raise InputError("the workbook is too large; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which hold no values.
            has_formulas = _scanned(content, sheet)
            values = _open(content, data_only=True)
            title = next(iter(has_formulas)) if len(has_formulas) == 1 else _only_table(values)
            formulas = _open(content, data_only=False)[title] if has_formulas[title] else None
            return _rows(values[title], formulas)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(f"cannot be read as an xlsx workbook ({error}); save it again as xlsx or CSV") from None


def _scanned(content: bytes, wanted: str | None) -> dict[str, bool]:
    """For the sheet that is wanted, or for all, whether it has formulas. One that is too large is refused."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), read_only=True)
    reader.read_manifest()
    reader.read_workbook()
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets() if "chartsheet" not in link.Type}
    titles = list(parts)
    if wanted is not None:
        found = headers.matching(wanted, titles)
        if len(found) != 1:
            raise InputError(unknown("sheet", wanted, titles))
        titles = [titles[found[0]]]
    for title in titles:  # Searching the XML as bytes is far quicker than parsing it.
        counts = (block.count(b"</c>") or block.count(b":c>") for block in _blocks(reader.archive, parts[title]))
        if any(cells > _MAX_CELLS for cells in accumulate(counts)):
            raise InputError(_TOO_MANY)
    return {title: any(map(_FORMULA.search, _blocks(reader.archive, parts[title]))) for title in titles}


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Each repeats the last three bytes of the one before, so that a tag of four is found just once."""
    end = b""
    with archive.open(name) as part:
        while block := part.read(2**20):
            yield end + block
            end = block[-3:]


def _open(content: bytes, data_only: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record the wrong size, which would cut the table.
    return book


def _only_table(book: Any) -> str:
    """The one sheet that is left when those that are empty or hold notes are set aside."""
    sheets = list(filter(_is_filled, book.worksheets)) or book.worksheets[:1]
    for is_wanted in (_holds_numbers, _is_not_called_notes):
        sheets = list(filter(is_wanted, sheets)) or sheets
    if len(sheets) > 1:
        titles = [sheet.title for sheet in sheets]
        raise InputError(f'found the sheets {", ".join(titles)}; choose one, as in sheet = "{titles[0]}"')
    return sheets[0].title


def _is_filled(sheet: Any) -> bool:
    return any(cell is not None for row in sheet.values for cell in row)


def _holds_numbers(sheet: Any) -> bool:
    """More than a year or a version among notes."""
    rows = (row for row in sheet.values if row.count(None) < len(row))
    return sum(is_number(_cell(value)) for row in islice(rows, 200) for value in row) > 1


def _is_not_called_notes(sheet: Any) -> bool:
    return not (headers.is_notes(sheet.title) or _ABOUT.fullmatch(headers.plain(sheet.title)))


def _rows(values: Any, formulas: Any) -> list[Row]:
    rows: list[Row] = []
    width = 0
    totals: set[int] = set()
    written = formulas and formulas.iter_rows()
    for line, shown in enumerate(values.iter_rows(values_only=not written), 1):
        cells = [_cell(each.value if written else each) for each in shown]
        if written:
            marked = {i for i, cell in enumerate(cells) if isinstance(cell, str) and headers.is_total(cell)}
            totals |= marked
            for i, (value, formula) in enumerate(zip(shown, next(written), strict=True)):
                is_unstored = formula.data_type == "f" and value.value is None and value.data_type == "n"
                if is_unstored and (marked or i in totals):  # an error only if it is read
                    cells[i] = NOT_STORED
                elif is_unstored:
                    problem = f"the formula in {formula.coordinate} has no stored value; open the workbook and save it"
                    raise InputError(problem, f"line {line}")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((line, cells))
            width = max(width, len(cells))
        if width * len(rows) > _MAX_CELLS:
            raise InputError(_TOO_MANY, f"line {line}")
    for _, cells in rows:
        cells += [""] * (width - len(cells))
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return "" if value is None else str(value).strip()
