"""An input file as one stream of words, in which line ends and whatever follows a `#` mean nothing."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.importers.lines import Line, parse_number, read_lines
from mse.importers.obstacles import Obstacles

END_OF_LIST, END_OF_FILE = -9999, 999
_MAX_BYTES = 20 * 2**20


def lacking(line: Line, option: str) -> InputError:
    return line.error(f"found {option}, which cannot be refitted")


class Words:
    """Options that we lack go to `obstacles`, so that reading can go on wherever their format is known."""

    def __init__(self, path: Path, obstacles: Obstacles) -> None:
        self.file = str(path)
        self.obstacles = obstacles
        texts = read_lines(path, _MAX_BYTES)
        self.heading = texts[0] if texts else ""
        self._last_line = max(len(texts), 1)
        by_line = [text.partition("#")[0].split() for text in texts]
        self._words = [word for words in by_line for word in words]
        self._lines = np.repeat(np.arange(1, len(texts) + 1), [len(words) for words in by_line])
        self._position = 0

    @property
    def line(self) -> Line:
        """That of the last word read, with that word alone."""
        return Line(self.file, int(self._lines[self._position - 1]), [self._words[self._position - 1]])

    def word(self, what: str) -> str:
        if self._position == len(self._words):
            raise self._cut_short(what)
        self._position += 1
        return self._words[self._position - 1]

    def _cut_short(self, what: str) -> InputError:
        return InputError(f"the file is cut short, expected {what}", f"line {self._last_line}", self.file)

    def number(self, what: str, low: float = -math.inf, high: float = math.inf) -> float:
        self.word(what)
        return self.line.value(0, what, low, high)

    def whole(self, what: str, low: int = -99999, high: int = 99999) -> int:
        self.word(what)
        return self.line.whole(0, what, low, high)

    def switch(self, what: str) -> bool:
        return self.whole(what, 0, 1) == 1

    def numbers(self, count: int, what: str, low: float = -math.inf) -> Floats:
        return np.array([self.number(what, low) for _ in range(count)])

    def rising(self, count: int, what: str) -> Floats:
        values = self.numbers(count, what, 0)
        if (np.diff(values) <= 0).any():
            raise self.line.error(f"found {what} out of order, expected each above the one before")
        return values

    def skip(self, *names: str) -> None:
        for what in names:
            self.number(what)

    def is_next(self, value: float) -> bool:
        return self._position < len(self._words) and parse_number(self._words[self._position]) == value

    def rows(self, width: int, what: str) -> Iterator[None]:
        """Goes round once for each row of a list, which the caller reads. The row that ends it is read here."""
        while not self.is_next(END_OF_LIST):
            if self._position == len(self._words):
                raise self._cut_short(f"{what}, up to a row that begins {END_OF_LIST}")
            yield
        self.numbers(width, f"the {width} numbers of the row that ends {what}")

    def skip_rows(self, width: int, what: str) -> None:
        for _ in self.rows(width, what):
            self.numbers(width, what)

    def close(self) -> None:
        if self.number(f"the closing {END_OF_FILE}") != END_OF_FILE:
            found = self.line.words[0]
            raise self.line.error(f"found {found}, expected the closing {END_OF_FILE}; is a value missing or extra?")

    def skip_to_close(self) -> None:
        while not self.is_next(END_OF_FILE):
            self.word(f"the closing {END_OF_FILE}")

    def lack(self, option: str) -> None:
        """Of the last word read."""
        self.obstacles.keep(lacking(self.line, option))

    def stop(self, option: str) -> NoReturn:
        """Likewise, where what follows depends on the option."""
        raise lacking(self.line, option)
