"""What a cell holds: a number in either decimal convention, a mark for a missing value, or text."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from mse.base.errors import InputError

Cell = float | str | None
Row = tuple[int, list[Cell]]
"""A line number and the cells on that line."""


class Sample(NamedTuple):
    """A cell that stands for so many of its column that are written like it."""

    line: int
    column: int
    cell: Cell
    times: int


NOT_STORED = math.inf
"""Stands for a total in a workbook whose formula has no stored value. No other cell is infinite."""
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "-", "--", "\u2013", "\u2014", "\u2212"}
_FOOTNOTE_MARKS = "*\u2020\u2021 "
_SPACES = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands}{_SPACES}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and cell.casefold() in _MISSING)


def to_number(text: str, decimal: str = ".") -> float | None:
    """The finite number that the text spells with this decimal mark, if any. A footnote's star is dropped."""
    text = text.rstrip(_FOOTNOTE_MARKS).replace("\u2212", "-")
    match = _NUMBER[decimal].fullmatch(text)
    if not match:
        return None
    value = float((text.replace(match["gap"], "") if match["gap"] else text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    """Whether it is a number under either decimal mark."""
    if isinstance(cell, str):
        return to_number(cell, ".") is not None or to_number(cell, ",") is not None
    return cell is not None


def show(cell: Cell) -> str:
    """A cell as a message or a header writes it."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell or ""


def decimal_mark(samples: Iterable[Sample], delimiter: str) -> str:
    """Tell the decimal mark from the cells that only one mark can explain, and failing those from the delimiter."""
    votes = Counter({".": 0, ",": 0})
    examples: dict[str, tuple[int, str]] = {}
    either: list[tuple[int, int, str]] = []
    whole_columns = set()
    for line, column, cell, times in samples:
        if not isinstance(cell, str):
            continue
        if cell.isdigit():
            whole_columns.add(column)
            continue
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if (point is None) != (comma is None):
            mark = "," if point is None else "."
            votes[mark] += times
            examples[mark] = min(examples.get(mark, (line, cell)), (line, cell))
        elif point != comma:
            either.append((line, column, cell))
    if not either or len(examples) == 1:
        return max(votes, key=lambda mark: votes[mark])
    if not examples:
        if delimiter == ",":
            return "."
        # 43.062 above a bare 721 looks like thousands, whatever is usual with this delimiter.
        usual = "," if delimiter == ";" else "."
        either = [(line, column, cell) for line, column, cell in either if usual not in cell or column in whole_columns]
        if not either:
            return usual
    line, _, cell = min(either)
    readings = f"{show(to_number(cell, '.'))} or {show(to_number(cell, ','))}"
    mixed = " and ".join(f"{text!r} on line {number}" for number, text in sorted(examples.values()))
    cause = f"the file uses both decimal marks ({mixed})" if mixed else "no other number shows the decimal mark"
    raise InputError(f'{cell!r} may be {readings}, and {cause}; set decimal = "." or decimal = ","', f"line {line}")
