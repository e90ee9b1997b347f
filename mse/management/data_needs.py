"""Whether an operating model will give a rule and its limits the data that they read."""

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.level import parse_level
from mse.base.types import Ints
from mse.management import sources, timing
from mse.management.levels import AMOUNTS, year_named
from mse.management.measures import check_catch_data
from mse.management.rules import FromData, IndexRatio
from mse.management.settings import Control, ProcedureSettings
from mse.observation.data import System

_KINDS = {"index": "index", "catch": "catch", "mean_age": "ages", "mean_length": "lengths"}
Names = str | list[str] | None


class _FirstData:
    """The data that a region will have for its first advice. Each method refuses what they lack."""

    def __init__(self, settings: ProcedureSettings, om: System, region: int | None) -> None:
        self._om = om
        self._lags = sources.lags(settings, om)
        self._fleets, self._surveys = sources.in_view(om, region)
        self.year = timing.first_advice(settings, om.model.axes) - settings.management_lag

    def names(self, kind: str, given: Names, place: str) -> list[str]:
        known = [series.source for series in self._om.series if series.kind == kind]
        chosen = [given] if isinstance(given, str) else given
        default = self._surveys if kind == "index" else self._fleets
        if not chosen and len(default) != 1 and kind != "catch":
            raise InputError(f"missing; expected a source of {kind} data: {', '.join(known) or 'none exists'}", place)
        if chosen and len(chosen) > 1 and kind in ("ages", "lengths"):
            raise InputError(f"found {chosen}, expected one source of {kind}", place)
        for name in (name for name in chosen or default if name not in known):
            raise InputError(unknown(f"source of {kind} data", name, known), place)
        return chosen or default

    def years(self, kind: str, names: list[str]) -> Ints:
        """Those in which all of the sources have a value."""
        years = self._om.model.axes.years
        has_value = np.ones(len(years), bool)
        for series in (series for series in self._om.series if series.kind == kind and series.source in names):
            own, real = series.sampled.copy(), self._om.observed.of(series)
            if real is not None:
                values = real[0].reshape(real.shape[1], -1)
                own[: len(values)] = (values >= 0 if kind in ("catch", "discards") else values > 0).any(axis=1)
            has_value &= own & (years <= self.year - self._lags[series.key])
        return years[has_value]

    def check_index_level(self, level: float | str, names: list[str], place: str) -> None:
        years, named = self.years("index", names), year_named(level)
        if parse_level(level)[1] is not None and (not years.size or named not in (None, *years)):
            when = "" if named is None else f" for {named}"
            problem = f"found {level!r}, but {' + '.join(names)} has no index{when} at the first assessment"
            raise InputError(f"{problem}, in {self.year}; expected a number, or a level that is known then", place)


def check_data_needs(control: Control, settings: ProcedureSettings, om: System, region: int | None) -> None:
    """A `region` of None is the whole stock."""
    data, rule = _FirstData(settings, om, region), control.rule
    if (condition := control.settings.limits_above_index) is not None:
        place = f"{control.place}.limits_above_index"
        names = data.names("index", condition.source, f"{place}.source")
        data.check_index_level(condition.trigger, names, f"{place}.trigger")
    if not isinstance(rule, FromData) or rule.series_name() in AMOUNTS:
        return
    place = f"{control.place}.rule"
    names = data.names(_KINDS[rule.series_name()], rule.source, f"{place}.source")
    if rule.series_name() == "catch":
        check_catch_data(om.model, names, False, place)
    if isinstance(rule, IndexRatio) and rule.reference_years is not None:
        check_catch_data(om.model, data.names("catch", None, place), True, place)
    span, history = getattr(rule, "reference_years", None), om.observed.years
    if span and (span[0] < history[0] or span[1] > history[-1]):
        problem = f"found {list(span)}, expected years from {history[0]} to {history[-1]}"
        raise InputError(problem, f"{place}.reference_years")
