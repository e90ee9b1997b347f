"""A table that has been read: its header, and its cells by column in a few bytes each."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Bools, Floats
from mse.scenario.tables.cells import Cell

Ints = NDArray[np.signedinteger[Any]]
"""Of 32 bits where that saves memory."""
_MOST_PLAIN_CELLS = 5_000
"""A larger table is stored as arrays, since JSON takes a hundred bytes of memory for each cell."""


class Entries(NamedTuple):
    """The distinct cells of a column, in the order in which they first appear."""

    cells: list[Cell]
    first_rows: Ints
    of_row: Ints
    """For each row, the position of its cell among these."""


@dataclass(frozen=True, eq=False)
class Column:
    numbers: Floats
    """NaN where a cell is text or missing."""
    codes: Ints
    """Positions in `texts`."""
    texts: tuple[str | None, ...] = (None,)
    """The first is None, for a cell that is a number or missing."""

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Column":
        listed = list(cells)
        texts: dict[str | None, int] = {None: 0}
        codes = [texts.setdefault(cell, len(texts)) if isinstance(cell, str) else 0 for cell in listed]
        numbers = [np.nan if cell is None or isinstance(cell, str) else cell for cell in listed]
        return cls(np.array(numbers, float), np.array(codes, np.int32), tuple(texts))

    def __getitem__(self, row: int) -> Cell:
        return self.texts[self.codes[row]] if np.isnan(self.numbers[row]) else float(self.numbers[row])

    @property
    def holds_numbers(self) -> bool:
        return not np.isnan(self.numbers).all()

    @property
    def missing(self) -> Bools:
        return np.isnan(self.numbers) & (self.codes == 0)

    def holds(self, texts: Iterable[str | None]) -> Bools:
        """By row, whether its cell is one of these."""
        wanted = set(texts)
        return np.array([text in wanted for text in self.texts])[self.codes]

    def identities(self) -> Ints:
        """Numbers from 0 up that are equal where the cells are."""
        distinct = np.unique(self.numbers)
        return np.where(self.codes > 0, len(distinct) + self.codes, np.searchsorted(distinct, self.numbers))

    def entries(self) -> Entries:
        identities = self.identities()
        first_rows = np.sort(np.unique(identities, return_index=True)[1])
        positions = np.zeros(identities.max() + 1, np.int64)
        positions[identities[first_rows]] = np.arange(len(first_rows))
        return Entries([self[row] for row in first_rows], first_rows, positions[identities])


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    """The file, as messages name it."""
    header: tuple[str, ...]
    columns: tuple[Column, ...]
    lines: Ints
    """The line of the file on which each row stands."""
    header_line: int = 1

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def cells(self) -> tuple[tuple[Cell, ...], ...]:
        """By row: numbers, text, and None where a value is missing."""
        return tuple(tuple(column[row] for column in self.columns) for row in range(len(self)))

    def only(self, rows: Bools) -> "Table":
        if rows.all():
            return self
        columns = tuple(Column(column.numbers[rows], column.codes[rows], column.texts) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[rows])

    def numbered(self, title: str) -> "Table":
        """With a first column that counts the rows from 0."""
        count = Column(np.arange(len(self), dtype=float), np.zeros(len(self), np.int32))
        return replace(self, header=(title, *self.header), columns=(count, *self.columns))

    def identities(self, positions: Iterable[int]) -> Ints:
        """Numbers that are equal where rows are equal in these columns."""
        found = np.zeros(len(self), np.int64)
        for position in positions:
            own = self.columns[position].identities()
            found = found * (own.max() + 1) + own
            if found.max() > 2**31:  # so that another column cannot overflow
                found = np.unique(found, return_inverse=True)[1]
        return found

    @cached_property
    def digest(self) -> str:
        """A hash of the header and the cells, whatever the layout of the file."""
        found = hashlib.sha256(json.dumps([self.header, [column.texts for column in self.columns]]).encode())
        for column in self.columns:
            found.update(np.ascontiguousarray(column.numbers).data)
            found.update(np.ascontiguousarray(column.codes).data)
        return found.hexdigest()

    def to_json(self) -> dict[str, Any]:
        """Plain data. `lines` alone depends on the layout of the file: the header's line, then each row's."""
        stored = {"name": self.name, "header": list(self.header)}
        if len(self) * len(self.header) <= _MOST_PLAIN_CELLS:
            return stored | {"cells": list(map(list, self.cells)), "lines": [self.header_line, *self.lines.tolist()]}
        arrays: dict[str, Any] = {"line_steps": np.diff(self.lines, prepend=self.header_line).astype(np.int32)}
        for i, column in enumerate(self.columns):
            arrays |= {f"numbers{i}": column.numbers, f"codes{i}": column.codes}
        texts = [column.texts for column in self.columns]
        return stored | {"arrays": packed(arrays), "texts": texts, "lines": [self.header_line]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Table":
        header_line, *lines = stored.get("lines") or range(1, len(stored["cells"]) + 2)
        if "cells" in stored:
            columns = tuple(map(Column.of, zip(*stored["cells"], strict=True)))
            return cls(stored["name"], tuple(stored["header"]), columns, np.array(lines), header_line)
        arrays = unpacked(stored["arrays"])
        columns = tuple(
            Column(arrays[f"numbers{i}"], arrays[f"codes{i}"], tuple(texts)) for i, texts in enumerate(stored["texts"])
        )
        return cls(
            stored["name"], tuple(stored["header"]), columns, header_line + arrays["line_steps"].cumsum(), header_line
        )


def packed(arrays: Mapping[str, Any]) -> str:
    """Arrays as text, for JSON."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return base64.b64encode(buffer.getvalue()).decode()


def unpacked(text: str) -> dict[str, Any]:
    return dict(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))
