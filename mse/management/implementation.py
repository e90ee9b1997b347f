"""From each fleet's quota to what it does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.management.allocation import assessed_fleets
from mse.management.settings import Implementation
from mse.management.view import View
from mse.population.effort import Effort
from mse.population.model import Model


class Order(NamedTuple):
    """What the fleets will do, (replicate, fleet)."""

    catch: Floats
    """NaN where a fleet fishes at `f` instead."""
    f: Floats
    catch_outside_tac: Floats
    effort: Effort | None = None


def as_effort(order: Order, model: Model, views: Sequence[View]) -> Order:
    """Each fleet fishes at the F that is expected to take its quota. Where the fit failed, it takes the quota."""
    f = np.full(order.catch.shape, np.nan)
    for i, view in enumerate(views):
        if (fleets := assessed_fleets(model, i, view)) is not None:
            expected = fleets.outlook.fleet_f_for(fleets.outlook.own_fleets(order.catch))
            f[:, fleets.in_om] = np.where(view.usable[:, None], expected[:, fleets.in_assessment], np.nan)
    return order._replace(catch=np.where(np.isnan(f), order.catch, np.nan), f=np.nan_to_num(f))


def error_factors(settings: Implementation, model: Model, streams: Streams) -> Floats:
    """(replicate or 1, future year, fleet): lognormal, and stationary from the first year."""
    years = model.axes.years[model.axes.n_history :]
    if settings.sd == 0:
        return np.full((1, len(years), len(model.fleets)), 1 + settings.bias)
    sources = ["implementation" if settings.shared else f"implementation/{name}" for name in model.fleet_names]
    noise = np.concatenate([streams.autocorrelated(name, years, settings.autocorrelation) for name in sources], axis=2)
    correction = settings.sd**2 / 2 if settings.bias_correction == "mean" else 0.0
    return (1 + settings.bias) * np.exp(settings.sd * noise - correction)


def implement(order: Order, factors: Floats) -> Order:
    effort = order.effort and order.effort.times(factors)
    return Order(order.catch * factors, order.f * factors, order.catch_outside_tac, effort)
