"""The rows of a CSV or TSV file."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from mse.base.errors import InputError
from mse.scenario.tables.cells import Row, is_number

_DELIMITERS = "\t;,| "
_CHARACTERS_AT_ONCE = 2**16


def split(text: str) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter: the one that Excel's `sep=` line names, or else the one that frees most numbers."""
    if declared := re.match(r'"?sep=([\t;,|])"?\n', text):
        return _rows(text[declared.end() - 1 :], declared[1]), declared[1]
    sample = [line.rstrip("\n") for line in islice(_lines(text), 200)]
    delimiter = max(_DELIMITERS, key=lambda candidate: _numbers_freed(sample, candidate))
    return _rows(text, delimiter), delimiter


def _numbers_freed(lines: list[str], delimiter: str) -> tuple[int, int]:
    numbers = split_lines = 0
    for line in lines:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            numbers += sum(is_number(cell.strip()) for cell in cells)
            split_lines += len(cells) > 1 and delimiter != " "
    return numbers, split_lines


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(text)
        part = text[start:stop]
        yield from io.StringIO(re.sub(r'(?<=") +(?=[\t;,|\n])', "", part) if '" ' in part else part)
        start = stop


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = _lines(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, list(map(str.strip, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"found a quotation mark without its pair, or a cell too long ({error})", f"line {line}"
        ) from None
