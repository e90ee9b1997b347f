"""The decision table as a workbook: one sheet to read, and one that is tidy."""

import io
from collections.abc import Iterable
from math import isfinite
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from mse.decision_tables import panels
from mse.decision_tables.panels import Panel
from mse.metrics.decision import Decision
from mse.metrics.verdicts import MET, MISSED, TOO_CLOSE, UNKNOWN
from mse.metrics.wording import printable

_FILLS = {MET: "D6EAF8", MISSED: "FAD7BF", TOO_CLOSE: "FFF6CC", UNKNOWN: "E5E5E5"}


def as_xlsx(decision: Decision) -> bytes:
    book = Workbook()
    sheet = book.active
    sheet.title = "decision table"
    _append(sheet, [decision.title], bold=True)
    _append(sheet, [panels.subtitle(decision)])
    for om in decision.oms:
        for panel in panels.panels(decision, om):
            _add_panel(sheet, panel)
    _add_panel(sheet, panels.failures(decision))
    sheet.append([])
    for name, text in panels.legend(decision):
        _append(sheet, [name, text])
    _widen(sheet, max(20, *(len(name) + 4 for name in [*decision.procedures, *decision.descriptions])))

    tidy, rows = book.create_sheet("tidy"), list(decision.rows())
    _append(tidy, rows[0], bold=True)
    for row in rows:
        _append(tidy, row.values())
    tidy.freeze_panes, tidy.auto_filter.ref = "D2", tidy.dimensions
    _widen(tidy, 20)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def _add_panel(sheet: Any, panel: Panel) -> None:
    sheet.append([])
    _append(sheet, [panel.title], bold=True)
    header, columns = [panel.corner], [[row.name + f" {panels.DOMINATED}" * row.dominated for row in panel.rows]]
    for i, (name, detail) in enumerate(panel.headings):
        cells = [row.cells[i] for row in panel.rows]
        parts: dict[str, list[Any]] = {f"{name} ({detail})" if detail else name: [cell.numbers[0] for cell in cells]}
        parts |= {"± se": [cell.numbers[1] for cell in cells]} if any(cell.se for cell in cells) else {}
        parts |= {"verdict": [cell.verdict for cell in cells]} if any(cell.verdict for cell in cells) else {}
        header += parts
        columns += parts.values()
    for cell in _append(sheet, header, bold=True) if panel.rows else ():
        cell.alignment = Alignment(wrap_text=True, horizontal="left" if cell.column == 1 else "right")
    for row in zip(*columns, strict=True):
        for cell in _append(sheet, row)[1:]:
            if isinstance(cell.value, float):
                cell.number_format = "#,##0" if abs(cell.value) >= 1000 else "0.000"
            elif cell.value in _FILLS:
                cell.fill, cell.alignment = PatternFill("solid", fgColor=_FILLS[cell.value]), Alignment("right")
    for note in panel.notes:
        _append(sheet, [note])


def _append(sheet: Any, values: Iterable[Any], bold: bool = False) -> list[Any]:
    cells = []
    for value in values:
        if isinstance(value, str):
            cell = Cell(sheet, value=printable(value))
            cell.data_type, cell.quotePrefix = "s", True  # never a formula, even after it is edited
        else:
            cell = Cell(sheet, value=None if isinstance(value, float) and not isfinite(value) else value)
        if bold:
            cell.font = Font(bold=True)
        cells.append(cell)
    sheet.append(cells)
    return cells


def _widen(sheet: Any, first: int) -> None:
    for column in range(1, sheet.max_column + 1):
        sheet.column_dimensions[get_column_letter(column)].width = min(first, 60) if column == 1 else 18
