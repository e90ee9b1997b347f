"""The production model's parameters as they are unless a scenario says otherwise."""

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.parameters import Parameter, ParameterTable, Range
from mse.observation.data import Amounts
from mse.population.model import Model
from mse.population.parts import Survey
from mse.population.quantity import Quantity

CAPACITY_RANGE = (1.0, 1000.0)
"""The default bounds of K, as multiples of the largest catch."""
FIRST_R = (0.3, 0.08, 0.8)
"""The starts of r in a cold fit."""
_FIRST_PROCESS_SD = 0.1
_ANY_CATCHABILITY = Range(1e-100, 1e100)


def stock_defaults(settings: ProductionSettings) -> list[Parameter]:
    found = [
        Parameter("capacity", np.nan),
        Parameter("r", np.nan, Range(0.01, 2.0)),
        Parameter("shape", settings.shape, Range(0.1, 20.0), estimated=False),
        Parameter("initial_depletion", settings.initial_depletion, Range(0.01, 2.0), estimated=False),
    ]
    if settings.has_process_error:
        start, is_guess = settings.process_sd or _FIRST_PROCESS_SD, not settings.process_sd
        found.append(Parameter("process_sd", start, Range(0.01, 1.0), estimated=False, guessed=is_guess))
    return found


def index_defaults(model: Model, series: Amounts) -> list[Parameter]:
    """An index that is given no error at all has its variance estimated."""
    survey = survey_of(model, series)
    added_sd, added_variance = _number(model, series.added_sd), _number(model, series.added_variance)
    variance = Parameter(f"{series.key}.added_variance", added_variance, Range(0.0, 25.0, 1.0), estimated=False)
    if not (added_sd or added_variance or (series.given_sd(model) > 0).any()):
        variance = Parameter(variance.name, 0.04, Range(1e-6, 25.0, 1.0), guessed=True)
    q = float(model.evaluate(survey.catchability).flat[0])
    return [
        Parameter(f"surveys.{survey.name}.catchability", q, _ANY_CATCHABILITY, guessed=True),
        Parameter(f"surveys.{survey.name}.power", _number(model, survey.power), Range(0.05, 20.0), estimated=False),
        Parameter(f"{series.key}.added_sd", added_sd, Range(0.0, 5.0, 1.0), estimated=False),
        variance,
    ]


def log_capacity_bounds(table: ParameterTable, catch: Floats) -> Floats:
    """(..., 2), from catch (..., year)."""
    capacity = table.parameters[table.positions["capacity"]]
    largest = catch.max(axis=-1, keepdims=True)
    return np.log(np.ones_like(largest) * capacity.range[:2] if capacity.bounds_are_set else largest * CAPACITY_RANGE)


def survey_of(model: Model, series: Amounts) -> Survey:
    survey = model.gear(series.source)
    assert isinstance(survey, Survey)
    return survey


def given_sd(model: Model, series: Amounts) -> Floats:
    """By year, and NaN where the scenario has none."""
    return series.given_sd(model)[0, :, 0, 0, 0] * np.ones(len(model.axes.years))


def _number(model: Model, quantity: Quantity) -> float:
    values = model.evaluate(quantity)
    if np.ptp(values) > 0:
        raise InputError("found values that vary, expected one number for the production model", quantity.key)
    return float(values.flat[0])
