"""SAM's model.cfg, as its keys and their rows of values.

`saveConf` writes `$key` and then the rows, and R prints the same with labels such as `[1,]`. The ADMB versions of SAM
have no names: their values come in a fixed order, and their parameters count from 1.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.importers.lines import Block, Line, parse_number, read_short_file
from mse.scenario.phrases import counted

_R_LABEL = re.compile(r"\[\d+,?\]")
_R_EMPTY = re.compile(r"[a-z]+\(0\)|<0 x \d+ matrix>|NULL|\[,1\].*")
_ADMB_TABLES = ("keyLogFpar", "keyQpow", "keyVarF", "keyVarLogN", "keyVarObs")


@dataclass(frozen=True)
class Entry:
    key: str
    heading: Line
    rows: list[Line]

    def error(self, problem: str) -> InputError:
        return (self.rows or [self.heading])[0].error(f"{self.key}: {problem}")

    def words(self) -> list[str]:
        return [word for row in self.rows for word in row.words]

    def vector(self) -> Block:
        """All its numbers in turn. NA is NaN."""
        values = [self._number(row, word) for row in self.rows for word in row.words]
        lines = [row.number for row in self.rows for _ in row.words]
        return Block(self.heading.file, self.key, np.array(values, float), np.array(lines, int))

    def table(self, columns: int | None = None, meaning: str = "like its first row") -> Block:
        columns = columns or (len(self.rows[0].words) if self.rows else 0)
        for row in self.rows:
            if len(row.words) != columns:
                raise row.error(f"{self.key}: found {counted(len(row.words), 'value')}, expected {columns}, {meaning}")
        flat = self.vector()
        shape = len(self.rows), columns
        return Block(flat.file, self.key, flat.values.reshape(shape), flat.lines.reshape(shape))

    def _number(self, row: Line, word: str) -> float:
        if word.lower() in ("na", "nan", "-inf"):
            return np.nan
        value = parse_number({"TRUE": "1", "FALSE": "0"}.get(word, word))
        if value is None:
            raise row.error(f"{self.key}: found {word!r:.40}, expected a number or NA")
        return value


def read_entries(path: Path) -> dict[str, Entry]:
    texts = read_short_file(path)
    lines = [Line(str(path), number, _words(text)) for number, text in enumerate(texts, 1)]
    lines = [line for line in lines if line.words]
    if not lines:
        raise InputError("found no values, expected SAM's configuration", f"line {max(len(texts), 1)}", str(path))
    if not any(line.words[0].startswith("$") for line in lines):
        return _by_position(lines)
    entries: dict[str, Entry] = {}
    rows = None
    for line in lines:
        if line.words[0].startswith("$"):
            key = line.words[0][1:]
            if key in entries:
                raise line.error(f"found {key} again, after line {entries[key].heading.number}, expected it once")
            rows = [Line(line.file, line.number, line.words[1:])] if line.words[1:] else []
            entries[key] = Entry(key, line, rows)
        elif rows is not None:
            rows.append(line)
        elif parse_number(line.words[0]) is not None:
            raise line.error("found values, expected a key such as $minAge above them")
    return {key: Entry(key, entry.heading, _unlabelled(entry.rows)) for key, entry in entries.items()}


def _words(text: str) -> list[str]:
    return re.sub(r"""["'“”;]|,(?![^\[]*\])""", " ", text.split("#")[0]).split()


def _unlabelled(rows: list[Line]) -> list[Line]:
    """Of what R printed, the rows that have a label. It continues a wide table under the same labels."""
    labelled: dict[str, Line] = {}
    for row in rows:
        if _R_LABEL.fullmatch(row.words[0]):
            labelled.setdefault(row.words[0], Line(row.file, row.number, [])).words.extend(row.words[1:])
    return list(labelled.values()) or [row for row in rows if not _R_EMPTY.fullmatch(" ".join(row.words))]


def _by_position(lines: list[Line]) -> dict[str, Entry]:
    """The ADMB layout. Its first versions have no corFlag."""
    entries: dict[str, Entry] = {}
    rest = list(lines)

    def take(key: str, count: int = 1, from_one: bool = False) -> Entry:
        if len(rest) < count:
            raise lines[-1].error(f"the file ends, expected {key} (a file without $keys is read as SAM's ADMB layout)")
        rows = [rest.pop(0) for _ in range(count)]
        if from_one:
            numbers = [[row.whole(i, key, 0, 9999) for i in range(len(row.words))] for row in rows]
            rows = [Line(row.file, row.number, [str(n - 1) for n in ns]) for row, ns in zip(rows, numbers, strict=True)]
        entries[key] = Entry(key, rows[0], rows)
        return entries[key]

    first = lines[0]
    if parse_number(first.words[0]) is None:
        raise first.error(f"found {' '.join(first.words)!r:.60}, expected a key such as $minAge")
    if len(first.words) == 2:
        rest[:1] = [Line(first.file, first.number, [word]) for word in first.words]
    for key in ("minAge", "maxAge", "maxAgePlusGroup"):
        take(key)
    wide = next((i for i, line in enumerate(rest) if len(line.words) == 1), len(rest))
    has_flag = len(rest) > wide + 1 and len(rest[wide + 1].words) > 2
    fleets = max(wide if has_flag else wide // 5, 1)
    take("keyLogFsta", fleets, from_one=True)
    if has_flag:
        take("corFlag")
    else:
        entries["corFlag"] = Entry("corFlag", first, [Line(first.file, first.number, ["0"])])
    for key in _ADMB_TABLES:
        take(key, 1 if key == "keyVarLogN" else fleets, from_one=True)
    take("stockRecruitmentModelCode")
    if scaled := take("noScaledYears").heading.whole(0, "noScaledYears", 0, 500):
        take("keyScaledYears", 1 if rest and len(rest[0].words) > 1 else scaled)
        take("keyParScaledYA", scaled, from_one=True)
    take("fbarRange")
    return entries
