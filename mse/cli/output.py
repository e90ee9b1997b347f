"""Printing and drawing a result that has one table and one plot."""

import csv
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mse.base.errors import InputError
from mse.base.safe_write import check_writable, replacing

_PICTURES = (".png", ".svg", ".pdf")


class Format(StrEnum):
    text = "text"
    csv = "csv"


PrintFormat = Annotated[Format, typer.Option("--format", help="How to print the table.")]


def show(found: Any, form: Format, notes: Iterable[str] = ()) -> None:
    """Beside CSV, the notes that the text would hold go to stderr."""
    from mse.decision_tables.formats import csv_cell
    from mse.metrics.wording import printable

    if form == Format.text:
        print(found)
        return
    rows = [found.table.columns, *found.table.itertuples(index=False)]
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    for note in notes:
        print(printable(note), file=sys.stderr)


def check_picture(path: Path | None) -> None:
    if path is not None:
        if path.suffix.lower() not in _PICTURES:
            raise InputError(f"found {path}, expected a name that ends in one of: {', '.join(_PICTURES)}", "--plot")
        check_writable(path)


def save_plot(found: Any, name: str, path: Path | None) -> None:
    if path is not None:
        from mse.reports.plots.by_name import plot

        with replacing(path) as temporary:
            plot(found, name).savefig(temporary, dpi=150)
