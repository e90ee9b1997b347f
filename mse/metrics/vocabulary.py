"""The words that metrics are written in: yearly series, reference points, levels, conditions and spans of years."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from mse.base.errors import unknown
from mse.base.level import parse_level
from mse.cube.variables import CONTROLS, LANDINGS, MANAGEMENT, OPERATING_MODEL, TRUTH

Better = Literal["higher", "lower", "neither"]


class Term(NamedTuple):
    label: str
    better: Better
    units: str = "1"


def _stored(name: str, label: str, better: Better) -> tuple[str, Term]:
    return name, Term(label, better, (TRUTH | LANDINGS | MANAGEMENT | CONTROLS | OPERATING_MODEL)[name].units)


FLAGS = {
    "fit_failed": Term("the fit failed", "lower"),
    "fallback": Term("the fallback gave the advice", "lower"),
    "f_capped": Term("F was capped", "lower"),
    "tac_limited": Term("a limit set the TAC", "neither"),
}
"""Series that are 1 or 0."""

SERIES = {
    **dict(
        [
            _stored("ssb", "SSB", "higher"),
            _stored("ssb_start", "start-of-year SSB", "higher"),
            _stored("dynamic_ssb0", "dynamic SSB0", "neither"),
            _stored("biomass", "biomass", "higher"),
            _stored("recruits", "recruits", "higher"),
            _stored("catch", "catch", "higher"),
            _stored("landings", "landings", "higher"),
            _stored("discards", "discards", "lower"),
            _stored("catch_outside_tac", "catch outside the TAC", "lower"),
            _stored("f", "F", "lower"),
            _stored("advice", "advice", "higher"),
            _stored("tac", "TAC", "higher"),
            _stored("effort", "effort", "neither"),
            _stored("closed_share", "share closed", "lower"),
            _stored("ssb_estimate", "estimated SSB", "neither"),
            _stored("biomass_estimate", "estimated biomass", "neither"),
        ]
    ),
    "ssb_error": Term("relative error of estimated SSB", "neither"),
    "ssb_absolute_error": Term("absolute relative error of estimated SSB", "lower"),
    **FLAGS,
}

REFERENCE_POINTS = {
    "ssb0": "SSB0",
    "f_msy": "FMSY",
    "msy": "MSY",
    "ssb_msy": "SSBMSY",
    "f_spr": "F%SPR",
    "ssb_spr": "SSB at F%SPR",
    "f_crash": "Fcrash",
    "f_01": "F0.1",
    "f_max": "Fmax",
    "ssb_lowest": "the lowest SSB in history",
    "ssb_limit": "the limit",
    "ssb_upper": "the upper reference point",
}

WITH_HISTORY = tuple(name for name in SERIES if name in (*TRUTH, *LANDINGS, "dynamic_ssb0"))
_MOMENTS = {"first": "in the first future year", "previous": "the year before"}


class Level(NamedTuple):
    """A number, or a multiple of a reference point or of a series."""

    factor: float
    name: str | None = None
    year: int | str | None = None
    """A calendar year, "first" or "previous". None is the year in hand."""

    @classmethod
    def parse(cls, written: float | str) -> "Level":
        try:
            return cls(float(written))
        except ValueError:
            factor, full_name = parse_level(written)
        name, dot, year = str(full_name).partition(".")
        if name not in SERIES and name not in REFERENCE_POINTS:
            raise ValueError(unknown("reference point or series", name, [*REFERENCE_POINTS, *SERIES]))
        if dot and (name not in SERIES or not (year.isdecimal() or year in _MOMENTS)):
            raise ValueError(
                f'found {full_name!r}, expected a series and a year: "ssb.2030", "ssb.first", "ssb.previous"'
            )
        return cls(factor, name, int(year) if year.isdecimal() else year or None)

    def __str__(self) -> str:
        if self.name is None:
            return f"{self.factor:g}"
        label = SERIES[self.name].label if self.name in SERIES else REFERENCE_POINTS[self.name]
        moment = "" if self.year is None else " " + _MOMENTS.get(str(self.year), f"in {self.year}")
        return ("" if self.factor == 1 else f"{self.factor:g} x ") + label + moment


class Condition(NamedTuple):
    series: str
    comparison: str
    level: Level

    @classmethod
    def parse(cls, written: str) -> "Condition":
        found = re.fullmatch(r"\s*(\w+)\s*(<=|>=|<|>)([^<>=]+)", written)
        if not found:
            raise ValueError(f'found {written!r}, expected a series, one of < <= > >= and a level: "ssb < 0.2 * ssb0"')
        if found[1] not in SERIES:
            raise ValueError(unknown("series", found[1], SERIES))
        return cls(found[1], found[2], Level.parse(found[3].strip()))

    @property
    def better(self) -> Better:
        """Whether it is good that this holds often."""
        better = SERIES[self.series].better
        return better if better == "neither" or self.comparison[0] == ">" else opposite(better)

    def __str__(self) -> str:
        return f"{SERIES[self.series].label} {self.comparison} {self.level}"


def opposite(better: Better) -> Better:
    return "lower" if better == "higher" else "higher" if better == "lower" else better


Years = int | tuple[int, int] | str | None
END_YEARS = re.compile(r"(first|last)(?: ([1-9]\d*))?")


def choose_years(years: Years, future: Sequence[int]) -> slice:
    """Positions among the future years. Raises ValueError, worded for the user."""
    if years is None:
        return slice(0, len(future))
    if isinstance(years, str):
        found = END_YEARS.fullmatch(years)
        assert found
        count = min(int(found[2] or 1), len(future))
        return slice(0, count) if found[1] == "first" else slice(len(future) - count, len(future))
    first, last = (years, years) if isinstance(years, int) else years
    if first < future[0] or last > future[-1]:
        shown = years if isinstance(years, int) else list(years)
        raise ValueError(f"found {shown}, expected future years, from {future[0]} to {future[-1]}")
    return slice(first - future[0], last - future[0] + 1)
