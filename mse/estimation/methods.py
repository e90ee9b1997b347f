"""The estimators, by the name that a scenario gives as `method`. A new one needs a row here and nothing else."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from mse.base.errors import InputError, unknown
from mse.base.section import Section, validate
from mse.estimation.settings import FittedSettings, PerfectSettings, PythonEstimatorSettings, ShortcutSettings
from mse.observation.data import Amounts, AmountsAtAge, System
from mse.population.stock_recruit import SHAPED

FITTED = {
    "catch_at_age": "CatchAtAge",
    "state_space": "StateSpace",
    "production": "Production",
    "length_spr": "LengthSpr",
}
"""Each is a package here, with this class in `method` and the class plus "Settings" in `settings`."""
WITHOUT_NUMBERS = ("production", "length_spr")
"""Those that estimate no numbers at age, and so have no recruits and no forecast by age."""
SIMPLE: dict[str, type[Section]] = {
    "perfect": PerfectSettings,
    "shortcut": ShortcutSettings,
    "python": PythonEstimatorSettings,
    "r": PythonEstimatorSettings,
}


def settings_class(method: str) -> type[Section]:
    if method in SIMPLE:
        return SIMPLE[method]
    return getattr(import_module(f"mse.estimation.{method}.settings"), f"{FITTED[method]}Settings")


def read_estimator(given: Mapping[str, Any], place: str) -> Any:
    method = given.get("method")
    if method not in (known := [*FITTED, *SIMPLE]):
        problem = (
            f"missing; expected one of: {', '.join(known)}" if method is None else unknown("method", method, known)
        )
        raise InputError(problem, f"{place}.method")
    return validate(settings_class(method), given, place)


def build_method(system: System, settings: FittedSettings) -> Any:
    """A `Method` of `mse.estimation.interface`."""
    if settings.method not in ("state_space", "length_spr"):
        _refuse_state_space_data(system, settings.method)
    if (curve := system.model.recruitment.curve) in SHAPED and settings.method not in WITHOUT_NUMBERS:
        problem = f"found {curve!r}, which {settings.method} cannot fit; expected another curve"
        raise InputError(f'{problem}, as in the estimator\'s assume.recruitment.curve = "ricker"', "recruitment.curve")
    module = import_module(f"mse.estimation.{settings.method}.method")
    return getattr(module, FITTED[settings.method])(system, settings)


def _refuse_state_space_data(system: System, method: str) -> None:
    """What only that estimator has equations for. A production model reads no data by age."""
    for series in system.series:
        if series.weight == 0 or (method == "production" and series.kind != "index"):
            continue
        gear = system.model.gear(series.source)
        at_age = series if isinstance(series, AmountsAtAge) else None
        used = {
            "catch in numbers at age": series.kind == "catch_at_age",
            "errors that are correlated over ages": at_age and at_age.correlation.structure != "independent",
            "a plus group in an index": at_age and at_age.has_plus_group,
            "a variance_power": isinstance(series, Amounts) and series.variance_power is not None,
            "a survey with at_spawning": getattr(gear, "at_spawning", False),
            "a survey with selectivity_of": getattr(gear, "selectivity_of", None),
        }
        for what in filter(used.get, used):
            problem = f'found {what}, which {method} cannot fit; expected method = "state_space", or a `weight` of 0'
            raise InputError(problem, series.key)
