"""The production model's parameters: their names, starts, bounds, phases and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mse.base.beta import beta_shapes
from mse.base.errors import InputError
from mse.base.types import Floats, Ints
from mse.estimation.production import objective
from mse.estimation.production.scoring import Space
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.parameters import matching
from mse.fitting.settings import ParameterSettings as Parameter
from mse.fitting.settings import Prior
from mse.observation.data import Amounts
from mse.population.model import Model
from mse.population.parts import Survey
from mse.population.quantity import Quantity

CAPACITY_RANGE = (1.0, 1000.0)
"""The default bounds of K, as multiples of the largest catch."""
_ANY_CATCHABILITY = (1e-100, 1e100)


@dataclass(frozen=True)
class Unknown:
    name: str
    start: float
    """NaN if it is found from the data."""
    bounds: tuple[float, float] | None
    """None if they are found from the data."""
    estimated: bool
    logged: bool = True
    phase: int = 1
    prior: Prior | None = None
    given: float = np.nan
    """Its value in the scenario, at which it is fixed if it has no start."""


def unknowns(model: Model, indices: Sequence[Amounts], settings: ProductionSettings) -> list[Unknown]:
    """Every parameter in the kernels' order, with the settings laid over the defaults."""
    found = [
        Unknown("capacity", np.nan, None, True),
        Unknown("r", np.nan, (0.01, 2.0), True),
        Unknown("shape", settings.shape, (0.1, 20.0), False),
        Unknown("initial_depletion", settings.initial_depletion, (0.01, 2.0), False),
        *(unknown for series in indices for unknown in _of_index(model, series)),
    ]
    unfitted = tuple(f"surveys.{series.source}." for series in indices if series.weight == 0)
    by_name = {unknown.name: unknown for unknown in found}
    for pattern, given in settings.parameters.items():
        for name in matching(pattern, by_name, f"parameters.{pattern}"):
            if not name.startswith(unfitted):
                by_name[name] = _with_settings(by_name[name], given, named=not pattern.endswith("*"))
    for name, unknown in by_name.items():
        if not name.startswith(unfitted):
            by_name[name] = _at_given(unknown) if not unknown.estimated and np.isnan(unknown.start) else unknown
            _check(by_name[name])
    return list(by_name.values())


def _of_index(model: Model, series: Amounts) -> list[Unknown]:
    survey = model.gear(series.source)
    assert isinstance(survey, Survey)

    def number(quantity: Quantity) -> float:
        values = model.evaluate(quantity)
        if np.ptp(values) > 0:
            raise InputError("found values that vary, expected one number for the production model", quantity.key)
        return float(values.flat[0])

    added_sd, added_variance = number(series.added_sd), number(series.added_variance)
    no_error = not (added_sd or added_variance or (series.given_sd(model) > 0).any())
    variance = Unknown(f"{series.key}.added_variance", added_variance, (0.0, 25.0), False, logged=False)
    q = float(model.evaluate(survey.catchability).flat[0])
    return [
        Unknown(f"surveys.{survey.name}.catchability", np.nan, _ANY_CATCHABILITY, series.weight > 0, given=q),
        Unknown(f"surveys.{survey.name}.power", number(survey.power), (0.05, 20.0), False),
        Unknown(f"{series.key}.added_sd", added_sd, (0.0, 5.0), False, logged=False),
        replace(variance, start=0.04, bounds=(1e-6, 25.0), estimated=series.weight > 0) if no_error else variance,
    ]


def _with_settings(unknown: Unknown, given: Parameter, named: bool) -> Unknown:
    return replace(
        unknown,
        start=unknown.start if given.start is None else given.start,
        bounds=given.bounds or unknown.bounds,
        estimated=given.estimate if named or "estimate" in given.model_fields_set else unknown.estimated,
        phase=given.phase or unknown.phase,
        prior=given.prior or unknown.prior,
    )


