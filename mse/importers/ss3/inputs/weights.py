"""wtatage.ss: weights at age, and spawning output at age."""

from collections.abc import Sequence

import numpy as np

from mse.base.types import Floats
from mse.importers.ss3.inputs.data_file import DataFile
from mse.importers.ss3.inputs.words import END_OF_LIST, Words

OUTPUT, MID_YEAR, START_OF_YEAR = -2, -1, 0
"""These stand where the other rows have a fleet's number."""


def read_weights(words: Words, data: DataFile) -> dict[int, Floats]:
    """(year, sex, age), by fleet. A year without a row keeps the one before."""
    n_ages = words.whole("the last age", 1, 999) + 1
    fleets = range(OUTPUT, len(data.gears) + 1)
    weights = {fleet: np.full((len(data.years), data.n_sexes, len(data.ages)), np.nan) for fleet in fleets}
    while (year := words.whole(f"a year of weights, or {END_OF_LIST}")) != END_OF_LIST:
        fills_fleets = words.whole("a season", -1, 1) < 0
        sex = words.whole("a sex", 1, 2) - 1
        words.skip("a growth pattern", "a settlement")
        fleet = words.whole("a fleet", OUTPUT, 999)
        values = words.numbers(n_ages, "a weight at age", 0)
        t = abs(year) - data.years[0]
        years = slice(max(t, 0), None if year < 0 else max(t + 1, 0))
        for own in fleets:
            if sex < data.n_sexes and (own == fleet or (fills_fleets and own > fleet)):
                weights[own][years, sex] = values[np.minimum(data.ages, n_ages - 1)]
    weights[OUTPUT][:, 1:] = 0.0
    needed: Sequence[int] = [OUTPUT, START_OF_YEAR, *(gear.number for gear in data.gears if data.is_weighed(gear))]
    for fleet in needed:
        by_year = weights[fleet]
        if np.isnan(by_year[0]).any():
            raise words.line.error(f"found no weights of fleet {fleet} for {data.years[0]}, expected them for each sex")
        for t in range(1, len(by_year)):
            by_year[t] = np.where(np.isnan(by_year[t]), by_year[t - 1], by_year[t])
    return {fleet: weights[fleet] for fleet in needed}
