"""Splitting a TAC over regions and fleets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.forecast import AgeOutlook, SideBySide
from mse.management import indicators
from mse.management.settings import ProcedureSettings
from mse.management.view import View
from mse.observation.data import Data
from mse.population import schedule
from mse.population.bycatch import lands_nothing, may_land_nothing
from mse.population.model import Model
from mse.population.reference import any_in_region, shares_of_region, usual_amounts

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
            names = [share] if isinstance(share, str) else share
            series = [indicators.without_zeros(data.index[name]) for name in names]
            columns.append(np.sum([indicators.mean(indicators.latest(s, _SURVEY_VALUES)[0]) for s in series], axis=0))
    amounts = np.hstack(columns)
    return amounts / amounts.sum(axis=1, keepdims=True)


def within_regions(model: Model, amounts: Floats, otherwise: Floats) -> Floats:
    """Each fleet's share of its region's total; `otherwise` in the regions where that is not above zero."""
    totals = model.fleets_by_region(amounts)[:, model.fleet_region]
    return np.where(totals > 0, amounts / np.where(totals > 0, totals, 1.0), otherwise)


def stated_shares(settings: ProcedureSettings, model: Model) -> Floats | None:
    """`fleet_shares` as (1, fleet), with 0 in the regions that have none."""
    if not settings.fleet_shares:
        return None
    given = np.array([[settings.fleet_shares.get(name, 0.0) for name in model.fleet_names]])
    return within_regions(model, given, np.zeros(given.shape))


class FleetSplit:
    """How one procedure splits each region's TAC over its fleets. Arrays are (replicate or 1, fleet)."""

    def __init__(self, settings: ProcedureSettings, model: Model, past_catch: Floats, usual_years: Ints) -> None:
        """`past_catch` is (replicate, year of history, fleet)."""
        self._model = model
        self._usual = shares_of_region(model, usual_amounts(model, past_catch, usual_years))
        self._has_bycatch = may_land_nothing(model)
        self.stated = stated_shares(settings, model)

    def shares(self, t: int, catch_at_f: Floats | None = None, is_open: Bools | None = None) -> Floats:
        """The stated shares; or else those of the catch at the rule's F; or else the usual ones.

        Unless they are stated, the shares of closed fleets pass to the others.
        """
        model, shares = self._model, self._usual
        if catch_at_f is not None:
            shares = within_regions(model, catch_at_f, shares)
        if is_open is not None and not is_open.all():
            takers = is_open & ~lands_nothing(schedule.fishing(model, t))
            passed_on = within_regions(model, shares * takers, within_regions(model, takers.astype(float), shares))
            shares = np.where(any_in_region(model, ~is_open), passed_on, shares)
        if self.stated is not None:
            shares = within_regions(model, self.stated, shares)
        if self._has_bycatch:
            lands = np.where(lands_nothing(schedule.fishing(model, t)), 0.0, 1.0)[None]
            shares = within_regions(model, shares * lands, within_regions(model, lands, lands))
        return shares


class AssessedFleets(NamedTuple):
    """A region's fleets, in an assessment that knows them one by one."""

    outlook: AgeOutlook
    columns: slice
    """The assessed regions that the outlook covers."""
    in_om: list[int]
    in_assessment: list[int]


def assessed_fleets(model: Model, region: int, view: View) -> AssessedFleets | None:
    outlook, columns = view.outlook, slice(None)
    if isinstance(outlook, SideBySide):
        outlook = outlook.parts[region]
        columns = slice(region, region + 1)
    if not isinstance(outlook, AgeOutlook) or view.status.shape[1] < len(model.axes.regions):
        return None
    known = outlook.population.model.fleet_names
    fleets = np.flatnonzero(model.fleet_region == region).tolist()
    if any(model.fleet_names[k] not in known for k in fleets):
        return None
    return AssessedFleets(outlook, columns, fleets, [known.index(model.fleet_names[k]) for k in fleets])


def catch_at_advised_f(model: Model, views: Sequence[View], fallback: Bools, stated: Floats | None) -> Floats | None:
    """(replicate, fleet); 0 in a region with one fleet, `stated` shares or no F in its advice. None if all are."""
    found = None
    for i, view in enumerate(views):
        own = model.fleet_region == i
        if view.advised_f is None or own.sum() < 2 or (stated is not None and stated[:, own].any()):
            continue
        if (fleets := assessed_fleets(model, i, view)) is not None:
            catch = fleets.outlook.fleet_catch_at(view.advised_f[:, fleets.columns])
            found = np.zeros((len(catch), len(model.fleets))) if found is None else found
            found[:, fleets.in_om] = np.where(fallback[:, i, None], 0.0, catch[:, fleets.in_assessment])
    return found
