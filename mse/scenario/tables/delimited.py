"""The rows of a CSV or TSV file."""

import csv
import io
import re
from contextlib import suppress

from mse.base.errors import InputError
from mse.scenario.tables.cells import Row, is_number

_DELIMITERS = "\t;,| "


def split(text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter: the one that Excel's `sep=` line names, or else the one that frees most numbers."""
    if declared := re.match(r'"?sep=([\t;,|])"?\n', text):
        return _rows(text[declared.end() - 1 :], declared[1]), declared[1]
    sample = text.split("\n", 200)[:200]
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


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    text = re.sub(r'(?<=") +(?=[\t;,|\n])', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"found a quotation mark without its pair, or a cell too long ({error})", f"line {line}"
        ) from None
    return rows
