"""Whether a procedure can run in an operating model. Checked before any work starts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.estimation.methods import WITHOUT_NUMBERS
from mse.estimation.settings import LANGUAGES
from mse.management import sources
from mse.management.control_checks import check_procedure_controls
from mse.management.data_needs import check_data_needs
from mse.management.fixed_years import check_fixed_years
from mse.management.levels import FROM_LENGTHS, WITHOUT_AGES
from mse.management.measures import check_unit
from mse.management.regulator import stated_regulations
from mse.management.revision import check_revision
from mse.management.rules import FortyTen
from mse.management.settings import Control, Procedure, ProcedureSettings
from mse.management.timing import check_timing
from mse.observation.data import Amounts, Binned, System
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.regulations import regulated

Estimators = Mapping[str, tuple[System, Any]]
_ROUNDING = 0.021


def check_procedure(procedure: Procedure, om: System, estimators: Estimators, place: str) -> None:
    """`estimators` holds, by name, the system that each assumes and its settings."""
    settings, regions = procedure.settings, om.model.axes.regions
    for region in settings.regions.keys() - set(regions):
        raise InputError(unknown("region", region, regions), f"{place}.regions.{region}")
    check_timing(settings, om.model.axes, place)
    check_fixed_years(procedure, om.model, place)
    _check_lags(settings, om, sources.reads_data(procedure, [own for _, own in estimators.values()]), place)
    for region in regions:
        if region not in procedure.controls and None not in procedure.controls:
            raise InputError(f"region {region} has no rule; expected one there, or one for all", f"{place}.rule")
    under_controls = om
    if procedure.has_controls:
        check_procedure_controls(procedure, om.model, {name: own for name, (_, own) in estimators.items()}, place)
        under_controls = replace(om, model=regulated(om.model, stated_regulations(procedure, om.model)))
    for i, region in enumerate(regions):
        _check_control(procedure.control(region), settings, under_controls, estimators, i, place)
        if procedure.revised is not None:
            _check_control(procedure.revised.control(region), settings, under_controls, estimators, i, place)
    if settings.revision is not None:
        check_revision(settings.revision, om.model, f"{place}.revision")
    for name, (assumed, estimator) in estimators.items():
        if assumed is not om:
            _check_assumptions(assumed, om, estimator, f"estimators.{name}")
    _check_fleet_shares(settings, om, f"{place}.fleet_shares")
    _check_region_shares(settings, om, f"{place}.region_shares")


def _check_control(
    control: Control, settings: ProcedureSettings, om: System, estimators: Estimators, region: int, place: str
) -> None:
    _check_estimator(control, settings, estimators, len(om.model.axes.regions), place)
    name = control.settings.estimator
    check_unit(control, om.model, None if name is None else estimators[name][1].method)
    check_data_needs(control, settings, om, None if settings.region_shares else region)
    if control.settings.banking is not None and settings.control == "f":
        problem = 'found it with control = "f", expected fleets that are held to a quota'
        raise InputError(problem, f"{control.place}.banking")
    if isinstance(control.rule, FortyTen) and np.size(control.rule.buffer) > 1 and settings.between == "hold":
        problem = 'found a buffer for each year, but the TAC is held; expected one buffer, or between = "forecast"'
        raise InputError(problem, f"{control.place}.rule.buffer")


def _check_estimator(
    control: Control, settings: ProcedureSettings, known: Estimators, regions: int, place: str
) -> None:
    name, needs = control.settings.estimator, sorted(control.needs())
    _check_spr(control, None if name is None else known[name][1].method)
    if name is None:
        if needs or settings.control == "f":
            problem = 'missing; this procedure needs an estimate of the stock. Expected "perfect", or a name under'
            raise InputError(f"{problem} [estimators]", f"{control.place}.estimator")
        return
    estimator = known[name][1]
    pooled = getattr(estimator, "structure", "") == "pooled" and regions > 1
    if estimator.method == "production" and (lacking := [need for need in needs if need not in WITHOUT_AGES]):
        raise InputError(f"found {lacking[0]}, which a production model does not give", control.place)
    if estimator.method in WITHOUT_NUMBERS and estimator.structure == "spatial" and regions > 1:
        problem = f"a {estimator.method} model is of one stock, but there are {regions} regions"
        problem += '; expected "separate" or "pooled"'
        raise InputError(problem, f"estimators.{name}.structure")
    if settings.rule_ssb != "at_last_f" and estimator.method in (*WITHOUT_NUMBERS, *LANGUAGES):
        problem = f"found {settings.rule_ssb!r}, but {name} gives one SSB only; expected an estimator with ages"
        raise InputError(problem, f"{place}.rule_ssb")
    if pooled and settings.region_shares is None:
        raise InputError(
            "missing; expected shares by which to split a pooled assessment's advice", f"{place}.region_shares"
        )
    if settings.control == "f" and (
        pooled or estimator.method in (*WITHOUT_NUMBERS, *LANGUAGES) or getattr(estimator, "pool", 0)
    ):
        raise InputError(f'found "f", but {name} does not estimate the F of each fleet as it is', f"{place}.control")


def _check_spr(control: Control, method: str | None) -> None:
    """Lengths give no amounts, and nothing else gives SPR."""
    needs = control.needs() - {"last_tac"}
    if method == "length_spr" and (lacking := sorted(needs - set(FROM_LENGTHS))):
        problem = f"found {lacking[0]}, which a length_spr estimator does not give"
        raise InputError(f"{problem}; expected a rule that reads SPR, such as spr_target", control.place)
    if method != "length_spr" and needs & set(FROM_LENGTHS):
        found = "missing" if method is None else f"found one with the method {method}"
        problem = f'{found}; the rule reads SPR, so expected an estimator with method = "length_spr"'
        raise InputError(problem, f"{control.place}.estimator")


def _check_assumptions(assumed: System, om: System, settings: Any, place: str) -> None:
    ours, theirs = assumed.model.axes, om.model.axes
    hint = '; use based_on = "om" or `assume`'
    if ours.years[0] < theirs.years[0] or ours.years[-1] != theirs.years[-1]:
        found, expected = (axes.years[[0, axes.n_history - 1]].tolist() for axes in (ours, theirs))
        raise InputError(f"it assumes the years {found}, but the data cover {expected}{hint}", place)
    if ours.regions != theirs.regions or not np.array_equal(ours.ages, theirs.ages):
        raise InputError(f"it assumes other ages or regions than the operating model has{hint}", place)
    if assumed.model.has_seasons and ours.durations != theirs.durations and any(s.season for s in assumed.series):
        raise InputError(f"it fits data by season, but assumes other seasons than are sampled{hint}", place)
    if assumed.model.f_ages != om.model.f_ages:
        problem = f"it assumes the f_ages {assumed.model.f_ages}, expected {om.model.f_ages} as in the operating model"
        raise InputError(problem, place)
    if dict(zip(assumed.model.fleet_names, assumed.model.fleet_region, strict=True)) != dict(
        zip(om.model.fleet_names, om.model.fleet_region, strict=True)
    ):
        raise InputError(f"it assumes the fleets {assumed.model.fleet_names}, expected {om.model.fleet_names}", place)
    for fleet in om.model.fleets:
        if (unit := assumed.model.fleets[assumed.model.fleet_names.index(fleet.name)].data.unit) != fleet.data.unit:
            problem = f"it assumes catch data in {unit} for {fleet.name}, expected {fleet.data.unit}"
            raise InputError(problem + hint, place)
    simulated = {series.key: series for series in om.series}
    for gears in (settings.assume.get(kind) or {} for kind in ("fleets", "surveys")):
        parts = (part for gear in gears.values() if isinstance(gear, Mapping) for part in gear.values())
        if any(isinstance(part, Mapping) and "lag" in part for part in parts):
            raise InputError("it assumes a `lag`, which has no effect; expected a procedure's `data_lag`", place)
    for series in assumed.series:
        other = simulated.get(series.key)
        if other is None or other.kind != series.kind:
            if series.weight > 0:
                raise InputError(f"it fits {series.key}, which the operating model does not have{hint}", place)
        elif isinstance(series, Binned) and isinstance(other, Binned) and not series.is_laid_out_as(other):
            raise InputError(f"it assumes other sexes or bins in {series.key} than are sampled{hint}", place)
        elif isinstance(series, Amounts) and isinstance(other, Amounts) and series.in_numbers != other.in_numbers:
            raise InputError(f"it assumes another unit in {series.key} than is sampled{hint}", place)


def _check_lags(settings: ProcedureSettings, om: System, reads_data: bool, place: str) -> None:
    names = list(dict.fromkeys(series.gear for series in om.series))
    for name in settings.data_lag.keys() - set(names) if isinstance(settings.data_lag, dict) else ():
        raise InputError(unknown("fleet or survey", name, names), f"{place}.data_lag.{name}")
    shortest = 1 if reads_data or settings.data_lag is not None else 0
    for key, lag in sources.lags(settings, om).items():
        if lag < 0 or not shortest <= lag + settings.management_lag <= om.model.axes.n_history:
            problem = f"found a lag of {lag} for {key} and a management lag of {settings.management_lag}"
            raise InputError(f"{problem}, expected them to sum to at least 1, and to leave a year of data", place)


def _check_total(total: float, what: str, place: str) -> None:
    if abs(total - 1) > _ROUNDING:
        raise InputError(f"the shares{what} sum to {total:.4g}, expected 1", place)


def _check_fleet_shares(settings: ProcedureSettings, om: System, place: str) -> None:
    model, shares = om.model, settings.fleet_shares or {}
    for name in shares.keys() - set(model.fleet_names):
        raise InputError(unknown("fleet", name, model.fleet_names), f"{place}.{name}")
    for t in (model.axes.n_history - 1, len(model.axes.years) - 1) if shares else ():
        for name, idle in zip(model.fleet_names, lands_nothing(schedule.fishing(model, t)), strict=True):
            if idle and shares.get(name):
                problem = f"found {shares[name]:g}, expected no share, since it lands nothing in {model.axes.years[t]}"
                raise InputError(problem, f"{place}.{name}")
    for region in {fleet.region for fleet in model.fleets if fleet.name in shares}:
        total = sum(shares.get(fleet.name, 0.0) for fleet in model.fleets if fleet.region == region)
        _check_total(total, f" in region {model.axes.regions[region]}" * (len(model.axes.regions) > 1), place)


def _check_region_shares(settings: ProcedureSettings, om: System, place: str) -> None:
    shares, regions = settings.region_shares, om.model.axes.regions
    if shares is None:
        return
    if set(shares) != set(regions):
        raise InputError(f"found the regions {', '.join(shares)}, expected each of {', '.join(regions)}", place)
    numbers = [share for share in shares.values() if isinstance(share, float)]
    if len(numbers) == len(shares):
        return _check_total(sum(numbers), "", place)
    indexed = sources.in_view(om, None)[1]
    for region, names in shares.items():
        for name in (names or [""]) if isinstance(names, list) else [names]:
            if name not in indexed:
                raise InputError(unknown("survey with an index", name, indexed), f"{place}.{region}")
