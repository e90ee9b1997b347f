"""The two kinds of Lowestoft file: one quantity by year and age, and surveys.

A data file has a title line, a line of codes, its first and last year, its first and last age, a format code and the
values. A survey file has a title line, 100 plus the number of surveys, and for each survey a name, its years, two
codes and the start and end of its season, its ages, and a row for each year that begins with effort.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.lines import Block, Line, parse_number, read_short_file

BY_YEAR_AND_AGE, BY_AGE, ONE_VALUE, BY_YEAR, BOUNDS = 1, 2, 3, 5, 6
_MISSING = ("na", "nan", "n/a", "-", ".")


@dataclass
class DataFile:
    name: str
    years: range
    ages: range
    code: int
    block: Block
    """(year, age), or (year, 2) for bounds. NaN where the file has a negative number or NA."""
    header: list[Line]
    """The lines of the years, the ages and the format code."""
    notes: list[str] = field(default_factory=list)


@dataclass
class Survey:
    name: str
    years: range
    ages: range | None
    """None for an index that is not by age."""
    season: tuple[float, float]
    index: Floats
    """(year, age or 1), divided by effort. NaN is missing."""


@dataclass
class SurveyFile:
    name: str
    title: str
    surveys: list[Survey]
    notes: list[str]


class _Cursor:
    """The lines after the title that hold anything."""

    def __init__(self, path: Path, limit: int | None = None) -> None:
        self.file = str(path)
        self.texts = read_short_file(path)
        self.lines = list(islice(self._split(), limit))
        self.position = 0

    def _split(self) -> Iterator[Line]:
        for number, text in enumerate(self.texts[1:], 2):
            text = text.split("#")[0].replace('"', " ").rstrip(",; \t")
            # Commas part values, but in "0,31 0,80" they are decimal marks, and stay to be refused.
            if not (re.search(r"\d,\d", text) and re.search(r"\d[\s;]+-?\d", text)):
                text = re.sub(r"(?<=[,;])\s*(?=[,;])", "NA", text).replace(",", " ").replace(";", " ")
            if text.split():
                yield Line(self.file, number, text.split())

    @property
    def rest(self) -> list[Line]:
        return self.lines[self.position :]

    def take(self, what: str) -> Line:
        if self.position == len(self.lines):
            raise InputError(f"the file ends, expected {what}", f"line {len(self.texts)}", self.file)
        self.position += 1
        return self.lines[self.position - 1]

    def header(self, what: str, count: int) -> Line:
        """A line of `count` numbers, which a remark may follow."""
        line = self.take(what)
        found = next((i for i, word in enumerate(line.words) if parse_number(word) is None), len(line.words))
        if found != count:
            raise line.error(f"found {' '.join(line.words)!r:.60}, expected {what}")
        return line

    def span(self, what: str, low: int, high: int) -> tuple[range, Line]:
        line = self.header(f"the first and last {what}", 2)
        first = line.whole(0, f"the first {what}", low, high)
        return range(first, line.whole(1, f"the last {what}", first, min(high, first + 500)) + 1), line


def kind_of(path: Path) -> tuple[str, int | None]:
    """What a file's first lines look like ("data", "surveys", "index" or ""), and its code for the type of data."""
    try:
        lines = _Cursor(path, limit=5).lines
    except InputError:
        return "", None
    numbers = [[parse_number(word) for word in line.words[:2]] for line in lines]
    is_pair = [len(pair) == 2 and None not in pair for pair in numbers]
    if len(lines) < 4:
        return "", None
    if all(is_pair[:3]) and not is_pair[3]:
        return "data", int(numbers[0][1] or 0)
    if numbers[0][0] is None or is_pair[0]:
        return "", None
    if all(is_pair[2:]):
        return "surveys", None
    return ("index" if all(pair[0] is None for pair in numbers[1:]) else ""), None


def format_code(path: Path) -> float | None:
    """That of a data file, even if its rows cannot be read."""
    return parse_number(_Cursor(path, limit=4).lines[3].words[0]) if kind_of(path)[0] == "data" else None


def read_index(path: Path) -> list[tuple[Line, str]]:
    """The files that an index file lists. A row of stars stands for one that the stock does not have."""
    cursor = _Cursor(path)
    names = [(line, cursor.texts[line.number - 1].strip().strip("\"'")) for line in cursor.lines[1:]]
    return [(line, name) for line, name in names if name.strip("*")]


