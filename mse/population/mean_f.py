"""F as users see it: with `population.f_ages`, the plain mean of F at age over those ages.

    F = mean over the ages, the sexes and the region's areas of (sum over fleets k of F_k dead_k)

F_k is the fleet's F at a selectivity of 1, and dead_k its selectivity of death (landings and dead discards). Each
fleet's term is its partial F, so a region's F is the sum of its fleets' F with or without `f_ages`. With seasons,
dead_k is their mean, weighted by the fleet's shares of F. Kernels and parameters keep F_k.
It is converted wherever an F is reported, advised or a reference point.
"""

import numpy as np

from mse.base.types import Bools, Floats
from mse.population.model import Model
from mse.population.schedule import Fishing


def counted_ages(model: Model) -> Bools:
    """(age,): those of `f_ages`."""
    assert model.f_ages is not None
    first, last = model.f_ages
    return (model.axes.ages >= first) & (model.axes.ages <= last)


def partial_f(model: Model, fleets: Fishing) -> Floats:
    """(replicate or 1, fleet): each fleet's part in its region's F, for an F of 1 at a selectivity of 1.

    It is exact where the `shares` are of F, as in a `Year`.
    """
    if model.f_ages is None:
        return np.ones((1, len(model.fleets)))
    by_area = fleets.dead.compress(counted_ages(model), axis=-1).mean(axis=(3, 4))
    if model.has_seasons:
        by_season = by_area.reshape(*by_area.shape[:2], model.axes.seasons, -1).sum(axis=3)
        by_area = by_season * fleets.shares
    areas_in_region = np.bincount(model.axes.area_region)[model.fleet_region]
    return by_area.sum(axis=2) / areas_in_region


def whole_stock_shares(model: Model) -> Floats:
    """(fleet,): the weight of each partial F in a fit's one F for all regions, which is the mean over all areas."""
    if model.f_ages is None:
        return np.ones(len(model.fleets))
    return np.bincount(model.axes.area_region)[model.fleet_region] / len(model.axes.areas)
