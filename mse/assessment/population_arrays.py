"""What a fit says about the population beyond its time series: selectivity, stock and recruits, reference points."""

import numpy as np

from mse.base.types import Floats
from mse.estimation.interface import Estimate, Fit
from mse.population import reference, schedule
from mse.population.annual import annual
from mse.population.equilibrium import stock_recruit
from mse.population.mean_f import partial_f
from mse.population.model import Model
from mse.population.quantity import AGE, along
from mse.population.schedule import Averager

_CURVE_POINTS = 101


def fitted_model(model: Model, fit: Fit) -> Model:
    return model if fit.estimate is None else model.with_values(fit.estimate.values)


def population_arrays(model: Model, estimate: Estimate) -> dict[str, np.ndarray]:
    """By the names of `variables.FIT`. `model` holds the estimates."""
    years = estimate.f.shape[1]
    fishing = [schedule.fishing(model, t).with_split(estimate.split(t)) for t in range(years)]
    fleet_f = estimate.f[0] * np.concatenate([partial_f(model, one) for one in fishing])
    found = {"numbers": estimate.numbers[0], "fleet_f": fleet_f, **_selectivity(annual(model), years)}
    by_season = [one.dead[0].reshape(*one.shares[0].shape, *model.axes.shape) for one in fishing]
    yearly = [np.einsum("ks,ks...->k...", one.shares[0], own) for one, own in zip(fishing, by_season, strict=True)]
    dead = [[own[k, fleet.areas].mean(axis=0) for k, fleet in enumerate(model.fleets)] for own in yearly]
    found["f_at_age"] = estimate.f[0, :, :, None, None] * np.array(dead)
    spawners, lag = model.axes.by_stock(estimate.spawners[0]), model.recruitment.lag
    found["parent_spawners"] = np.pad(spawners, ((lag, 0), (0, 0)), constant_values=np.nan)[: len(spawners)]
    found["stock_recruits"] = model.axes.by_stock(estimate.recruits[0])
    found["curve_spawners"] = np.linspace(0, 1.1 * spawners.max(axis=0), _CURVE_POINTS)
    found["curve_recruits"] = stock_recruit(model)(found["curve_spawners"])
    return found


def _selectivity(model: Model, years: int) -> dict[str, Floats]:
    gears, axes = (*model.fleets, *model.surveys), model.axes
    at_age = [
        [Averager(model, t, gear=gear).mean(gear.selectivity)[0, gear.areas].mean(axis=0) for gear in gears]
        for t in range(years)
    ]
    if axes.length_edges is None or not any(gear.selectivity.by_length for gear in gears):
        return {"selectivity": np.array(at_age)}
    shape = (len(axes.years), *axes.shape[:2], len(axes.length_midpoints))
    at_length = np.full((years, len(gears), *shape[2:]), np.nan)
    for i, gear in enumerate(gears):
        if gear.selectivity.by_length:
            field = gear.selectivity.evaluate(model.values, along(AGE, axes.length_midpoints))[0]
            at_length[:, i] = np.broadcast_to(field, shape)[:years, gear.areas].mean(axis=1)
    return {"selectivity": np.array(at_age), "selectivity_at_length": at_length}


def reference_points(model: Model, fit: Fit) -> dict[str, np.ndarray]:
    """Each (region,). A model without ages keeps its own in the fit's state."""
    if fit.estimate is not None:
        points = reference.ReferencePoints(model, fit.estimate.f, fit.estimate.recruits, fit.estimate.ssb)
        return {name: getattr(points, name)[0] for name in (*reference.NAMES, *reference.PER_RECRUIT, "reference_flag")}
    found = {name: values for name, values in fit.state.items() if name in reference.NAMES}
    found["ssb_lowest"] = fit.series["ssb"].min(keepdims=True)
    for name, (factor, of) in {"ssb_limit": model.reference.limit, "ssb_upper": model.reference.upper}.items():
        found[name] = factor * (np.ones(1) if of is None else found.get(of, np.full(1, np.nan)))
    return found