def _at_given(unknown: Unknown) -> Unknown:
    if np.isnan(unknown.given):
        raise InputError("found no `start`, expected the value at which to fix it", f"parameters.{unknown.name}")
    return replace(unknown, start=unknown.given)


def _check(unknown: Unknown) -> None:
    place, start = f"parameters.{unknown.name}", unknown.start
    if unknown.bounds and (unknown.bounds[0] < 0 or (unknown.logged and unknown.bounds[0] == 0)):
        raise InputError(f"found bounds {list(unknown.bounds)}, expected them to be above 0", place)
    check_value(unknown, start, place)
    if unknown.estimated and unknown.bounds and (start < unknown.bounds[0] or start > unknown.bounds[1]):
        raise InputError(f"found the start {start:g}, expected it within the bounds {list(unknown.bounds)}", place)


def check_value(unknown: Unknown, value: float, place: str) -> None:
    if value < 0 or (unknown.logged and value == 0):
        raise InputError(f"found {value:g}, expected a value above 0", place)


def overridden(table: Sequence[Unknown], start: Mapping[str, float], fixed: Mapping[str, float]) -> list[Unknown]:
    """The table with other starts, and with some parameters fixed."""
    by_name = {unknown.name: unknown for unknown in table}
    for pattern, value in start.items():
        for name in matching(pattern, by_name, "restarts"):
            by_name[name] = replace(by_name[name], start=value) if by_name[name].estimated else by_name[name]
    for pattern, value in fixed.items():
        for name in matching(pattern, by_name, "profile"):
            check_value(by_name[name], value, name)
            by_name[name] = replace(by_name[name], start=value, estimated=False)
    return list(by_name.values())


def search_space(table: Sequence[Unknown]) -> Space:
    """The bounds of K are NaN where they depend on the catch."""
    lower, upper = np.array([unknown.bounds or (np.nan, np.nan) for unknown in table]).T.copy()
    for j, unknown in enumerate(table):
        if unknown.prior and unknown.prior.distribution != "normal":  # such a prior is infinite at a bound
            margin = 1e-9 * (upper[j] - lower[j] if unknown.prior.distribution == "beta" else not unknown.logged)
            lower[j], upper[j] = lower[j] + margin, upper[j] - margin
    solved = [u.bounds == _ANY_CATCHABILITY and u.prior is None and (u.estimated or np.isnan(u.start)) for u in table]
    phase = np.array([unknown.phase * unknown.estimated for unknown in table], dtype=np.int64)
    return Space(phase, lower, upper, np.array([unknown.logged for unknown in table]), np.array(solved))


def priors(table: Sequence[Unknown]) -> tuple[Ints, Floats]:
    """The two arrays of a `Problem`."""
    kinds, numbers = np.zeros(len(table), np.int64), np.zeros((len(table), 4))
    codes = {"normal": objective.NORMAL, "lognormal": objective.LOGNORMAL, "beta": objective.BETA}
    for j, unknown in enumerate(table):
        if prior := unknown.prior:
            kinds[j] = codes[prior.distribution]
            numbers[j] = _beta(unknown, prior) if prior.distribution == "beta" else (prior.centre, prior.sd, 0, 0)
    return kinds, numbers


def _beta(unknown: Unknown, prior: Prior) -> tuple[float, float, float, float]:
    place = f"parameters.{unknown.name}"
    if unknown.bounds in (None, _ANY_CATCHABILITY):
        raise InputError("found a beta prior, expected `bounds` for it to span", place)
    assert unknown.bounds is not None
    lower, upper = unknown.bounds
    shapes = beta_shapes(prior.centre, prior.sd, lower, upper)
    if not min(shapes) > 0:
        problem = f"found mean {prior.centre:g} and sd {prior.sd:g}, expected a beta that fits within {[lower, upper]}"
        raise InputError(problem, f"{place}.prior")
    return *shapes, lower, upper
