"""The rows below a header, held compactly until all have been seen and it is known how to read their numbers."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.scenario.tables.cells import Cell, Row, Sample, is_missing, to_number
from mse.scenario.tables.contents import Column

_MOST_CELLS = 50_000_000
_CELLS_AT_ONCE = 20_000
_JOINT = "\0"
_PLAIN_NUMBERS = {mark: re.compile(rf"[0-9{mark}eE+\-\0]*") for mark in ".,"}
_SHAPE = str.maketrans("023456789\x01", "1111111110")

Run = str | tuple[Cell, ...]
"""Consecutive cells of one column. If all are text they are joined, and take a byte or so for each character."""


class Body:
    """Short rows are padded. Long ones keep two cells more than the header has, and one that stands for the rest."""

    def __init__(self, rows: Iterator[Row], header_width: int) -> None:
        self.width = width = header_width + 3
        lines, lengths = array("i"), array("i")
        self._runs: list[list[Run]] = [[] for _ in range(width)]
        self._step = max(_CELLS_AT_ONCE // width, 16)
        while some := list(islice(rows, self._step)):
            lines.extend([line for line, _ in some])
            lengths.extend([len(cells) for _, cells in some])
            if len(lines) * header_width > _MOST_CELLS:
                raise InputError(
                    f"found more than {_MOST_CELLS:,} cells, expected a smaller table", f"line {lines[-1]}"
                )
            self._add([cells if len(cells) <= width else _shortened(cells, width) for _, cells in some])
        self.lines = np.asarray(lines)
        self.lengths = np.asarray(lengths)
        """The number of cells that each row had."""

    def _add(self, rows: list[list[Cell]]) -> None:
        columns = zip_longest(*rows, fillvalue="")
        for runs in self._runs:
            cells = next(columns, None)
            try:
                runs.append(_JOINT * (len(rows) - 1) if cells is None else _JOINT.join(cells))  # type: ignore[arg-type]
            except TypeError:  # a workbook's numbers
                runs.append(cells or ())

    def cells(self, position: int) -> Iterator[Cell]:
        return chain.from_iterable(map(_split, self._runs[position]))

    def is_blank(self, position: int) -> bool:
        return all(isinstance(run, str) and not run.strip(_JOINT) for run in self._runs[position])

    def samples(self, position: int) -> Iterator[Sample]:
        """The cells of a column, with one standing for many that differ only in their digits."""
        for i, run in enumerate(self._runs[position]):
            cells = _split(run)
            shapes = _shapes(run) if isinstance(run, str) else [cell if isinstance(cell, str) else 0.0 for cell in run]
            first_rows = dict(zip(reversed(shapes), range(len(shapes) - 1, -1, -1), strict=True))
            for shape, count in Counter(shapes).items():
                row = first_rows[shape]
                yield Sample(int(self.lines[i * self._step + row]), position, cells[row], count)

    def parsed(self, position: int, decimal: str) -> Column:
        numbers, codes = np.full(len(self.lines), np.nan), np.zeros(len(self.lines), np.int32)
        texts: dict[str | None, int] = {None: 0}
        for i, run in enumerate(self._runs[position]):
            rows = slice(i * self._step, (i + 1) * self._step)
            if (plain := _plain_numbers(run, decimal)) is not None:
                numbers[rows] = plain
                continue
            cells = _split(run)
            values = {cell: _value(cell, decimal) for cell in dict.fromkeys(cells)}
            part = Column.of(map(values.get, cells))
            numbers[rows] = part.numbers
            codes[rows] = np.array([texts.setdefault(text, len(texts)) for text in part.texts])[part.codes]
        column = Column(numbers, codes, tuple(texts))
        # Among names, NA may be the North Atlantic.
        return _without_na(column) if "NA" in texts and (column.holds_numbers or len(texts) == 2) else column


def _shortened(cells: list[Cell], width: int) -> list[Cell]:
    beyond = cells[width - 1 :]
    return [*cells[: width - 1], max(beyond, key=lambda cell: (not is_missing(cell), cell != ""))]


def _split(run: Run) -> list[Cell]:
    return list(run.split(_JOINT) if isinstance(run, str) else run)


def _shapes(run: str) -> list[Cell]:
    """Every digit becomes 1 but a leading 0, which shows that what follows is no group of thousands."""
    run = _JOINT + run
    for before in (_JOINT, "+", "-", "\u2212"):
        run = run.replace(before + "0", before + "\x01")
    return _split(run[1:].translate(_SHAPE))


def _plain_numbers(run: Run, decimal: str) -> Floats | None:
    """The quick way, for cells that are all blank or numbers without separators."""
    if isinstance(run, str) and _PLAIN_NUMBERS[decimal].fullmatch(run):
        with suppress(ValueError):
            numbers = np.array([float(cell or "nan") for cell in run.replace(",", ".").split(_JOINT)])
            return None if np.isinf(numbers).any() else numbers
    return None


def _value(cell: Cell, decimal: str) -> Cell:
    number = to_number(cell, decimal) if isinstance(cell, str) else cell
    if number is not None:
        return number
    return None if is_missing(cell) and cell != "NA" else cell


def _without_na(column: Column) -> Column:
    code = column.texts.index("NA")
    codes = np.where(column.codes == code, 0, column.codes - (column.codes > code))
    return Column(column.numbers, codes, column.texts[:code] + column.texts[code + 1 :])
