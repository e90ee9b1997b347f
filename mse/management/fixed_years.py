"""The first future years, whose TAC or catch is known before any advice."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.level import parse_level
from mse.base.types import Floats
from mse.management.levels import names_in
from mse.management.settings import Procedure, ProcedureSettings
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.model import Model

Given = float | Mapping[str, float]


class FixedYear(NamedTuple):
    tac: Floats
    """(1, region)."""
    catch: Floats
    """(replicate, fleet)."""
    is_exact: bool
    """Whether that is the catch itself, and not a quota."""


def fixed_year(settings: ProcedureSettings, model: Model, year: int, shares: Floats) -> FixedYear:
    """`shares` (replicate, fleet) split an amount that is not given by fleet."""
    tac, catch = settings.fixed_tac.get(str(year)), settings.fixed_catch.get(str(year))
    stated = [given for given in (tac, catch) if given is not None]
    return FixedYear(_by_region(stated[0], model), _by_fleet(stated[-1], model, shares), catch is not None)


def _names_fleets(given: Mapping[str, float], model: Model) -> bool:
    return set(given) != set(model.axes.regions)


def _by_region(given: Given, model: Model) -> Floats:
    if not isinstance(given, Mapping):
        return np.full((1, 1), given)
    if _names_fleets(given, model):
        return model.fleets_by_region(np.array([[given.get(name, 0.0) for name in model.fleet_names]]))
    return np.array([[given[name] for name in model.axes.regions]])


def _by_fleet(given: Given, model: Model, shares: Floats) -> Floats:
    if isinstance(given, Mapping) and _names_fleets(given, model):
        return np.tile([given.get(name, 0.0) for name in model.fleet_names], (len(shares), 1))
    return _by_region(given, model)[:, model.fleet_region] * shares


def catch_outside(given: float | str, last_tac: Floats) -> Floats:
    """A procedure's `catch_outside_tac`, in a year without estimates."""
    factor, name = parse_level(given)
    return factor * (np.ones(last_tac.shape) if name is None else last_tac)


def check_fixed_years(procedure: Procedure, model: Model, place: str) -> None:
    settings = procedure.settings
    for key, by_year in (("fixed_tac", settings.fixed_tac), ("fixed_catch", settings.fixed_catch)):
        for year, given in by_year.items():
            _check_names(given, model, int(year), f"{place}.{key}.{year}")
    for control in procedure.controls.values() if settings.fixed_years else ():
        if control.settings.first_tac is not None and control.settings.advises == "tac":
            problem = f"found it beside fixed years, expected the TAC of {settings.fixed_years[-1]} in `fixed_tac`"
            raise InputError(problem, f"{control.place}.first_tac")
        if names_in(outside := control.settings.catch_outside_tac) - {"last_tac"}:
            problem = (
                f"found {outside!r}, but fixed years have no estimates; expected a number or a multiple of last_tac"
            )
            raise InputError(problem, f"{control.place}.catch_outside_tac")


def _check_names(given: Given, model: Model, year: int, place: str) -> None:
    regions = model.axes.regions
    t = min(year - int(model.axes.years[0]), len(model.axes.years) - 1)
    idle = lands_nothing(schedule.fishing(model, t))
    fleets = [name for name, has_no_share in zip(model.fleet_names, idle, strict=True) if not has_no_share]
    if set(given) in (set(regions), set(fleets)) if isinstance(given, Mapping) else len(regions) == 1:
        return
    found = f"the names {', '.join(given) or 'of nothing'}" if isinstance(given, Mapping) else "one number"
    whole = "one number" if len(regions) == 1 else f"a table of every region ({', '.join(regions)})"
    raise InputError(
        f"found {found}, expected {whole} or a table of every fleet with a TAC ({', '.join(fleets)})", place
    )
