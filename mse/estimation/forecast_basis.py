"""What a fitted model assumes of the years after its data: biology, selectivity and recruitment."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.known_biology import after_year, places
from mse.estimation.settings import FittedSettings, ForecastSettings, Years
from mse.population.equilibrium import constant, equilibrium_curve
from mse.population.mean_f import counted_ages
from mse.population.model import Model
from mse.population.parts import Fleet
from mse.population.quantity import AGE, AREA, SEX, YEAR, Quantity, each_season
from mse.population.reference import mean_over_years
from mse.population.stock_recruit import StockRecruit

_RECENT_YEARS = 3


def forecast_model(model: Model, settings: FittedSettings, f: Floats, last_catch: Mapping[str, int]) -> Model:
    """`f` is the fit's, (replicate, year, fleet). `last_catch` is the position of each fleet's last year of data."""
    given = settings.forecast
    last = f.shape[1] - 1
    fields: dict[Quantity, Floats] = {}
    for place in places(model) if given.biology_years or settings.observes else ():
        span = given.biology_years or (_RECENT_YEARS if place.trait in settings.observes else None)
        for quantity in each_season(place.quantity):
            if span and quantity not in fields and _varies(model, quantity):
                known = last_catch[place.gear.name] if isinstance(place.gear, Fleet) else last
                field = model.evaluate(quantity)
                mean = mean_over_years(field, _positions(model, span, known))[:, None]
                fields[quantity] = after_year(model, known, field, mean)
    for k, fleet in enumerate(model.fleets):
        for quantity in each_season(fleet.selectivity):
            if given.selectivity_years and _varies(model, quantity):
                years = _positions(model, given.selectivity_years, last_catch[fleet.name])
                fields[quantity] = _mean_selectivity(model, replace(fleet, selectivity=quantity), f[..., k], years)
    values = {quantity.key: field for quantity, field in fields.items()}
    return model.with_values(values | {f"{key}.times": np.ones(1) for key in values})


def forecast_curve(model: Model, given: ForecastSettings, recruits: Floats) -> StockRecruit:
    """`recruits` are the fit's, (replicate, year, area)."""
    last = recruits.shape[1] - 1
    if given.recruitment == "curve":
        return equilibrium_curve(model, last)
    years = _positions(model, given.recruitment_years or last + 1, last)
    by_stock = model.axes.by_stock(np.nan_to_num(recruits, nan=1.0))
    if given.recruitment == "median":
        return constant(np.median(by_stock[:, years], axis=1))
    if given.recruitment == "mean":
        return constant(mean_over_years(by_stock, years))
    with np.errstate(divide="ignore"):
        return constant(np.exp(mean_over_years(np.log(by_stock), years)))


def _varies(model: Model, quantity: Quantity) -> bool:
    return not quantity.by_length and model.evaluate(quantity).shape[YEAR] > 1


def _positions(model: Model, span: Years, last: int) -> Ints:
    """Of the years of a setting, up to the one at `last`; or that one, if they all lie ahead."""
    if isinstance(span, int):
        return np.arange(max(last + 1 - span, 0), last + 1)
    positions = model.axes.positions(span)
    return positions[positions <= last] if positions[0] <= last else np.array([last])


def _mean_selectivity(model: Model, fleet: Fleet, f: Floats, years: Ints) -> Floats:
    """After the fit, the pattern of the mean F at age in these years, scaled so that last year's F means the same."""
    field = model.evaluate(fleet.selectivity)
    last = f.shape[1] - 1
    weights = np.where(f[:, years].any(axis=1, keepdims=True), f, 1.0)[..., None, None, None]
    pattern = mean_over_years(field[:, : last + 1] * weights, years)[:, None]

    def level(selectivity: Floats) -> Floats:
        reached = selectivity * (fleet.areas[:, None, None] & fleet.selected_ages)
        largest = reached.max(axis=(AREA, SEX, AGE), keepdims=True)
        if model.f_ages is None:
            return largest
        in_mean = np.ascontiguousarray(reached * counted_ages(model)).sum(axis=(AREA, SEX, AGE), keepdims=True)
        return np.where(in_mean > 0, in_mean, largest)

    return after_year(model, last, field, pattern * level(field[:, last, None]) / np.maximum(level(pattern), 1e-300))
