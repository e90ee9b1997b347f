"""Refits without one survey at a time."""

import numpy as np

from mse.assessment.restarts import estimates, refit
from mse.base.errors import InputError
from mse.estimation.interface import Fit, Method
from mse.estimation.settings import FittedSettings
from mse.observation.data import Data, System
from mse.population.parts import gear_name


def check_leave_out(leave_out: bool, system: System) -> None:
    if not isinstance(leave_out, bool | np.bool_):
        raise InputError(f"found {leave_out!r}, expected True or False", "leave_out")
    if leave_out and not any(_fitted_keys(system, survey.name) for survey in system.model.surveys):
        raise InputError("found no survey whose data are fitted, expected one or more to leave out", "leave_out")


def fits_without_surveys(method: Method, system: System, settings: FittedSettings, full: Fit) -> dict[str, Fit | None]:
    """By each survey that has a part in the full fit's objective. None where too little is left."""
    names = [survey.name for survey in system.model.surveys if _fitted_keys(system, survey.name) & full.nll.keys()]
    return {name: refit(method, _without(system.observed, name), settings, estimates(full)) for name in names}


def _fitted_keys(system: System, survey: str) -> set[str]:
    own = [one for one in system.series if one.gear == survey and one.weight > 0]
    return {one.key for one in own if (values := system.observed.of(one)) is not None and (values > 0).any()}


def _without(data: Data, survey: str) -> Data:
    entries = (
        (kind, source, np.full(values.shape, np.nan) if gear_name(source) == survey else values)
        for kind, source, values in data.entries()
    )
    return Data.collect(data.years, entries)
