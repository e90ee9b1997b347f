"""The sections and tables of a Stock Synthesis 3.30 Report.sso. Columns are found by name, as versions move them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice, product, zip_longest
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.lines import Block, Line
from mse.scenario.tables.text import decode, read_bytes

Labels = Sequence[Mapping[str, object]]
"""One axis of a table: for each position, the entries that its rows have in some columns."""
_Index = dict[tuple[str, ...], int]

MAX_BYTES = 200 * 2**20
_MAX_LINES = 600_000  # In one section.
_MAX_WIDTH = 100_000  # Characters in a line.
_KEY_COLUMNS = 12  # What tells one row from another stands in its first words.
_FIRST_WORDS = 40
_LARGEST = 1e60
_NUMBERED = re.compile(r"\n ?(\S{1,60}) report:\d")
# Before 3.30.16 a heading has no number, so it is known by its name and the blank or "#" line above it.
_PLAIN = re.compile(
    r"\n#? ?\n([A-Z][A-Z_0-9]{4,40}(?:\([Bb]egin\))?|Natural_Mortality|Growth_Parameters|Kobe_Plot|SPR/YPR_Profile)\s"
)
_END_OF_TABLE = re.compile(r"\n[ \t]*(?:#|\n|$)")
_NOT_A_NUMBER = re.compile(r"-?(?:nan\S*|1\.#(?:IND|QNAN))", re.IGNORECASE)


def each(column: str, entries: Iterable[object]) -> Labels:
    return [{column: entry} for entry in entries]


class Table:
    """A header and the rows below it, which are parsed only as they are asked for.

    Rows are chosen by `fixed` entries and by axes of labels. A column that the table lacks does not tell rows apart.
    """

    def __init__(self, section: str, header: Line, texts: list[str]) -> None:
        self.section = section
        self.header = header
        self._texts = texts
        self._indices: dict[tuple[str, ...], tuple[_Index, _Index]] = {}

    def has(self, column: str) -> bool:
        return column in self.header.words

    def position(self, column: str) -> int:
        if not self.has(column):
            raise self.header.error(f"found no column {column} in {self.section}, expected one")
        return self.header.words.index(column)

    def line(self, row: int) -> Line:
        return Line(self.header.file, self.header.number + 1 + row, self._texts[row].split())

    @property
    def rows(self) -> range:
        return range(len(self._texts))

    @cached_property
    def _keys(self) -> list[tuple[str, ...]]:
        """The first columns, each as its entries."""
        heads = (text.split(None, _KEY_COLUMNS)[:_KEY_COLUMNS] for text in self._texts)
        return [column[1:] for column in zip_longest([""] * _KEY_COLUMNS, *heads, fillvalue="")]

    def _key_position(self, column: str) -> int:
        if self.position(column) >= _KEY_COLUMNS:
            raise self.header.error(f"found {column} late in the header of {self.section}, expected it near the start")
        return self.position(column)

    def where(self, **entries: object) -> list[int]:
        """The rows with these entries."""
        rows = list(self.rows)
        for column, entry in entries.items():
            found, wanted = self._keys[self._key_position(column)], str(entry)
            rows = [row for row in rows if found[row] == wanted]
        return rows

    def _index(self, columns: tuple[str, ...]) -> tuple[_Index, _Index]:
        """The first and the last row for each combination of entries."""
        if columns not in self._indices:
            keys = list(zip(*(self._keys[self._key_position(column)] for column in columns), strict=True))
            first = dict(zip(reversed(keys), reversed(self.rows), strict=False))
            last = first if len(first) == len(keys) else dict(zip(keys, self.rows, strict=False))
            self._indices[columns] = first, last
        return self._indices[columns]

    def holds(self, entries: Mapping[str, object]) -> bool:
        """Whether any row has these entries."""
        return tuple(map(str, entries.values())) in self._index(tuple(entries))[0]

    def carried_forward(self, entries: Mapping[str, object], first: int, years: Sequence[int]) -> Labels | None:
        """For rows that are printed only around a change, from `first` on: the one that holds in each year."""
        known = [year for year in range(first, years[-1] + 1) if self.holds({**entries, "Yr": year})]
        if not known:
            return None
        return each("Yr", np.array(known)[(np.searchsorted(known, years, side="right") - 1).clip(0)])

    def choose(self, what: str, fixed: Mapping[str, object], *axes: Labels) -> np.ndarray:
        """The one row for each combination of the axes' labels."""
        parts = [[fixed], *axes]
        names = [[column for column in part[0] if self.has(column)] for part in parts]
        columns = tuple(column for own in names for column in own)
        labels = [
            [tuple(str(label[column]) for column in own) for label in part]
            for part, own in zip(parts, names, strict=True)
        ]
        if np.prod([float(len(part)) for part in parts]) > 4 * _MAX_LINES:
            raise self.header.error(f"the model's dimensions ask for more rows of {what} than a report can hold")
        (first, last), rows = self._index(columns), []
        for combination in product(*labels):
            key = sum(combination, ())
            row = first.get(key)
            if row is None or row != last[key]:
                place = ", ".join(f"{column} {entry}" for column, entry in zip(columns, key, strict=True))
                if row is None:
                    raise self.header.error(f"found no row of {what} for {place} in {self.section}")
                again = self.line(last[key])
                raise again.error(f"found {what} for {place} again, after line {self.line(row).number}")
            rows.append(row)
        return np.array(rows).reshape([len(axis) for axis in axes])

    def column(self, name: str, rows: Sequence[int] | np.ndarray, low: float = -np.inf) -> Block:
        at, what = self.position(name), f"{name} in {self.section}"
        chosen = np.asarray(rows, int)
        values = np.array([self.line(row).value(at, what, low) for row in chosen.ravel().tolist()])
        numbers = self.header.number + 1 + chosen
        return Block(self.header.file, f"{name} of {self.section}", values.reshape(chosen.shape), numbers)

    def last_columns(self, count: int, what: str, rows: np.ndarray, may_be_nan: bool = False) -> Floats:
        """The numbers that end each row, none below 0, along a new last axis."""
        skipped = len(self.header.words) - count
        ends = [self._texts[row].split(None, skipped)[-1] for row in rows.ravel().tolist()]
        distinct = dict(zip(ends, rows.ravel().tolist(), strict=True))
        values = None
        with suppress(ValueError):
            values = np.array([end.split() for end in distinct], float)
        if values is None or values.shape[1] != count or not ((values >= -1e-6) & (values < _LARGEST)).all():
            values = np.array([self._checked(row, skipped, what, may_be_nan) for row in distinct.values()])
        order = {end: i for i, end in enumerate(distinct)}
        # A difference of equal numbers may print as a tiny negative one.
        return np.maximum(values, 0.0)[[order[end] for end in ends]].reshape(*rows.shape, count)

    def _checked(self, row: int, skipped: int, what: str, may_be_nan: bool) -> list[float]:
        line, width = self.line(row), len(self.header.words)
        if len(line.words) != width:
            raise line.error(f"found {len(line.words)} columns, expected {width} as in the header of {self.section}")
        return [
            np.nan if may_be_nan and _NOT_A_NUMBER.fullmatch(line.words[i]) else line.value(i, what, -1e-6)
            for i in range(skipped, width)
        ]

    def by_age(
        self, n_ages: int, what: str, fixed: Mapping[str, object], *axes: Labels, may_be_nan: bool = False
    ) -> Floats:
        """(*axes, age)."""
        if self.header.words[-n_ages:] != [str(age) for age in range(n_ages)]:
            raise self.header.error(f"expected the header of {self.section} to end in the ages 0 to {n_ages - 1}")
        return self.last_columns(n_ages, what, self.choose(what, fixed, *axes), may_be_nan)


