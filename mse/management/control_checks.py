"""Whether a procedure's controls can work together, in an operating model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools
from mse.management.controls import BY_FLEET, check_controls, check_names
from mse.management.in_force import open_share
from mse.management.levels import names_in
from mse.management.regulator import stated_controls
from mse.management.rules import NoFishing, PythonRule
from mse.management.settings import Control, Procedure
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.model import Model

_EFFORTS = ("floor", "cap", "ignore_increase", "ignore_decrease")


def check_procedure_controls(procedure: Procedure, model: Model, estimators: Mapping[str, Any], place: str) -> None:
    """`estimators` are their settings, by name."""
    settings, axes = procedure.settings, model.axes
    check_controls(settings, model, f"{place}.")
    check_names("fleet", settings.without_quota, model.fleet_names, f"{place}.without_quota")
    first, last = axes.years[[0, axes.n_history - 1]]
    if settings.effort_years and not first <= settings.effort_years[0] <= settings.effort_years[1] <= last:
        problem = f"found {list(settings.effort_years)}, expected years of history, from {first} to {last}"
        raise InputError(problem, f"{place}.effort_years")
    for i, region in enumerate(axes.regions):
        control = procedure.control(region)
        check_controls(control.settings, model, f"{control.place}.")
        _check_own_fleets(control, settings.regions.get(region, {}), model, i)
        _check_advice(control, procedure, place)
    for control in procedure.revised.controls.values() if procedure.revised else ():
        if not control.sets_tac:
            raise InputError("found a revision of no TAC, expected a rule that sets one", f"{place}.revision")
    is_open = open_fleets(procedure, model)
    for i, region in enumerate(axes.regions):
        if needs_quota(procedure, region):
            _check_takers(procedure, model, i, is_open, place)
    for name, estimator in estimators.items():
        _check_pools(procedure, model, getattr(estimator, "pool", {}), is_open, f"estimators.{name}.pool")


def open_fleets(procedure: Procedure, model: Model) -> Bools:
    """(fleet,): those that the procedure's own closures leave somewhere to fish, in any future year."""
    controls = stated_controls(procedure, model)
    years = range(model.axes.n_history - 1, len(model.axes.years))
    return np.any([open_share(controls, model, t)[0] > 0 for t in years], axis=0)


def needs_quota(procedure: Procedure, region: str) -> bool:
    """Whether a region may have a TAC above 0, as far as can be told before any user's rule has run."""
    controls = [own.control(region) for own in (procedure, procedure.revised) if own is not None]
    return any(own.sets_tac and not isinstance(own.rule, NoFishing | PythonRule) for own in controls)


def _check_own_fleets(control: Control, written: Mapping[str, Any], model: Model, region: int) -> None:
    """What is `written` for one region may name only its fleets."""
    own, settings = tuple(fleet.name for fleet in model.fleets if fleet.region == region), control.settings
    what = f"fleet of region {model.axes.regions[region]}"
    for key in BY_FLEET:
        if isinstance(written.get(key), Mapping):
            check_names(what, list(written[key]), own, f"{control.place}.{key}")
    for name in written.get("closures", ()):
        check_names(what, settings.closures[name].fleets, own, f"{control.place}.closures.{name}.fleets")


def _check_advice(control: Control, procedure: Procedure, place: str) -> None:
    settings, rule = control.settings, control.rule
    where = f"{control.place}.advises"
    if settings.advises != rule.usual_settings().get("advises", settings.advises):
        raise InputError(f'found {settings.advises!r}, but the rule gives an effort; expected "effort"', where)
    if settings.advises == "effort" and not rule.can_advise_effort():
        problem = f'found "effort" beside the rule {rule.type}'
        if isinstance(rule, PythonRule):
            raise InputError(f'{problem}; expected the function to return {{"effort": ...}}', where)
        expected = 'one that multiplies its last advice, such as index_target; for an F, see control = "f"'
        raise InputError(f"{problem}, which gives no effort; expected {expected}", where)
    if control.sets_tac:
        return
    for key in _EFFORTS:
        if names_in(given := getattr(settings, key)) - {"last_tac"}:
            problem = f"found {given!r}, but there is no TAC; expected an effort, or a multiple of last_tac"
            raise InputError(problem, f"{control.place}.{key}")
    of_tac = {
        f"{control.place}.banking": settings.banking is not None,
        f"{control.place}.catch_outside_tac": "last_tac" in names_in(settings.catch_outside_tac),
        f"{place}.region_shares": procedure.settings.region_shares is not None,
        f"{place}.rule_ssb": procedure.settings.rule_ssb == "at_advised_f" and settings.advises == "effort",
    }
    for key in filter(of_tac.get, of_tac):
        raise InputError("found a setting that rests on a TAC, but there is none; expected a rule that sets one", key)


def _check_takers(procedure: Procedure, model: Model, region: int, is_open: Bools, place: str) -> None:
    """Some fleet must be there to take the TAC, and each stated share of it."""
    settings, name = procedure.settings, model.axes.regions[region]
    where = f"{procedure.control(name).place}.closures"
    has_quota = (model.fleet_region == region) & ~lands_nothing(schedule.fishing(model, len(model.axes.years) - 1))
    whose = f"the TAC of region {name}" if len(model.axes.regions) > 1 else "the TAC"
    if not has_quota.any():
        return
    has_quota &= ~np.isin(model.fleet_names, settings.without_quota)
    if not has_quota.any():
        problem = f'found every fleet that could take {whose}; expected one that is held to it, or rule = "no_tac"'
        raise InputError(problem, f"{place}.without_quota")
    if not (has_quota & is_open).any():
        fleets = ", ".join(np.array(model.fleet_names)[has_quota])
        problem = f"they leave nowhere to take {whose}, since all areas and seasons are closed to {fleets}"
        raise InputError(f'{problem}; expected something open, or rule = "no_fishing"', where)
    for k in np.flatnonzero(has_quota & ~is_open):
        if share := (settings.fleet_shares or {}).get(fleet := model.fleet_names[k]):
            problem = f"they leave {fleet} nowhere to take its share of {whose}, which `fleet_shares` sets at {share:g}"
            raise InputError(f"{problem}; expected something open to it, or no share", where)


def _check_pools(
    procedure: Procedure, model: Model, pools: Mapping[str, list[str]], is_open: Bools, place: str
) -> None:
    """A pool has the gear of its first fleet, so the others must be under the same limits."""
    controls = stated_controls(procedure, model)
    for name, members in pools.items():
        own = [model.fleet_names.index(member) for member in members if member in model.fleet_names]
        shared = model.fleet_areas[own].all(axis=0)
        numbers = [controls.min_size, controls.max_size, controls.discard_mortality, is_open[None]]
        for values in (*numbers, controls.open[..., shared]):
            if not all(np.array_equal(values[:, k], values[:, own[0]], equal_nan=True) for k in own):
                problem = f"found {members}, which the procedure puts under different size limits or closures"
                raise InputError(f"{problem}; expected fleets under the same", f"{place}.{name}")
