"""The estimators, by the name that a scenario gives as `method`. A new one needs a row here and nothing else."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from mse.base.errors import InputError, unknown
from mse.base.section import Section, validate
from mse.estimation.settings import FittedSettings, PerfectSettings, PythonEstimatorSettings, ShortcutSettings
from mse.observation.data import System

FITTED = {"catch_at_age": "CatchAtAge", "state_space": "StateSpace", "production": "Production"}
"""Each is a package here, with this class in `method` and the class plus "Settings" in `settings`."""
SIMPLE: dict[str, type[Section]] = {
    "perfect": PerfectSettings,
    "shortcut": ShortcutSettings,
    "python": PythonEstimatorSettings,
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
    module = import_module(f"mse.estimation.{settings.method}.method")
    return getattr(module, FITTED[settings.method])(system, settings)
