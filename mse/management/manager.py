"""One procedure at work on a block of replicates: assess, advise, limit, allocate, implement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.estimation.in_loop import Assessment, Assessor, Plan, Truth
from mse.estimation.interface import FitStatus
from mse.estimation.user_code import UserCode
from mse.management import allocation, sources
from mse.management.advice import Advice, Region, advise, ssb_to_read
from mse.management.implementation import Order, as_effort, error_factors, implement
from mse.management.limits import limited
from mse.management.settings import Procedure
from mse.management.view import View
from mse.observation.data import Data, System


class Decision(NamedTuple):
    """One year's, (replicate, region). The fields are variables of the cube."""

    advice: Floats
    tac: Floats
    tac_limit: np.ndarray
    fallback: np.ndarray


@dataclass(frozen=True, eq=False)
class Standing:
    """What holds from one year's advice until the next, (replicate, region) unless noted."""

    tac: Floats
    open_tac: Floats
    """The latest above zero."""
    open_total: Floats
    """Likewise for the whole stock, (replicate, 1)."""
    newest_read: Sequence[Floats]
    """Each region's `Advice.newest_read`."""
    order: Order


class Manager:
    """`decide` runs the steps. Between years it keeps the latest assessments, what stands, and each year's quotas."""

    def __init__(
        self,
        procedure: Procedure,
        om: System,
        assessors: Mapping[str, Assessor],
        past_catch: Floats,
        usual_years: Ints,
        streams: Streams,
        code: UserCode,
    ) -> None:
        """`past_catch` is (replicate, year of history, fleet); default shares come from its `usual_years`."""
        self._settings = settings = procedure.settings
        self._model = model = om.model
        self._assessors = assessors
        self._code = code
        self._controls = [procedure.control(region) for region in model.axes.regions]
        whole = settings.region_shares is not None
        self._sources = [sources.in_view(om, None if whole else i) for i in range(len(self._controls))]
        self._split = allocation.FleetSplit(settings, model, past_catch, usual_years)
        self._errors = error_factors(settings.implementation, model, streams)
        self._assessments: dict[str, Assessment] = {}
        self._standing = self._before_advice(past_catch)
        self._quotas = dict(zip(model.axes.years.tolist(), past_catch.swapaxes(0, 1), strict=False))

    def decide(self, t: int, data: Data, truth: Truth) -> tuple[Decision, Order, Sequence[Region]]:
        """`data` and `truth` are those of the year of the assessment. There are no regions in a year without advice."""
        year, since_assessment = int(self._model.axes.years[t]), self._years_since_assessment(t)
        regions: Sequence[Region] = ()
        if since_assessment > 0 and self._settings.between == "hold":
            decision = _holding(self._standing.tac)
            quota = self._standing.order.catch  # NaN for a fleet that holds its F, so that forecasts hold it too
        else:
            with np.errstate(all="ignore"):  # NaN is how a failed fit or an empty series reaches the fallback
                region_shares = allocation.region_shares(self._settings, self._model, data)
                plan = self._plan(t, region_shares)
                if since_assessment == 0:
                    self._assessments = self._assess(year, data, truth, plan)
                regions = self._regions(t, data, plan, region_shares)
                advice = self._advise(regions)
                decision = self._limit(regions, advice)
                quota, order = self._allocate(t, regions, decision)
            self._standing = _after(self._standing, decision.tac, advice, order)
        self._quotas[year] = quota
        errors = self._errors[:, t - self._model.axes.n_history]
        return decision, implement(self._standing.order, errors), regions

    def _assess(self, year: int, data: Data, truth: Truth, plan: Plan) -> dict[str, Assessment]:
        return {name: assessor.assess(year, data, truth, plan) for name, assessor in self._assessors.items()}

    def _advise(self, regions: Sequence[Region]) -> list[Advice]:
        return [advise(region, read) for region, read in zip(regions, self._standing.newest_read, strict=True)]

    def _limit(self, regions: Sequence[Region], advice: Sequence[Advice]) -> Decision:
        shape = self._standing.tac.shape
        found = Decision(np.empty(shape), np.empty(shape), np.empty(shape, np.int8), np.empty(shape, np.int8))
        for i, (region, own) in enumerate(zip(regions, advice, strict=True)):
            tac, limit = limited(own.catch, region.last_tac, region.control.settings, region.level, region.catch)
            for stored, column in zip(found, (own.catch, tac, limit, own.fallback), strict=True):
                stored[:, i] = column[:, 0]
        return found

    def _allocate(self, t: int, regions: Sequence[Region], decision: Decision) -> tuple[Floats, Order]:
        """Each fleet's quota, and what it is told to do."""
        model, views = self._model, [region.view for region in regions]
        at_f = allocation.catch_at_advised_f(model, views, decision.fallback > 0, self._split.stated)
        shares = self._split.shares(t, at_f)
        quota = decision.tac[:, model.fleet_region] * shares
        outside = np.zeros(decision.tac.shape)
        for i, region in enumerate(regions):
            if amount := region.control.settings.catch_outside_tac:
                outside[:, i] = np.nan_to_num(region.catch(amount))[:, 0]
        order = Order(quota, np.zeros(quota.shape), outside[:, model.fleet_region] * shares)
        return quota, as_effort(order, model, views) if self._settings.control == "f" else order

    def _years_since_assessment(self, t: int) -> int:
        return (t - self._model.axes.n_history) % self._settings.interval

    def _plan(self, t: int, region_shares: Floats | None) -> Plan:
        def catch(year: int) -> Floats:
            quota = self._quotas[year]
            return quota if self._settings.forecast == "tac" else np.full(quota.shape, np.nan)

        if region_shares is None:
            return Plan(catch, self._split.stated)
        of_stock = np.nan_to_num(region_shares)[:, self._model.fleet_region] * self._split.shares(t)
        return Plan(catch, self._split.stated, of_stock)

    def _regions(self, t: int, data: Data, plan: Plan, shares: Floats | None) -> list[Region]:
        """What each region's rule and limits can see."""
        axes, standing, whole = self._model.axes, self._standing, shares is not None
        year = int(axes.years[t])
        outlooks = {name: found.outlook(year, plan) for name, found in self._assessments.items()}
        unfitted = np.full(standing.tac.shape, FitStatus.NOT_FITTED)
        regions = []
        for i, control in enumerate(self._controls):
            name = control.settings.estimator
            status = unfitted if name is None else self._assessments[name].status
            open_tac = standing.open_tac[:, i, None]
            view = View(
                year,
                axes.regions[i],
                axes,
                data,
                *self._sources[i],
                last_tac=standing.open_total if whole else open_tac,
                outlook=None if name is None else outlooks[name],
                status=status,
                columns=list(range(status.shape[1])) if whole or status.shape[1] == 1 else [i],
                years_since_assessment=self._years_since_assessment(t),
                code=self._code,
            )
            view.ssb = ssb_to_read(self._settings.rule_ssb, control.rule, view)
            share = np.ones((1, 1)) if shares is None else shares[:, i, None]
            regions.append(Region(control, view, share, standing.tac[:, i, None], open_tac))
        return regions

    def _before_advice(self, past_catch: Floats) -> Standing:
        by_region = self._model.fleets_by_region(past_catch)
        tac = by_region[:, -1].copy()
        for i, control in enumerate(self._controls):
            if control.settings.first_tac is not None:
                tac[:, i] = control.settings.first_tac
        order = Order(*np.zeros((3, *past_catch[:, -1].shape)))
        nothing_read = [np.full((len(tac), 1), -np.inf)] * len(self._controls)
        tacs = np.concatenate([by_region, tac[:, None]], axis=1)
        totals = tacs.sum(axis=2, keepdims=True)
        return Standing(tac, _latest_open(tacs), _latest_open(totals), nothing_read, order)


def _holding(tac: Floats) -> Decision:
    return Decision(np.full(tac.shape, np.nan), tac, np.zeros(tac.shape, np.int8), np.zeros(tac.shape, np.int8))


def _after(before: Standing, tac: Floats, advice: Sequence[Advice], order: Order) -> Standing:
    total = tac.sum(axis=1, keepdims=True)
    open_tac = np.where(tac > 0, tac, before.open_tac)
    open_total = np.where(total > 0, total, before.open_total)
    return Standing(tac, open_tac, open_total, [own.newest_read for own in advice], order)


def _latest_open(catch: Floats) -> Floats:
    """The latest catch above zero, from (replicate, year, region)."""
    latest = catch.shape[1] - 1 - (catch[:, ::-1] > 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(catch, latest, axis=1)[:, 0]
