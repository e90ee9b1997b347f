"""Whether an operating model will give a rule and its limits the data that they read."""

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.level import parse_level
from mse.base.types import Ints
from mse.management import sources, timing
from mse.management.levels import AMOUNTS, index_years
from mse.management.measures import check_catch_data
from mse.management.rules import Category3, Chr, FromData, LengthIndicator
from mse.management.settings import Control, ProcedureSettings
from mse.observation.data import Amounts, System
from mse.population.parts import LANDED_WEIGHT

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

    def fleets_with(self, kind: str) -> list[str]:
        return [series.source for series in self._om.series if series.kind == kind and series.source in self._fleets]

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
        if (name := parse_level(level)[1]) is None:
            return
        span = index_years(name)
        if not _within(self.years("index", names), span).size:
            when = "" if span is None else f" {'for' if span[0] else 'up to'} {span[1]}"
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
    if isinstance(rule, Chr) and rule.discard_survival is not None:
        _check_discards(rule, data, om, place)
    elif "catch" in rule.other_data():
        check_catch_data(om.model, data.names("catch", None, place), True, place)
    span, history = getattr(rule, "reference_years", None), om.observed.years
    if span and (span[0] < history[0] or span[1] > history[-1]):
        problem = f"found {list(span)}, expected years from {history[0]} to {history[-1]}"
        raise InputError(problem, f"{place}.reference_years")
    if isinstance(rule, Category3):
        _check_category_3(rule, names, data, om, place)


def _within(years: Ints, span: tuple[int, int] | None) -> Ints:
    return years if span is None else years[(years >= span[0]) & (years <= span[1])]


def _check_category_3(rule: Category3, surveys: list[str], data: _FirstData, om: System, place: str) -> None:
    indexed = data.years("index", surveys)
    if len(indexed) < rule.values_needed():
        found = f"{' + '.join(surveys)} has {len(indexed)} values of its index at the first assessment, in {data.year}"
        raise InputError(f"{found}; expected {rule.values_needed()} for {rule.type}", place)
    data.check_index_level(rule.trigger, surveys, f"{place}.trigger")
    if isinstance(rule, LengthIndicator) and rule.has_reference_length:
        _check_lengths(rule, data, om, place)
    if isinstance(rule, Chr) and rule.harvest_rate is None:
        caught = data.years("catch", data.fleets_with("catch"))
        if not _within(np.intersect1d(indexed, caught), rule.reference_years).size:
            problem = (
                f"found no year for the harvest rate with both catch and index at the first assessment, in {data.year}"
            )
            raise InputError(problem, place + ".reference_years" * (rule.reference_years is not None))


def _check_lengths(rule: LengthIndicator, data: _FirstData, om: System, place: str) -> None:
    sampled = data.fleets_with("lengths")
    if rule.lengths is None and len(sampled) != 1:
        found = f"those of {', '.join(sampled)}" if sampled else "none; give a fleet `lengths`"
        raise InputError(
            f"missing; the rule needs length samples from one source, and found {found}", f"{place}.lengths"
        )
    (source,) = data.names("lengths", rule.lengths or sampled, f"{place}.lengths")
    years = data.years("lengths", [source])
    if not years.size:
        raise InputError(f"{source} has no lengths at the first assessment, in {data.year}; expected a sample", place)
    bins = om.binned("lengths", source).bins
    lc = np.full((1, 1), bins[0] if rule.lc is None else rule.lc)
    reference = rule.reference(lc).item()
    if lc.item() > bins[-1] or not bins[0] < reference < bins[-1]:
        found = (
            f"found an lc of {lc.item():g}" if lc.item() > bins[-1] else f"found a reference length of {reference:g}"
        )
        raise InputError(
            f"{found}, beyond the length bins; expected {bins[0]:g} to {bins[-1]:g}, in their units", place
        )
    real = om.observed.lengths.get(source)
    if isinstance(rule, Chr) and real is not None and years[-1] <= om.observed.years[-1]:
        counts = real[:, np.isin(om.observed.years, years)]
        with np.errstate(invalid="ignore"):
            highest = np.fmax.reduce(rule.ratios(counts, bins, rule.first_capture(counts, bins))[0])
        if not highest > 1:
            problem = f"the mean length of {source} is at most {highest:.3f} times the reference length"
            raise InputError(f"{problem}; expected a year above it, `reference_years` or `harvest_rate`", place)


def _check_discards(rule: Chr, data: _FirstData, om: System, place: str) -> None:
    fleets, discarding = data.fleets_with("catch"), data.fleets_with("discards")
    if not discarding:
        raise InputError("the rule needs discards data; expected a fleet with `discards`", f"{place}.discard_survival")
    measures = {fleet.data for fleet in om.model.fleets if fleet.name in fleets}
    in_numbers = any(isinstance(s, Amounts) and s.kind == "discards" and s.in_numbers for s in om.series)
    if measures != {LANDED_WEIGHT} or om.model.tac.unit != "weight" or in_numbers:
        problem = "the rule adds dead discards to the catch data; expected those to be landings, and all in weight"
        raise InputError(problem, f"{place}.discard_survival")
    years = np.intersect1d(data.years("catch", fleets), data.years("discards", discarding))
    for key, span in (("discard_years", rule.discard_years), ("reference_years", rule.reference_years)):
        if not _within(years, span).size:
            problem = f"found no year with both landings and discards at the first assessment, in {data.year}"
            raise InputError(problem, f"{place}.{key}")