class Report:
    def __init__(self, path: Path) -> None:
        self.file = str(path)
        content = read_bytes(path, MAX_BYTES)
        ends_in_a_line = not content[-8:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
        self._text = decode(content, self.file)
        del content
        self._line_numbers = {0: 1}
        self.version = self._version()
        self._sections = self._find_sections()
        self._tables: dict[tuple[str, ...], Table] = {}
        self._lines: dict[str, list[Line]] = {}
        if ends_in_a_line:
            self._refuse_a_cut_row()

    def _version(self) -> str:
        word = re.search(r"\S{1,200}", self._text[:10_000])
        version = re.match(r"#V(\d+\.\d+[.\d]*)", word[0]) if word else None
        if not version or not version[1].startswith("3.30"):
            found = f"version {version[1]}" if version else repr(word[0][:40] if word else "")
            problem = f"found {found}, expected a report of Stock Synthesis 3.30 (#V3.30)"
            raise self._error(problem, word.start() if word else 0)
        return version[1].rstrip(".")

    def _line_number(self, offset: int) -> int:
        before = max(known for known in self._line_numbers if known <= offset)
        self._line_numbers[offset] = self._line_numbers[before] + self._text.count("\n", before, offset)
        return self._line_numbers[offset]

    def _error(self, problem: str, offset: int) -> InputError:
        return InputError(problem, f"line {self._line_number(offset)}", self.file)

    def _refuse_a_cut_row(self) -> None:
        *above, last = (len(text.split()) for text in self._text[-_MAX_WIDTH:].splitlines()[-4:])
        if len(set(above)) == 1 and last < above[0]:
            raise self._error("the file ends within a row of a table; it is cut short", len(self._text) - 1)

    def _find_sections(self) -> dict[str, tuple[int, int]]:
        heading = _NUMBERED if re.search(r"\n ?DEFINITIONS report:", self._text[:1_000_000]) else _PLAIN
        starts = [(match.start(1), match[1].upper()) for match in islice(heading.finditer(self._text), 10_000)]
        stops = [start for start, _ in starts[1:]] + [len(self._text)]
        return {name: (start, stop) for (start, name), stop in reversed(list(zip(starts, stops, strict=False)))}

    def has(self, section: str) -> bool:
        return section.upper() in self._sections

    def require(self, *sections: str) -> None:
        if absent := [name for name in sections if not self.has(name)]:
            names = f"a section {absent[0]}" if len(absent) == 1 else f"the sections {', '.join(absent)}"
            problem = f"the file ends without {names}; it is cut short, or starter.ss asks for a brief report"
            raise self._error(problem, len(self._text) - 1)

    def _texts(self, start: int, stop: int) -> list[str]:
        if self._text.count("\n", start, stop) > _MAX_LINES:
            raise self._error(f"found a section of over {_MAX_LINES:,} lines, expected a smaller report", start)
        texts = self._text[start:stop].split("\n")
        if max(map(len, texts)) > _MAX_WIDTH:
            problem = f"found a line of over {_MAX_WIDTH:,} characters, expected a row of a table"
            raise self._error(problem, self._text.index(max(texts, key=len)[:_MAX_WIDTH], start))
        return texts

    def _bounds(self, section: str) -> tuple[int, int]:
        self.require(section)
        return self._sections[section.upper()]

    def section(self, name: str) -> list[Line]:
        """Its lines that hold anything, from the heading on, with their first words."""
        if name not in self._lines:
            start, stop = self._bounds(name)
            numbered = enumerate(self._texts(start, stop), self._line_number(start))
            self._lines[name] = [
                Line(self.file, number, text.split(None, _FIRST_WORDS)) for number, text in numbered if text.strip()
            ]
        return self._lines[name]

    def search(self, section: str, pattern: str) -> re.Match[str] | None:
        return re.compile(pattern).search(self._text, *self._bounds(section)) if self.has(section) else None

    def _headers(self, start: int, stop: int, column: str) -> Iterator[tuple[int, str]]:
        """The start and text of the first few lines that hold this word."""
        for _ in range(100):
            if (found := self._text.find(column, start, stop)) < 0:
                return
            start = self._text.find("\n", found)
            first = self._text.rfind("\n", 0, found) + 1
            yield first, self._texts(first, start)[0]

    def find_table(self, section: str, *columns: str, after: str = "") -> Table | None:
        """The first table whose header has these columns, below the pattern `after`. It ends at a blank or "#" line."""
        if (name := (section, after, *columns)) not in self._tables and self.has(section):
            start, stop = self._bounds(section)
            start = match.start() if (match := self.search(section, after)) else -1
            for first, text in self._headers(start, stop, columns[0]) if start >= 0 else ():
                if set(columns) <= set(words := text.split()):
                    body = first + len(text)
                    end = _END_OF_TABLE.search(self._text, body, stop)
                    header = Line(self.file, self._line_number(first), words)
                    self._tables[name] = Table(section, header, self._texts(body, end.start() if end else stop)[1:])
                    break
        return self._tables.get(name)

    def table(self, section: str, *columns: str) -> Table:
        start = self._bounds(section)[0]
        if (table := self.find_table(section, *columns)) is None:
            raise self._error(f"found no table with the columns {', '.join(columns)} in {section}", start)
        return table

    def find(self, section: str, label: str) -> Line | None:
        """The first line of a section that begins with this word."""
        lines = self.section(section) if self.has(section) else []
        return next((line for line in lines if line.words[0] == label), None)

    def entry(self, section: str, label: str) -> Line:
        line = self.find(section, label)
        if line is None:
            raise self.section(section)[0].error(f"found no {label.rstrip(':')} in {section}, expected it")
        return line

    @cached_property
    def parameters(self) -> dict[str, Line]:
        """By label, in the report's order. The value is the third word."""
        return {line.words[1]: line for line in self.section("PARAMETERS")[1:] if len(line.words) > 1}

    def derived(self, *labels: str) -> float | None:
        """A derived quantity above 0, under any of its names in any letter case. One that was not computed is 0."""
        wanted = [label.lower() for label in labels]
        for line in self.section("DERIVED_QUANTITIES"):
            if line.words[0].lower() in wanted and not _NOT_A_NUMBER.fullmatch(line.word(1, labels[0])):
                value = line.value(1, labels[0])
                return value if value > 1e-30 else None
        return None
