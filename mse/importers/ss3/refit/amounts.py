"""Series of one number a year: catch, indices with their catchability, discards, and mean sizes."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from mse.importers.draft import TidyTable
from mse.importers.ss3.inputs import control_file as options
from mse.importers.ss3.inputs.data_file import Amount, Gear
from mse.importers.ss3.inputs.parameter import NO_PRIOR, Parameter
from mse.importers.ss3.inputs.words import lacking
from mse.importers.ss3.refit.priors import FROM_LOG, POSITIVE, Scale
from mse.importers.ss3.refit.schedule import schedule
from mse.importers.ss3.refit.work import CATCH, DISCARDS, INDEX, START_CATCH, Work

Table = dict[str, Any]
SPAWNERS, RECRUITS = 30, 33
"""Units of an index."""
_MEASURES = {0: "numbers", 1: "biomass", SPAWNERS: "ssb", RECRUITS: "numbers"}
_OTHER_UNITS = {2: "effort", 31: "deviations", 32: "deviations", 34: "depletion", 35: "deviations", 36: "deviations"}
_FRACTION, _NUMBERS = 2, 3
_DISCARD_ERRORS = {-2: ("lognormal", "sd"), -1: ("normal", "sd"), 0: ("normal", "cv")}
_CATCH_SD = 1.1
"""Near the fit, Stock Synthesis's term for a catch is a lognormal with so many times its standard error."""
_PRECISE = 0.0101
LEAST_ERROR = 0.001


def solves_f(work: Work) -> bool:
    """Where every catch is precise, an F that is a parameter ends up as the one that takes it."""
    errors = (
        error
        for gear in work.data.gears
        if gear.number in work.control.estimated_f
        for year, (catch, error) in gear.catch.items()
        if catch and year in work.data.years
    )
    return all(error <= _PRECISE for error in errors)


def _multiplier(work: Work, gear: Gear) -> float:
    """The catch data over the true catch."""
    given = work.control.multipliers.get(gear.number)
    if given is None or (multiplier := work.fixed(given)[0]) == 1:
        return 1.0
    if multiplier <= 0:
        raise given.line.error(f"found {multiplier:g}, expected {given.what}: a number above 0")
    work.draft.note(f"The catches of {gear.name} are divided by their multiplier, {multiplier:g}.")
    return multiplier


def catch_of(work: Work, gear: Gear) -> np.ndarray:
    """(year, 2): with its standard error."""
    given = np.array([gear.catch.get(year, (0.0, 0.0)) for year in work.data.years])
    return given / [_multiplier(work, gear), 1.0]


def catch(work: Work, gear: Gear, table: TidyTable) -> Table:
    name, (values, errors) = work.names[gear.number], catch_of(work, gear).T
    found: Table = {"observed": table.data(name, values)}
    if gear.number in work.control.estimated_f and not solves_f(work) and values.any():
        errors = np.where((values > 0) & (errors > 0), errors, np.median(errors[values > 0]))
        found["sd"] = table.quantity(f"{name}_sd", _CATCH_SD * np.maximum(errors, LEAST_ERROR))
        found["weight"] = _weight(work, CATCH, gear)
    return found


def start_of(work: Work, gear: Gear, place: str) -> Table:
    """A fleet's F and catch in the equilibrium before the first year."""
    if (given := work.control.start_f.get(gear.number)) is None:
        return {}
    found: Table = {"start_f": work.parameters.constant(given, f"{place}.start_f", POSITIVE)}
    if weight := work.weight(START_CATCH, gear):
        value, error = gear.catch[work.data.years[0] - 1]
        found["start_catch"] = value / _multiplier(work, gear)
        found["start_catch_sd"] = _CATCH_SD * max(error, LEAST_ERROR) / np.sqrt(weight)
        work.parameters.entries.setdefault(f"{place}.start_f", {"estimate": False})
    return found


def _weight(work: Work, component: int, gear: Gear) -> float | None:
    return None if work.weight(component, gear) == 1 else work.weight(component, gear)


def series(work: Work, component: int, gear: Gear, rows: list[Amount], stem: str, error_key: str) -> Table:
    """The keys that all such series have."""
    for row, later in pairwise(rows):
        if row.head.year == later.head.year:
            raise lacking(later.head.line, f"a second value for {gear.name} in {row.head.year}")
    added = work.adjustment(component, gear)
    cells = [(row.head.year, row.value, max(row.error + added, LEAST_ERROR)) for row in rows]
    table = work.draft.rows(f"{work.names[gear.number]}_{stem}", ("year", "value", error_key), cells)
    errors = {error for _, _, error in cells}
    return {
        "observed": table.column("value"),
        error_key: errors.pop() if len(errors) == 1 else table.column(error_key),
        "weight": _weight(work, component, gear),
    }


def years_of(rows: list[Amount]) -> list[int]:
    return [row.head.year for row in rows]


