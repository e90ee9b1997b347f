"""The control file's patterns of selectivity, and how many parameters each takes."""

from dataclasses import dataclass, field

from mse.importers.lines import Line
from mse.importers.ss3.inputs.data_file import DataFile, Gear
from mse.importers.ss3.inputs.parameter import Parameter, ParameterReader
from mse.importers.ss3.inputs.words import Words

MIRROR, MIRROR_WITHIN = 15, 5
LOGISTIC = (1, 12)
DOUBLE_NORMAL = (2, 20, 24)
MALES_OFFSET, FEMALES_OFFSET = 3, 4
_PLAIN_COUNTS = {
    "length": {0: 0, 1: 2, 2: 6, 5: 2, 8: 8, 9: 6, 11: 2, 15: 0, 22: 4, 23: 6, 24: 6, 25: 3},
    "age": {0: 0, 10: 0, 11: 2, 12: 2, 13: 8, 15: 0, 16: 2, 18: 8, 19: 6, 20: 6, 26: 3},
}
_RETENTION_COUNTS = {1: (4, 0), 2: (4, 4), 4: (7, 4)}
"""Of retention and of discard mortality, by the option for discards."""


@dataclass
class Pattern:
    """One gear's selectivity by length, or by age."""

    line: Line
    gear: Gear
    of: str
    code: int
    first_age: int
    discard_option: int
    """If negative, the fleet whose retention it has."""
    sex_option: int
    special: int
    curve: list[Parameter] = field(default_factory=list)
    retention: list[Parameter] = field(default_factory=list)
    discard_mortality: list[Parameter] = field(default_factory=list)
    offsets: list[Parameter] = field(default_factory=list)

    @property
    def what(self) -> str:
        return f"{self.of} selectivity pattern {self.code} of {self.gear.name}"


def read_patterns(words: Words, reader: ParameterReader, data: DataFile) -> tuple[list[Pattern], list[Pattern]]:
    by_length, by_age = ([_read_pattern(words, gear, of) for gear in data.gears] for of in ("length", "age"))
    for pattern in (*by_length, *by_age):
        name = f"{pattern.gear.name} by {pattern.of}"
        retention, mortality = _RETENTION_COUNTS.get(pattern.discard_option, (0, 0))
        pattern.curve = reader.several(_count(pattern, data), f"the selectivity of {name}")
        pattern.retention = reader.several(retention, f"the retention of {name}")
        pattern.discard_mortality = reader.several(mortality, f"the discard mortality of {name}")
        pattern.offsets = reader.several(_offset_count(pattern), f"the offsets between sexes of {name}")
    return by_length, by_age


def _read_pattern(words: Words, gear: Gear, of: str) -> Pattern:
    first_age, code = divmod(words.whole(f"the {of} selectivity pattern of {gear.name}", 0, 9999), 100)
    line = words.line
    discard_option = words.whole("its option for discards", 1 - gear.number, 4)
    sex_option = words.whole("its option for sexes", 0, FEMALES_OFFSET)
    if code in (MIRROR, MIRROR_WITHIN):
        special = words.whole("the earlier fleet that it mirrors", 1, gear.number - 1)
    else:
        special = words.whole("its special setting", -999, 999)
    return Pattern(line, gear, of, code, first_age if of == "age" else 0, discard_option, sex_option, special)


def _count(pattern: Pattern, data: DataFile) -> int:
    special, by_age = abs(pattern.special), len(data.ages)
    counts = _PLAIN_COUNTS[pattern.of] | {27: 3 + 2 * special, 42: 5 + 2 * special}
    if pattern.of == "length":
        counts |= {6: 2 + special, 43: 4 + special, 21: 2 * special}
    else:
        steps = special + 1 if special else by_age
        by_sex = 2 + data.n_sexes * (1 + special)
        counts |= {14: by_age, 17: steps, 41: 2 + steps, 44: by_sex, 45: by_sex}
    if pattern.code not in counts:
        raise pattern.line.error(f"found the unknown {pattern.what}, expected one of {sorted(counts)}")
    return counts[pattern.code]


def _offset_count(pattern: Pattern) -> int:
    if pattern.sex_option < MALES_OFFSET:
        return 4 if pattern.sex_option else 0
    return 3 if pattern.code in LOGISTIC else 5
