"""The sections and tables of a Stock Synthesis 3.30 Report.sso. Columns are found by name, as versions move them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.lines import Block, Line, read_lines

_MAX_BYTES = 500 * 2**20
# Before 3.30.15 a heading has no "report:" number, so it is known by its name and the blank or "#" line above it.
_HEADING = re.compile(r"(?:(\S+) report:\d+|([A-Z][A-Za-z0-9_/]{4,}(?:\([Bb]egin\))?)(?: |$))")


@dataclass
class Rows:
    """A table: its header, and the lines below it."""

    section: str
    header: Line
    lines: list[Line]

    def has(self, column: str) -> bool:
        return column in self.header.words

    def position(self, column: str) -> int:
        if not self.has(column):
            raise self.header.error(f"found no column {column} in {self.section}, expected one")
        return self.header.words.index(column)

    def where(self, **entries: object) -> "Rows":
        lines = self.lines
        for column, entry in entries.items():
            at, wanted = self.position(column.replace("Beg_Mid", "Beg/Mid")), [str(entry)]
            lines = [line for line in lines if line.words[at : at + 1] == wanted]
        return Rows(self.section, self.header, lines)

    def ordered(self, column: str, labels: Sequence[object], what: str) -> "Rows":
        """One whole row for each label."""
        at = self.position(column)
        found: dict[str, Line] = {}
        wanted = dict.fromkeys(map(str, labels))
        for line in self.lines:
            label = line.word(at, column)
            if label in wanted and found.setdefault(label, line) is not line:
                raise line.error(f"found {what} for {column} {label} again, after line {found[label].number}")
        for label in wanted:
            if label not in found:
                raise self.header.error(f"found no row of {what} for {column} {label} in {self.section}")
        return Rows(self.section, self.header, [found[label] for label in wanted])

    def column(self, name: str, low: float = -np.inf) -> Block:
        at = self.position(name)
        values = np.array([line.value(at, f"{name} in {self.section}", low) for line in self.lines])
        return Block(self.header.file, f"{name} of {self.section}", values, np.array([x.number for x in self.lines]))

    def by_age(self, n_ages: int, what: str) -> Floats:
        """(row, age), from the last columns."""
        width = len(self.header.words)
        if self.header.words[-n_ages:] != [str(age) for age in range(n_ages)]:
            raise self.header.error(f"expected the header of {self.section} to end in the ages 0 to {n_ages - 1}")
        for line in self.lines:
            if len(line.words) != width:
                raise line.error(
                    f"found {len(line.words)} columns, expected {width} as in the header of {self.section}"
                )
        # A difference of equal numbers may print as a tiny negative one.
        values = [[line.value(i, what, -1e-6) for i in range(width - n_ages, width)] for line in self.lines]
        return np.maximum(np.array(values).reshape(-1, n_ages), 0.0)


class Report:
    def __init__(self, path: Path) -> None:
        self.file, self.texts = str(path), read_lines(path, _MAX_BYTES)
        first = next((line for line in self._lines(0, len(self.texts)) if line.words), Line(self.file, 1, [""]))
        version = re.match(r"#V(\d+\.\d+[.\d]*)", first.words[0])
        if not version or not version[1].startswith("3.30"):
            found = f"version {version[1]}" if version else repr(first.words[0][:40])
            raise first.error(f"found {found}, expected a report of Stock Synthesis 3.30 (#V3.30)")
        self.version = version[1].rstrip(".")
        self._sections = self._find_sections()

    def _lines(self, start: int, stop: int) -> Iterator[Line]:
        return (Line(self.file, i + 1, self.texts[i].split()) for i in range(start, stop))

    def _find_sections(self) -> dict[str, tuple[int, int]]:
        numbered = any(text.startswith("DEFINITIONS report:") for text in self.texts)
        starts = []
        for i, text in enumerate(self.texts):
            match = _HEADING.match(text)
            if match and (match[1] if numbered else self.texts[i - 1].strip() in ("", "#") and _is_heading(match[2])):
                starts.append((i, (match[1] or match[2]).upper()))
        stops = [i for i, _ in starts[1:]] + [len(self.texts)]
        return {name: (start, stop) for (start, name), stop in reversed(list(zip(starts, stops, strict=False)))}

    def has(self, section: str) -> bool:
        return section.upper() in self._sections

    def section(self, name: str) -> list[Line]:
        """Its lines that hold anything, from the heading on."""
        if not self.has(name):
            problem = f"the file ends without a section {name}; it is cut short, or starter.ss asks for a brief report"
            raise InputError(problem, f"line {len(self.texts)}", self.file)
        return [line for line in self._lines(*self._sections[name.upper()]) if line.words]

    def table(self, section: str, *columns: str) -> Rows:
        """The first table of a section whose header has these columns. It ends at a blank line or a comment."""
        lines = self.section(section)
        at = next((i for i, line in enumerate(lines) if set(columns) <= set(line.words)), None)
        if at is None:
            raise lines[0].error(f"found no table with the columns {', '.join(columns)} in {section}")
        body: list[Line] = []
        for line in lines[at + 1 :]:
            if line.words[0].startswith("#") or line.number != lines[at].number + len(body) + 1:
                break
            body.append(line)
        return Rows(section, lines[at], body)

    def find(self, section: str, label: str) -> Line | None:
        """The first line of a section that begins with this word."""
        return next((line for line in self.section(section) if line.words[0] == label), None)

    def entry(self, section: str, label: str) -> Line:
        line = self.find(section, label)
        if line is None:
            raise self.section(section)[0].error(f"found no {label.rstrip(':')} in {section}, expected it")
        return line


def _is_heading(word: str | None) -> bool:
    names = ("Natural_Mortality", "Biology_at_age", "Growth_Parameters", "MEAN_BODY_WT", "SPR_series", "Kobe_Plot")
    return word is not None and (word.isupper() or word.startswith(names))
