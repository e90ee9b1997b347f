"""The rows of one sheet of an xlsx workbook."""

import io
import math
import warnings
import zipfile
from typing import Any

from mse.base.errors import InputError, unknown
from mse.scenario.tables.cells import Cell, Row
from mse.scenario.tables.headers import matching
from mse.scenario.tables.text import MAX_BYTES

_MAX_CELLS = 5_000_000


def sheet_rows(content: bytes, sheet: str | None) -> list[Row]:
    """The values that the spreadsheet program last showed, in rows of equal length."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 5 * MAX_BYTES:
            raise InputError("the workbook is too large; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which hold no values.
            values, formulas = _open(content, data_only=True), _open(content, data_only=False)
            title = _choose(values, sheet)
            return _rows(values[title], formulas[title])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(f"cannot be read as an xlsx workbook ({error}); save it again as xlsx or CSV") from None


def _open(content: bytes, data_only: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record the wrong size, which would cut the table.
    return book


def _choose(book: Any, sheet: str | None) -> str:
    titles = [each.title for each in book.worksheets]
    if sheet is not None:
        found = matching(sheet, titles)
        if len(found) != 1:
            raise InputError(unknown("sheet", sheet, titles))
        return titles[found[0]]
    filled = [title for title in titles if any(cell is not None for row in book[title].values for cell in row)]
    if len(filled) > 1:
        raise InputError(f'found the sheets {", ".join(filled)}; choose one, as in sheet = "{filled[0]}"')
    return (filled or titles)[0]


def _rows(values: Any, formulas: Any) -> list[Row]:
    rows: list[Row] = []
    width = 0
    for line, (shown, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for value, formula in zip(shown, written, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                problem = f"the formula in {formula.coordinate} has no stored value; open the workbook and save it"
                raise InputError(problem, f"line {line}")
        cells = [_cell(each.value) for each in shown]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((line, cells))
            width = max(width, len(cells))
        if width * len(rows) > _MAX_CELLS:
            raise InputError(f"found more than {_MAX_CELLS:,} cells, expected a smaller table", f"line {line}")
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return "" if value is None else str(value).strip()
