"""The list that SAM's `sam.fit` returns: its data, its configuration and its estimates."""

from functools import cached_property

import numpy as np

from mse.base.types import Floats
from mse.importers.draft import plain_name
from mse.importers.lines import Line
from mse.importers.lowestoft.lowestoft_files import Survey
from mse.importers.lowestoft.sam_file import Entry
from mse.importers.r_objects.parts import Part
from mse.importers.results import Results

CATCH, SURVEY_AT_AGE, SURVEY_WITHOUT_AGES = 0, 2, 3
"""Of `fleetTypes`."""
MODELLED = {
    "stockMeanWeight": ("stockWeightModel", "logSW"),
    "catchMeanWeight": ("catchWeightModel", "logCW"),
    "propMat": ("matureModel", "logitMO"),
    "natMor": ("mortalityModel", "logNM"),
}
"""The tables that SAM can estimate: the switch, and the estimates."""
_LARGEST_LOG = 100.0


class SamFit:
    """A fleet is any source of data, and counts from 0."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.data, self.conf, self.estimates, self.report = (part[name] for name in ("data", "conf", "pl", "sdrep"))
        years = self.data["years"].wholes(0, 9999)
        if len(years) < 3 or years != list(range(years[0], years[0] + len(years))):
            raise self.data["years"].error("found too few years or a gap, expected three or more in a row")
        self.years = range(years[0], years[-1] + 1)
        [youngest] = self.conf["minAge"].wholes(0, 199, 1)
        [oldest] = self.conf["maxAge"].wholes(youngest + 1, 200, 1)
        self.ages = range(youngest, oldest + 1)
        self.types = self.data["fleetTypes"].wholes(0, 99)
        if CATCH not in self.types or len(self.types) > 400:
            raise self.data["fleetTypes"].error("found no catch or too many fleets, expected a fleet of type 0")
        self.catches = [fleet for fleet, kind in enumerate(self.types) if kind == CATCH]
        names = self.data.slot("fleetNames")
        given = names.texts() if names.exists else []
        self.names = given if len(given) == len(self.types) else [f"fleet {k + 1}" for k in range(len(self.types))]

    @cached_property
    def catch_names(self) -> list[str]:
        found: list[str] = []
        for fleet in self.catches:
            found.append(plain_name(self.names[fleet], found) if len(self.catches) > 1 else "fishery")
        return found

    def switch(self, key: str) -> bool:
        return self.conf[key].exists and bool((self.conf[key].numbers() > 0).any())

    def entries(self) -> dict[str, Entry]:
        """The configuration, as `saveConf` would write it."""
        found = {}
        for number, (key, part) in enumerate(self.conf.elements(), 1):
            rows = [Line(self.conf.place, number, words) for words in _rows_of_words(part)]
            found[key] = Entry(key, Line(self.conf.place, number, []), rows)
        return found

    def by_year(self, name: str, catch: int = 0) -> Floats:
        """A table of `data` as (year, age), with gaps where it has no such year or age. SAM's estimates replace it.

        Newer versions have a layer for each catch fleet.
        """
        switch, estimates = MODELLED.get(name, ("", ""))
        is_estimated = bool(switch) and self.switch(switch)
        part = self.estimates[estimates] if is_estimated else self.data[name]
        found = np.full((len(self.years), len(self.ages)), np.nan)
        if not part.exists:
            return found
        values = part.array()
        if values.ndim == 3 and values.size:
            values = values[..., min(catch, values.shape[2] - 1)]
        if values.ndim != 2:
            raise part.error(f"found {values.ndim} dimensions, expected a table by year and age")
        if is_estimated:
            values = np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG))
            values = values / (1 + values) if estimates == "logitMO" else values
        rows, columns = (
            _positions(part, axis, own, values.shape[axis]) for axis, own in enumerate((self.years, self.ages))
        )
        found[np.ix_(rows[rows >= 0], columns[columns >= 0])] = values[np.ix_(rows >= 0, columns >= 0)]
        return found

    @cached_property
    def _rows(self) -> Floats:
        """Each observation's year, fleet from 1 and age."""
        rows = self.data["aux"].array(None, None)
        if rows.shape[1] < 3:
            raise self.data["aux"].error(f"found {rows.shape[1]} columns, expected year, fleet and age")
        return rows[:, :3]

    def observed(self, fleet: int, column: str = "logobs") -> Survey:
        """A fleet's observations, or their `weight`."""
        own = self._rows[:, 1] == fleet + 1
        values = self.data[column].numbers(len(own))[own]
        values = np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG)) if column == "logobs" else values
        years, _, ages = self._rows[own].T
        has_ages = self.types[fleet] != SURVEY_WITHOUT_AGES
        if not own.any() or not np.isin(years, self.years).all() or (has_ages and not np.isin(ages, self.ages).all()):
            raise self.data["aux"].error(f"expected data of {self.names[fleet]} within the model's years and ages")
        years, ages = years.astype(int), ages.astype(int) if has_ages else np.zeros(len(ages), int)
        table = np.full((np.ptp(years) + 1, np.ptp(ages) + 1), np.nan)
        table[years - years.min(), ages - ages.min()] = values
        times = self.data["sampleTimes"].numbers(len(self.types))
        self.data["sampleTimes"].refuse(~((times >= 0) & (times <= 1))[[fleet]], times[[fleet]], "shares of a year")
        age_range = range(ages.min(), ages.max() + 1) if has_ages else None
        return Survey(self.names[fleet], range(years.min(), years.max() + 1), age_range, (times[fleet],) * 2, table)

    def surveys(self) -> list[Survey]:
        return [self.observed(k) for k, kind in enumerate(self.types) if kind in (SURVEY_AT_AGE, SURVEY_WITHOUT_AGES)]

    def results(self) -> Results | None:
        if not self.report["value"].exists:
            return None
        named = self.report["value"].named_numbers()

        def series(name: str) -> Floats:
            logs = named.get(name, np.zeros(0))[: len(self.years)].clip(-_LARGEST_LOG, _LARGEST_LOG)
            return np.pad(np.exp(logs), (0, len(self.years) - len(logs)), constant_values=np.nan)

        catch = {self.catch_names[0]: series("logCatch")} if len(self.catches) == 1 else {}
        return Results(
            "SAM",
            "the fit's sdrep",
            self.years,
            series("logssb"),
            series("logR"),
            series("logfbar"),
            catch,
            tolerance=0.005,
        )


def _rows_of_words(part: Part) -> list[list[str]]:
    if part.value.kind not in ("numbers", "texts", "numbers as text"):
        return [["?"]] if part.value.kind == "list" and part.value.content else []
    words = part.texts()
    height = len(part.array()) if part.value.kind == "numbers" and part.slot("dim").exists else 1
    return [words[row::height] for row in range(height)] if words else []


def _positions(table: Part, axis: int, wanted: range, size: int) -> np.ndarray:
    """Where each row or column belongs among the `wanted` years or ages, or -1. Without labels, they start alike."""
    labels = [part for _, part in table.slot("dimnames").elements()][axis : axis + 1]
    texts = labels[0].texts() if labels and labels[0].exists else []
    position_of = {str(label): i for i, label in enumerate(wanted)}
    found = np.array([position_of.get(text.lstrip("X").rstrip("+"), -1) for text in texts], int)
    if len(found) == size and (found >= 0).any():
        return found
    return np.where(np.arange(size) < len(wanted), np.arange(size), -1)
