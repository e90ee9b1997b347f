"""Operating models as the page offers them: by levels of factors, whose weights multiply."""

from math import prod
from typing import Any

import xarray as xr

from mse.metrics.decision import stored_scenario
from mse.metrics.series import labels
from mse.scenario.grids import level_weight
from mse.scenario.titles import Factor, Titled, Titles

Weights = dict[str, float]
"""Of one factor, by level."""


def models_and_factors(cube: xr.Dataset, titles: Titles) -> dict[str, Any]:
    """Without a grid that gives the cube's own weights, each model is a level of a single factor."""
    own_weights = dict(zip(labels(cube, "om"), labels(cube, "om_weight"), strict=True))
    factors, levels = titles.factors, titles.levels
    weights = _grid_weights(cube, factors) if factors else []
    products = {om: prod(by[level] for by, level in zip(weights, own, strict=True)) for om, own in levels.items()}
    if not own_weights.items() <= products.items():
        factors = [Factor(Titled("oms", "Operating model", ""), {om: titles.om(om) for om in own_weights})]
        levels = {om: (om,) for om in own_weights}
        weights = [own_weights]
    return {
        "oms": [titles.om(om)._asdict() | {"levels": levels[om]} for om in own_weights],
        "factors": [_factor(one, weights[i], {levels[om][i] for om in own_weights}) for i, one in enumerate(factors)],
    }


def _grid_weights(cube: xr.Dataset, factors: list[Factor]) -> list[Weights]:
    document = stored_scenario(cube)["document"]
    tables = [*filter(None, [document.get("oms")]), *document["om_grid"].values()]
    return [
        {level: level_weight(table, level, "om_grid") for level in factor.levels}
        for factor, table in zip(factors, tables, strict=True)
    ]


def _factor(factor: Factor, weights: Weights, in_cube: set[str]) -> dict[str, Any]:
    levels = [level._asdict() | {"weight": weights[name]} for name, level in factor.levels.items() if name in in_cube]
    return factor.titled._asdict() | {"levels": levels}
