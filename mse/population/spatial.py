"""Where recruits settle and where survivors move."""

import numpy as np

from mse.base.types import Floats
from mse.population.model import Model
from mse.population.quantity import Values, in_year

NO_MOVES = np.zeros((1, 0, 1, 1, 1, 1))


def movement_rates(model: Model) -> Floats:
    """At the end of the year, (replicate or 1, from, to, sex or 1, age or 1)."""
    assert model.movement is not None
    return model.values.get("movement.rates", model.movement.rates[None])


def with_stayers(model: Model, t: int, rates: Floats, values: Values) -> Floats:
    """Blend rates (replicate, from, to, sex, age) with staying put, for the fish that are not mobile."""
    assert model.movement is not None
    areas, sexes, ages = model.axes.shape
    mobile = in_year(model.movement.mobile.evaluate(values), t)[:, :, None]
    blend = mobile * rates + (1 - mobile) * np.eye(areas)[:, :, None, None]
    return np.broadcast_to(blend, (len(blend), areas, areas, sexes, ages)).copy()


def recruit_shares(model: Model, t: int, values: Values | None = None) -> Floats:
    """Where each stock's recruits go, (replicate or 1, area, sex): sums to 1 over a stock's areas and the sexes."""
    values = model.values if values is None else values
    shares = in_year(model.recruitment.shares.evaluate(values), t)[..., 0]
    if len(model.axes.sexes) == 2:
        female = in_year(model.biology.proportion_female.evaluate(values), t)[:, :, :1, 0]
        shares = shares * np.concatenate([female, 1 - female], axis=2)
    return np.broadcast_to(shares, (len(shares), *model.axes.shape[:2])).copy()


def jolted_shares(model: Model, shares: Floats, normals: Floats) -> Floats:
    """Multiply each area's share by lognormal noise (replicate, area), and rescale within its stock."""
    shares = shares * np.exp(model.recruitment.shares_sd * normals)[..., None]
    return shares / model.axes.by_stock(shares.sum(axis=2))[:, model.axes.area_stock, None]


def jolted_movement(model: Model, t: int, rates: Floats, normals: Floats) -> Floats:
    """Multiply each rate by lognormal noise (replicate, from, to), and rescale each row."""
    assert model.movement is not None
    rates = rates * np.exp(model.movement.sd * normals)[..., None, None]
    return with_stayers(model, t, rates / rates.sum(axis=2, keepdims=True), model.values)


def moves_within_year(model: Model, t: int, normals: Floats | None = None) -> Floats:
    """(replicate or 1, move, from, to, sex, age), for each season but the last that ends with one.

    `normals` are (replicate, season, from, to).
    """
    found = []
    for s, rates in enumerate(model.movement.within_year if model.movement else ()):
        if rates is not None and normals is None:
            found.append(with_stayers(model, t, rates[None], model.values))
        elif rates is not None and normals is not None:
            found.append(jolted_movement(model, t, rates, normals[:, s]))
    return np.stack(found, axis=1) if found else NO_MOVES
