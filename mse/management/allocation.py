"""Splitting a TAC over regions and fleets, and what the fleets then take."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.management import indicators
from mse.management.settings import ProcedureSettings
from mse.observation.data import Data
from mse.population.model import Model

_SURVEY_VALUES = 3


def region_shares(settings: ProcedureSettings, model: Model, data: Data) -> Floats | None:
    """(replicate or 1, region). Indices are compared as they are, so they must share their units."""
    if settings.region_shares is None:
        return None
    columns = []
    for region in model.axes.regions:
        share = settings.region_shares[region]
        if isinstance(share, float):
            columns.append(np.full((1, 1), share))
        else:
            series = [data.index[name] for name in ([share] if isinstance(share, str) else share)]
            columns.append(np.sum([indicators.mean(indicators.latest(s, _SURVEY_VALUES)[0]) for s in series], axis=0))
    amounts = np.hstack(columns)
    return amounts / amounts.sum(axis=1, keepdims=True)


def within_regions(model: Model, amounts: Floats, otherwise: Floats) -> Floats:
    """Each fleet's share of its region's total; `otherwise` in the regions where that is not above zero."""
    totals = model.fleets_by_region(amounts)[:, model.fleet_region]
    return np.where(totals > 0, amounts / np.where(totals > 0, totals, 1.0), otherwise)


def stated_shares(settings: ProcedureSettings, model: Model) -> Floats:
    return np.array([[(settings.fleet_shares or {}).get(name, 0.0) for name in model.fleet_names]])


def implementation_factors(settings: ProcedureSettings, model: Model, streams: Streams) -> Floats:
    """(replicate or 1, year, fleet): lognormal, with a mean of 1 + bias."""
    bias, sd, years = settings.implementation.bias, settings.implementation.sd, model.axes.years
    if sd == 0:
        return np.full((1, len(years), len(model.fleets)), 1 + bias)
    noise = np.concatenate([streams.normal(f"implementation/{name}", years) for name in model.fleet_names], axis=2)
    return (1 + bias) * np.exp(sd * noise - sd**2 / 2)