def read_data(path: Path, what: str) -> DataFile:
    cursor = _Cursor(path)
    cursor.position = sum(line.number == 2 for line in cursor.lines[:1])  # Some programs write a remark there.
    if cursor.lines and not cursor.position and kind_of(path)[0] == "data":
        cursor.position = 1
    years, year_line = cursor.span("year", 0, 9999)
    ages, age_line = cursor.span("age", 0, 200)
    code_line = cursor.header("the format code alone", 1)
    code = code_line.whole(0, "the format code", 0, 99)
    shapes = {
        BY_YEAR_AND_AGE: (len(years), len(ages)),
        BY_AGE: (1, len(ages)),
        ONE_VALUE: (1, 1),
        BY_YEAR: (len(years), 1),
        BOUNDS: (len(years), 2),
    }
    if code not in shapes:
        expected = "1 (by year and age), 2 (by age), 3 (one value), 5 (by year) or 6 (bounds by year)"
        raise code_line.error(f"found the format code {code}, expected {expected}")
    notes: list[str] = []
    rows, columns = shapes[code]
    block = _rows(cursor, what, rows, columns, notes if code in (BY_YEAR_AND_AGE, BY_AGE) else None, years)
    if cursor.rest and parse_number(cursor.rest[0].words[0]) is not None:
        raise cursor.rest[0].error(f"found more rows than the {rows} that the years and format code {code} call for")
    if cursor.rest:
        notes.append(f"{path.name}: the text from line {cursor.rest[0].number} on is left out.")
    shape = (len(years), 2 if code == BOUNDS else len(ages))
    block = Block(block.file, what, np.broadcast_to(block.values, shape), np.broadcast_to(block.lines, shape))
    return DataFile(path.name, years, ages, code, block, [year_line, age_line, code_line], notes)


def read_surveys(path: Path) -> SurveyFile:
    cursor = _Cursor(path)
    count = cursor.take("100 plus the number of surveys").whole(0, "100 plus the number of surveys", 0, 9999) - 100
    notes: list[str] = []
    surveys = [_survey(cursor, notes)]
    while cursor.rest:
        surveys.append(_survey(cursor, notes))
    if count != len(surveys) and 0 < count < 100:  # SAM ignores the number, so that many files have a wrong one.
        notes.append(f"{path.name} announces {count} surveys and holds {len(surveys)}; check that none was cut off.")
    return SurveyFile(path.name, cursor.texts[0], surveys, notes)


def _survey(cursor: _Cursor, notes: list[str]) -> Survey:
    line = cursor.take("the name of a survey")
    name = " ".join(line.words)
    if all(parse_number(word) is not None or word.lower() in _MISSING for word in line.words):
        raise line.error("found numbers, expected the name of a survey; does the one above have more rows than years?")
    years, _ = cursor.span("year", 0, 9999)
    timing = cursor.header(f"two codes, then the start and end of {name:.40} as shares of the year", 4)
    start = timing.value(2, "the start of the survey", 0, 1)
    season = start, timing.value(3, "the end of the survey", start, 1)
    if cursor.rest and (parse_number(cursor.rest[0].words[0]) or 0) < 0:
        cursor.header("-1 -1, for an index that is not by age", 2)
        ages = None
    else:
        ages, _ = cursor.span("age", 0, 200)
    what = f"the effort and index of {name:.40}"
    block = _rows(cursor, what, len(years), 1 + len(ages or "1"), notes, years)
    effort = np.where(block.values[:, :1] > 1e-30, block.values[:, :1], np.nan)
    return Survey(name, years, ages, season, block.values[:, 1:] / effort)


def _rows(cursor: _Cursor, what: str, rows: int, columns: int, notes: list[str] | None, years: range) -> Block:
    """Read rows, each of which may run over several lines. Given `notes`, equally many surplus columns are allowed."""
    pattern = _row_pattern(cursor.rest, columns)
    values, numbers = np.empty((rows, sum(pattern))), np.empty((rows, sum(pattern)), np.int64)
    for row in range(rows):
        filled = 0
        for count in pattern:
            line = cursor.take(f"row {row + 1} of {rows} of {what}")
            found = [_value(line, word, f"row {row + 1} of {rows} of {what}") for word in line.words]
            if len(found) != count or (count > columns and notes is None):
                like = " like the first row" if count > columns and notes is not None else ""
                raise line.error(f"found {len(found)} values, expected {count if like else min(count, columns)}{like}")
            values[row, filled : filled + count], numbers[row, filled : filled + count] = found, line.number
            filled += count
    block = Block(cursor.file, what, values, numbers)
    if rows > 2 and years[0] > 1000 and np.array_equal(values[:, 0], years):
        block.refuse(values == years[0], "values alone, without a column of years")
    if sum(pattern) > columns and notes is not None:
        if any(re.search(r"\d,\d", cursor.texts[n - 1]) for n in numbers[:, 0]):
            block.refuse(np.arange(sum(pattern))[None] == columns, "no more values; write decimals with a point")
        notes.append(
            f"{Path(cursor.file).name}: the rows from line {numbers[0, 0]} on have {sum(pattern) - columns} more "
            "columns than the ages in their header. As in SAM and FLR, the last ones are left out."
        )
    return block[:, :columns]


def _row_pattern(lines: list[Line], columns: int) -> list[int]:
    """How many values each line of a row has, judged by the first row."""
    pattern: list[int] = []
    for line in lines:
        pattern.append(len(line.words))
        if sum(pattern) >= columns:
            return pattern if len(pattern) == 1 or sum(pattern) == columns else [columns]
    return [columns]


def _value(line: Line, word: str, what: str) -> float:
    value = -1.0 if word.lower() in _MISSING else parse_number(word)
    if value is None:
        hint = "; write decimals with a point, and no thousands separators" if re.search(r"\d,\d", word) else ""
        raise line.error(f"found {word!r:.40}, expected a number in {what}{hint}")
    return value if value >= 0 else np.nan
