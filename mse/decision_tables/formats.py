"""The decision table as text, CSV, Markdown and xlsx. A name stays text in each, whatever it holds."""

import csv
import io
import re
import textwrap
from math import isnan
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from mse.base.errors import InputError
from mse.base.safe_write import replacing
from mse.decision_tables import panels
from mse.decision_tables.panels import Panel, Row
from mse.metrics.decision import Decision
from mse.metrics.wording import printable

SUFFIXES = {".txt": "text", ".csv": "csv", ".md": "md", ".xlsx": "xlsx"}
_GAP = "   "


def format_of(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell the format; expected a name ending in {', '.join(SUFFIXES)}", file=str(path))
    return SUFFIXES[path.suffix.lower()]


def render(decision: Decision, form: str, width: int = 120) -> str:
    return as_csv(decision) if form == "csv" else as_markdown(decision) if form == "md" else as_text(decision, width)


def write(decision: Decision, form: str, path: Path) -> None:
    with replacing(path) as temporary:
        if form == "xlsx":
            from mse.decision_tables.workbook import as_xlsx

            temporary.write_bytes(as_xlsx(decision))
        else:
            text = render(decision, form)
            marked = form == "csv" and not text.isascii()  # without a byte-order mark, Excel garbles accents
            temporary.write_bytes(text.encode("utf-8-sig" if marked else "utf-8"))


def all_panels(decision: Decision) -> list[Panel]:
    return [panel for om in decision.oms for panel in panels.panels(decision, om)] + [panels.failures(decision)]


def as_csv(decision: Decision) -> str:
    rows, text = list(decision.rows()), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(csv_cell, row.values()) for row in rows)
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run a cell that starts like a formula
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
    return None if isinstance(value, float) and isnan(value) else value


def as_text(decision: Decision, width: int) -> str:
    lines = [*_wrap(decision.title, width), *_wrap(panels.subtitle(decision), width)]
    for panel in all_panels(decision):
        lines += ["", *_wrap(panel.title, width), *_grid(panel, width)]
        lines += [line for note in panel.notes for line in _wrap(note, width, "  ")]
    legend = [(printable(name), text) for name, text in panels.legend(decision)]
    indent = min(max(cell_len(name) for name, _ in legend), width // 3) + 2
    lines.append("")
    for name, text in legend:
        lines += _wrap(f"{_pad(name + '  ', indent)}{text}", width, " " * indent)
    return "\n".join(lines) + "\n"


def _wrap(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(printable(text), width, subsequent_indent=indent, break_on_hyphens=False)


def _pad(text: str, width: int, right: bool = False) -> str:
    space = " " * (width - cell_len(text))
    return space + text if right else text + space


def _aligned(texts: list[str], right: bool = False) -> list[str]:
    width = max(map(cell_len, texts))
    return [_pad(text, width, right) for text in texts]


def _row_name(row: Row) -> str:
    return row.name + f" {panels.DOMINATED}" * row.dominated


def _grid(panel: Panel, width: int) -> list[str]:
    """The panel's columns, going on below when they do not fit side by side."""
    if not panel.rows:
        return []
    names = _aligned([panel.corner, "", *(printable(_row_name(row)) for row in panel.rows)])
    tiers: list[list[list[str]]] = []
    for i, heading in enumerate(panel.headings):
        values, errors, verdicts, _ = map(list, zip(*(row.cells[i] for row in panel.rows), strict=True))
        parts = [_aligned(values, right=True), *(_aligned(part) for part in (errors, verdicts) if any(part))]
        cells = [" ".join(cell) for cell in zip(*parts, strict=True)]
        column = _aligned([printable(heading.name), printable(heading.detail), *cells], right=not any(verdicts))
        if not tiers or sum(cell_len(other[0] + _GAP) for other in tiers[-1]) + cell_len(column[0]) > width:
            tiers.append([names])
        tiers[-1].append(column)
    lines: list[str] = []
    for tier in tiers:
        name, detail, *body = (_GAP.join(row) for row in zip(*tier, strict=True))
        rule = _GAP.join("-" * cell_len(column[0]) for column in tier)
        lines += ["", name, *([detail] if detail.strip() else []), rule, *body]
    return [line.rstrip() for line in lines]


def as_markdown(decision: Decision) -> str:
    lines = [f"# {_escaped(decision.title)}", "", panels.subtitle(decision)]
    for panel in all_panels(decision):
        lines += ["", f"## {_escaped(panel.title)}"]
        if panel.rows:
            headings = [f"{name} ({detail})" if detail else name for name, detail in panel.headings]
            lines += ["", markdown_row([panel.corner, *headings]), "|:--" + "|--:" * len(headings) + "|"]
        for row in panel.rows:
            lines.append(markdown_row([_row_name(row), *(" ".join(filter(None, cell[:3])) for cell in row.cells)]))
        lines += [line for note in panel.notes for line in ("", _escaped(note))]
    lines += ["", "## Key", ""]
    lines += [f"- **{_escaped(name)}**: {_escaped(text)}" for name, text in panels.legend(decision)]
    return "\n".join(lines) + "\n"


def markdown_row(cells: list[str]) -> str:
    return "| " + " | ".join(map(_escaped, cells)) + " |"


def _escaped(text: str) -> str:
    """Markup is escaped with a backslash, and what could open a tag with an entity, which every dialect honours."""
    text = re.sub(r"[\\`*\[\]|$~#&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
    return re.sub(r"<(?![ =\d])", "&lt;", text)
