"""Numbers on the lines of another program's text file, with errors that name the line."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.scenario.tables.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_LONGEST_LINE = 20_000
_LARGEST = 1e60  # So that no product of a few values overflows.


def parse_number(word: str) -> float | None:
    """The number that C or Fortran would read, or None."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace("d", "e"))
    return value if abs(value) < _LARGEST else None


def read_lines(path: Path, max_bytes: int = 50 * 2**20) -> list[str]:
    return read_text(path, max_bytes=max_bytes).split("\n")[:-1]


def read_short_file(path: Path, max_bytes: int = 4 * 2**20, max_lines: int = 50_000) -> list[str]:
    """For formats whose files are small, so that a huge one is refused before its words are read."""
    texts = read_lines(path, max_bytes)
    if len(texts) > max_lines:
        problem = f"found {len(texts):,} lines, expected at most {max_lines:,}"
        raise InputError(problem, f"line {max_lines + 1}", str(path))
    for number, text in enumerate(texts, 1):
        if len(text) > _LONGEST_LINE:
            problem = f"found a line of {len(text):,} characters, expected at most {_LONGEST_LINE:,}"
            raise InputError(problem, f"line {number}", str(path))
    return texts


@dataclass(frozen=True)
class Line:
    file: str
    number: int
    words: list[str]

    def error(self, problem: str) -> InputError:
        return InputError(problem, f"line {self.number}", self.file)

    def word(self, position: int, what: str) -> str:
        if position >= len(self.words):
            raise self.error(f"the line ends early, expected {what}")
        return self.words[position]

    def value(self, position: int, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        value = parse_number(self.word(position, what))
        if value is None or not low <= value <= high:
            raise self.error(f"found {self.words[position]!r:.40}, expected {what}: a number{_limits(low, high)}")
        return value

    def whole(self, position: int, what: str, low: int, high: int) -> int:
        value = parse_number(self.word(position, what))
        if value is None or value != int(value) or not low <= value <= high:
            raise self.error(f"found {self.words[position]!r:.40}, expected {what}: a whole number{_limits(low, high)}")
        return int(value)


@dataclass(frozen=True)
class Block:
    """An array that remembers the line of each value."""

    file: str
    what: str
    values: Floats
    lines: Ints

    def __getitem__(self, index: object) -> "Block":
        return Block(self.file, self.what, self.values[index], self.lines[index])  # type: ignore[call-overload]

    def refuse(self, wrong: Bools, expected: str) -> None:
        if np.any(wrong):
            at = np.unravel_index(np.argmax(wrong), np.shape(wrong))
            found = "a missing value" if np.isnan(self.values[at]) else f"{self.values[at]:g}"
            raise InputError(f"found {found} in {self.what}, expected {expected}", f"line {self.lines[at]}", self.file)

    def within(self, low: float, high: float = math.inf) -> Floats:
        self.refuse(~((self.values >= low) & (self.values <= high)), f"a number{_limits(low, high)}")
        return self.values

    def whole(self, low: int, high: int) -> Ints:
        wrong = (self.values < low) | (self.values > high) | (self.values != np.round(self.values))
        self.refuse(wrong, f"a whole number{_limits(low, high)}")
        return np.asarray(self.values).astype(np.int64)


def _limits(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:g} to {high:g}"
    return f" of {low:g} or more" if low > -math.inf else ""
