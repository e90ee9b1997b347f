"""An imported scenario before it is saved: TOML files, tidy tables, and the list of what was changed on the way."""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.importers.results import Results

_WIDTH = 118


class Toml:
    """A TOML file written from top to bottom, with comments."""

    def __init__(self, heading: str) -> None:
        self.lines = [*_comment(heading), "format = 1"]
        self._after: list[str] = []
        """The sections that follow one that has been opened again."""

    def section(self, name: str, comment: str = "") -> None:
        """Start a section, or go on with one that was started before."""
        lines, self._after = self.lines + self._after, []
        if f"[{name}]" in lines:
            end = [*lines, ""].index("", lines.index(f"[{name}]"))
            self.lines, self._after = lines[:end] + _comment(comment), lines[end:]
        else:
            self.lines = [*lines, "", *_comment(comment), f"[{name}]"]

    def put(self, key: str, value: Any, comment: str = "") -> None:
        """Write a key, unless its value is None."""
        if value is None:
            return
        line = f"{key} = {_toml(value)}"
        if comment and len(line) + len(comment) + 4 <= _WIDTH:
            self.lines.append(f"{line}  # {comment}")
        else:
            self.lines += [*_comment(comment), line]

    def table(self, name: str, keys: Mapping[str, Any], comment: str = "") -> None:
        """A whole section."""
        self.section(name, comment)
        for key, value in keys.items():
            self.put(key, value)

    def text(self) -> str:
        return "\n".join(self.lines + self._after) + "\n"


@dataclass
class TidyTable:
    """A key column for each axis and a column for each quantity."""

    name: str
    axes: Mapping[str, Sequence[Any]]
    columns: dict[str, Floats] = field(default_factory=dict)
    holds_data: bool = False

    def data(self, column: str, values: Floats) -> dict[str, str]:
        """Add observations, and give the TOML value that refers to them."""
        self.holds_data = True
        return self._add(column, values)

    def quantity(self, column: str, values: Floats) -> float | dict[str, str]:
        """Likewise for a quantity, which needs no column if it is one number throughout."""
        first = float(np.ravel(values)[0])
        return first if np.all(values == first) else self._add(column, values)

    def _add(self, column: str, values: Floats) -> dict[str, str]:
        self.columns[column] = np.broadcast_to(values, [len(labels) for labels in self.axes.values()])
        return {"table": self.name, "column": column}

    def text(self) -> str:
        axes, values = dict(self.axes), np.stack(list(self.columns.values()), axis=-1)
        if not self.holds_data and len(axes) > 1 and np.all(values == values[:1]):
            del axes["year"]
            values = values[0]
        rows = zip(product(*axes.values()), values.reshape(-1, len(self.columns)).tolist(), strict=True)
        return RowTable(self.name, [*axes, *self.columns], [[*keys, *row] for keys, row in rows]).text()


@dataclass
class RowTable:
    """Rows as they are given, for data that fill only some of the cells of a tidy table."""

    name: str
    columns: Sequence[Any]
    rows: list[Sequence[Any]]

    def column(self, name: str) -> dict[str, Any]:
        """The TOML value that refers to it."""
        return {"table": self.name, "column": name}

    def text(self) -> str:
        return "".join(",".join(map(_cell, row)) + "\n" for row in (self.columns, *self.rows))


@dataclass
class Draft:
    source: str
    """The format and the files read, in words."""
    summary: str = ""
    notes: list[str] = field(default_factory=list)
    """Everything that was simplified, assumed or left out."""
    scenarios: dict[str, Toml] = field(default_factory=dict)
    tables: list[TidyTable | RowTable] = field(default_factory=list)
    results: Results | Mapping[str, Results | None] | None = None
    """The source's own, where they are at hand. With several sources, by operating model."""
    fallback: Callable[[str], "Draft"] | None = None
    """A plainer import, for when the assessment cannot be fitted. It is given the reason."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def table(self, stem: str, **axes: Sequence[Any]) -> TidyTable:
        self.tables.append(table := TidyTable(self._table_name(stem), axes))
        return table

    def rows(self, stem: str, columns: Sequence[Any], rows: Iterable[Sequence[Any]]) -> RowTable:
        self.tables.append(table := RowTable(self._table_name(stem), columns, list(rows)))
        return table

    def _table_name(self, stem: str) -> str:
        return plain_name(stem, (table.name.removesuffix(".csv") for table in self.tables)) + ".csv"

    def report(self) -> str:
        items = [textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes]
        opening = textwrap.fill(f"Imported {self.source}: {self.summary}.", _WIDTH)
        return printable("\n".join([opening, "", "Simplified, assumed or left out:", "", *items])) + "\n"

    def files(self) -> dict[str, str]:
        """The text of each file of the folder, by name."""
        return (
            {name: toml.text() for name, toml in self.scenarios.items()}
            | {table.name: table.text() for table in self.tables if table.columns}
            | {"NOTES.md": self.report()}
        )


def plain_name(name: str, taken: Iterable[str] = ()) -> str:
    """A name that is safe as a TOML key and in a file's name, and differs from those taken even in letter case."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub(r"[^A-Za-z0-9-]+", "_", letters).strip("_-")[:60] or "unnamed"
    used = {other.casefold() for other in taken}
    candidates = (plain if count == 1 else f"{plain}_{count}" for count in range(1, len(used) + 2))
    return next(candidate for candidate in candidates if candidate.casefold() not in used)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "NA" if math.isnan(value) else f"{value:.10g}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def _toml(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(printable(value), ensure_ascii=False)
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {_toml(each)}" for key, each in value.items() if each is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, Iterable):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return str(value) if isinstance(value, int | np.integer) else repr(float(f"{value:.10g}"))
