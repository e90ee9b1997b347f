"""Which of an operating model's data a procedure reads, and how late."""

from collections.abc import Sequence
from typing import Any

from mse.management.rules import FromData, PythonRule
from mse.management.settings import Procedure, ProcedureSettings
from mse.observation.data import System


def lags(settings: ProcedureSettings, system: System) -> dict[str, int]:
    """By series key."""
    given = settings.data_lag
    if isinstance(given, int):
        return {series.key: given for series in system.series}
    return {series.key: (given or {}).get(series.gear, series.lag) for series in system.series}


def in_view(system: System, region: int | None) -> tuple[list[str], list[str]]:
    """A region's fleets, and the surveys with an index that lie within it. None is the whole stock."""
    model, indexed = system.model, {series.source for series in system.series if series.kind == "index"}
    fleets = [fleet.name for fleet in model.fleets if region in (None, fleet.region)]
    inside = [s.name for s in model.surveys if region is None or (model.axes.area_region[s.areas] == region).all()]
    return fleets, [name for name in inside if name in indexed]


def indices_read(procedure: Procedure, system: System) -> set[str]:
    """The surveys that built-in rules, limits and `region_shares` look at."""
    shares, found = procedure.settings.region_shares, set()
    for i, region in enumerate(system.model.axes.regions):
        rule, condition = procedure.control(region).rule, procedure.control(region).settings.limits_above_index
        if condition is not None:
            found |= _names(condition.source or in_view(system, None if shares else i)[1])
        if isinstance(rule, FromData) and rule.series_name() == "index":
            found |= _names(rule.source or in_view(system, None if shares else i)[1])
        if shares and not isinstance(share := shares[region], float):
            found |= _names(share)
    return found | (indices_read(procedure.revised, system) if procedure.revised else set())


def _names(given: str | list[str]) -> set[str]:
    return {given} if isinstance(given, str) else set(given)


def reads_data(procedure: Procedure, estimators: Sequence[Any]) -> bool:
    """False for one that goes by fixed amounts, or by the truth."""
    controls = procedure.all_controls
    shares = procedure.settings.region_shares or {}
    return (
        any(settings.method not in ("perfect", "shortcut") for settings in estimators)
        or any(isinstance(c.rule, FromData | PythonRule) or c.settings.limits_above_index for c in controls)
        or not all(isinstance(share, float) for share in shares.values())
    )


def reads_compositions(procedure: Procedure, estimators: Sequence[Any]) -> bool:
    """Age and length samples are drawn only for those who may look at them."""
    rules = [control.rule for control in procedure.all_controls]
    return any(settings.method not in ("perfect", "shortcut", "production") for settings in estimators) or any(
        isinstance(rule, PythonRule)
        or "lengths" in rule.other_data()
        or (isinstance(rule, FromData) and rule.series_name().startswith("mean_"))
        for rule in rules
    )
