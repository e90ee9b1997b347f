"""What headers and keys mean, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from mse.scenario.tables.cells import Cell, show, to_number

NUMERIC_DIMS = ("year", "age", "length", "bin_width", "true_age", "read_age")

_SPELLINGS = {
    "year": "year years yr",
    "age": "age ages agegroup ageclass",
    "length": "length lengths len lengthbin lengthclass lengthcm lengthmm",
    "bin_width": "binwidth",
    "sex": "sex gender",
    "season": "season seasons",
    "area": "area",
    "stock": "stock",
    "region": "region",
    "replicate": "replicate",
    "from": "from fromarea areafrom",
    "to": "to toarea areato",
    "true_age": "trueage",
    "read_age": "readage observedage",
}
_DIMENSION = {spelling: dim for dim, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BRACKETS = re.compile(r"[(\[].{0,30}[)\]]$")
_NOTES = re.compile(r"(foot)?notes?|comments?|remarks?|sources?|references?")
_SUMMARIES = re.compile(
    r"n(input|eff|fish|aged|samp|samples|trips|hauls|tows)?|(input|eff)n|ess|samples?|samplesize|trips|hauls|tows"
    r"|(total|sum|mean)(catch|numbers)?|sop|cv|sd|se"
)
_TOTALS = re.compile(
    r"(grand|sub|overall|annual)?"
    r"(totals?|total[et]|totaal|totaux|tot|sums?|summ[ae]|somme|gesamt|mean|average|avg|median|all|итого|всего|合計|合计)"
    r"(of|over|for)?(all)?(years?|ages?|lengths?|areas?|catch|landings|numbers?)?"
)
_UNITS = re.compile(
    r"(in|x|of|per|units?|name|text|code|calendar|yyyy|y(ea)?rs?|y|a|ages?|[kmµ]?g|[km]?t|tonnes?|tons?|lbs?|(kilo)?grams?"
    r"|[cmk]?m|thousands?|millions?|billions?|n|nos?|numbers?|counts?|fish|ind|individuals|eggs|tows?|hauls?|h|hours?"
    r"|days?|index|relative|cv|sd|log|proportions?|fraction|ratio|rate|percent|metric|none|unitless|dimensionless|s|e)"
)
_ROW_NAMES = re.compile(r"|x|unnamed:0|rownames?")
_BIN = re.compile(
    r"(?:x(?=\d))?(?P<prefix>age|length|len|l|year|yr|y)?[ _.]*(?P<lower>\d{1,9}(?:\.\d+)?)"
    r"(?: ?(?:[-\u2013]|to) ?(?P<upper>\d+(?:\.\d+)?))? ?(?:cm|mm)?(?P<plus>\+|[ _]?plus|\+gp)?\.?\**"
)
_PREFIXES = {
    "age": "age",
    "length": "length",
    "len": "length",
    "l": "length",
    "year": "year",
    "yr": "year",
    "y": "year",
}


def plain(name: str) -> str:
    """A name without its letter case, spaces and joining marks."""
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFKC", name).casefold())


def dimension(header: str) -> str | None:
    """The dimension that a key column's header names: "Length (cm)" is length."""
    return _DIMENSION.get(plain(_BRACKETS.sub("", header)).strip("#*"))


def corner(header: str) -> list[str]:
    """The two dimensions in the corner of a matrix, as in "year\\age", or none."""
    dims = [dimension(part) for part in re.split(r"[/\\]", header)]
    return [dim for dim in dims if dim] if len(dims) == 2 and all(dims) else []


def is_notes(header: str) -> bool:
    return bool(_NOTES.fullmatch(plain(header)))


def is_summary(header: str) -> bool:
    """Whether it heads a sample size or a total beside the values of a wide table."""
    return bool(_SUMMARIES.fullmatch(plain(_BRACKETS.sub("", header)))) or is_total(header)


def is_total(label: str) -> bool:
    """Whether it marks a sum or mean of other rows or columns, as "Total (t)" and "Mean 2018-2020" do."""
    return bool(_TOTALS.fullmatch(re.sub(r"[\W\d]", "", plain(_BRACKETS.sub("", label)))))


def is_unit(text: str) -> bool:
    """Whether it reads as a unit: "kg/tow", "'000 t", or anything in brackets."""
    words = re.findall(r"[^\W\d_²³¹]+", text.casefold())
    return bool(_BRACKETS.fullmatch(text)) or text == "%" or (bool(words) and all(map(_UNITS.fullmatch, words)))


def is_row_names(header: str) -> bool:
    """Whether it is what R or pandas writes above row names."""
    return header == "...1" or bool(_ROW_NAMES.fullmatch(plain(header)))


def looks_like_year(value: float | None) -> bool:
    return value is not None and value == int(value) and 1500 <= value <= 2500


def bin_label(cell: Cell, dim: str | None = None) -> float | None:
    """The number in a label such as 3, "age3", "X3", "10+" or "110-120", if it can be a label of `dim`."""
    if not isinstance(cell, str):
        return cell
    match = _BIN.fullmatch(cell.casefold())
    if not match:
        return None
    if dim and match["prefix"] and not dim.endswith(_PREFIXES[match["prefix"]]):
        return None
    if dim and match["upper"] and dim != "length":
        return None
    return float(match["lower"])


def is_plus_group(cell: Cell) -> bool:
    match = _BIN.fullmatch(show(cell).casefold())
    return bool(match and match["plus"])


def restore_ranges(header: Sequence[str]) -> list[str]:
    """Undo R's renaming of length bins, where "X110.120", "X120.130" stood for "110-120", "120-130"."""
    ranges = [match for name in header if (match := re.fullmatch(r"[Xx](\d+)\.(\d+)", name))]
    if len(ranges) < 2 or any(a[2] != b[1] for a, b in pairwise(ranges)):
        return list(header)
    restored = {match[0]: f"{match[1]}-{match[2]}" for match in ranges}
    return [restored.get(name, name) for name in header]


def matching(cell: Cell, names: Sequence[str]) -> list[int]:
    """The positions of the names that a cell spells: exactly, or else but for letter case and spaces."""
    if isinstance(cell, float):
        return [i for i, name in enumerate(names) if to_number(name) == cell]
    text = cell or ""
    return [i for i, name in enumerate(names) if name == text] or [
        i for i, name in enumerate(names) if plain(name) == plain(text) and to_number(name) == to_number(text)
    ]