def discards(work: Work, gear: Gear) -> dict[str, Table]:
    rows = [row for row in work.fitted(work.data.discards, DISCARDS, gear) if row.value >= 0]
    if not rows or gear.discards_line is None:
        return {}
    if gear.discard_errors < min(_DISCARD_ERRORS):
        raise lacking(
            gear.discards_line, f"error type {gear.discard_errors} (truncated) for the discards of {gear.name}"
        )
    likelihood, error_key = _DISCARD_ERRORS.get(gear.discard_errors, ("student_t", "cv"))
    key = "discard_fraction" if gear.discard_units == _FRACTION else "discards"
    found = series(work, DISCARDS, gear, rows, key, error_key) | {
        "unit": "numbers" if gear.catch_in_numbers or gear.discard_units == _NUMBERS else None,
        "likelihood": likelihood,
        "degrees_of_freedom": gear.discard_errors if likelihood == "student_t" else None,
    }
    return {key: found | schedule(work, f"the discards of {gear.name}", years_of(rows))}


def index_rows(work: Work, gear: Gear) -> list[Amount]:
    return [row for row in work.fitted(work.data.indices, INDEX, gear) if row.value > 0]


def usual_moment(work: Work, gear: Gear, rows: list[Amount]) -> float | None:
    moments = Counter(work.moment(row.head) for row in rows)
    usual = moments.most_common(1)[0][0]
    if len(moments) > 1:
        work.draft.note(
            f"The month of the index of {gear.name} differs between years. Here it is always the usual one."
        )
    return usual


def measures(gear: Gear) -> str:
    assert gear.index_line is not None
    if gear.index_units not in _MEASURES:
        meaning = _OTHER_UNITS.get(gear.index_units, "unknown")
        raise lacking(gear.index_line, f"units {gear.index_units} ({meaning}) for the index of {gear.name}")
    if gear.index_errors != 0:
        meaning = "normal" if gear.index_errors == -1 else "not plain lognormal"
        raise lacking(gear.index_line, f"error type {gear.index_errors} ({meaning}) for the index of {gear.name}")
    return _MEASURES[gear.index_units]


def index(work: Work, gear: Gear, rows: list[Amount], place: str) -> Table:
    found = series(work, INDEX, gear, rows, "index", "sd")
    if added := _settings(work, gear).added_sd:
        found["added_sd"] = work.parameters.quantity(added, f"{place}.index.added_sd", POSITIVE) or None
    return found | schedule(work, f"the index of {gear.name}", years_of(rows))


def _settings(work: Work, gear: Gear) -> options.Catchability:
    if gear.number not in work.control.catchability:
        raise gear.line.error(f"found an index of {gear.name}, expected its catchability in the control file too")
    return work.control.catchability[gear.number]


def catchability(work: Work, gear: Gear, place: str) -> Table:
    """Without a key for it, q is in closed form."""
    settings, parameters, key = _settings(work, gear), work.parameters, f"{place}.catchability"
    found: Table = {}
    if settings.link == options.Q_WITH_POWER and settings.power_or_offset:
        found["power"] = parameters.quantity(settings.power_or_offset, f"{place}.power", Scale(plus=1.0, least=0.0))
    settings, offset = _mirrored(work, gear)
    log_q = settings.log_q
    if settings.floats and log_q.varies:
        raise lacking(log_q.line, f"a floating q that varies over time for {gear.name}")
    if settings.floats and settings.has_bias_adjustment:
        work.draft.note(
            f"The floating q of {gear.name} has no adjustment for bias, which would move only q and its sd."
        )
    if settings.floats and not (log_q.prior_type > NO_PRIOR and work.inputs.starter.has_all_priors):
        return found
    if settings.floats:
        work.draft.note(f"The floating q of {gear.name} has a prior, and so is a parameter here.")
        log_q.phase = 1
    if offset:
        base = parameters.quantity(log_q, f"{key}.base", FROM_LOG)
        shift = parameters.quantity(offset, f"{key}.offset")
        return found | {"catchability": {"base": base, "offset": shift, "offset_effect": "multiply"}}
    # An entry that holds it keeps it from being found in closed form.
    parameters.entries[key] = {"estimate": False}
    found["catchability"] = parameters.quantity(log_q, key, FROM_LOG)
    if isinstance(found["catchability"], dict) and "same_as" in found["catchability"]:
        del parameters.entries[key]
    return found


def _mirrored(work: Work, gear: Gear) -> tuple[options.Catchability, Parameter | None]:
    """The settings that give a gear's ln q, and what is added to it."""
    settings = own = _settings(work, gear)
    offsets = []
    while settings.link in (options.MIRRORED_Q, options.MIRRORED_Q_WITH_OFFSET):
        if settings.power_or_offset and not settings.power_or_offset.is_fixed_at(0):
            offsets.append(settings.power_or_offset)
        settings = _settings(work, work.data.gears[settings.mirrored - 1])
    if len(offsets) > 1 or (settings is not own and (settings.floats or settings.log_q.varies)):
        # Of a q that varies, a mirror takes only the value at its first observation.
        raise lacking(own.line, f"a q of {gear.name} that mirrors one that floats, varies or has an offset")
    return settings, offsets[0] if offsets else None
