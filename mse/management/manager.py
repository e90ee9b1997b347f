"""One procedure at work on a block of replicates: assess, advise, limit, allocate, bank, implement."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.estimation.forecast import Outlook
from mse.estimation.in_loop import Assessment, Assessor, Plan, Truth
from mse.estimation.interface import FitStatus
from mse.estimation.user_code import UserCode
from mse.management import allocation, revision, sources, timing
from mse.management.advice import Advice, Region, advise, ssb_to_read
from mse.management.background import Background
from mse.management.banking import Accounts
from mse.management.controls import Controls
from mse.management.fixed_years import catch_outside, fixed_year
from mse.management.implementation import Order, as_effort, error_factors, implement
from mse.management.limits import lifted_by_index, limited
from mse.management.regulator import Regulator
from mse.management.settings import Control, Procedure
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
    """NaN where there is none. In a region that advises effort, this and the next are efforts."""
    open_tac: Floats
    """The latest above zero."""
    open_total: Floats
    """Likewise for the whole stock, (replicate, 1)."""
    newest_read: Sequence[Floats]
    """Each region's `Advice.newest_read`."""
    shares: Floats
    """Each fleet's, of its region's TAC."""
    order: Order


@dataclass(eq=False)
class Round:
    """One of the year's occasions for advice, and what it keeps between years."""

    controls: Sequence[Control]
    assessors: Mapping[str, Assessor]
    newly_assessed: set[int]
    backgrounds: Sequence[Background]
    assessments: dict[str, Assessment] = field(default_factory=dict)


class Manager:
    """`decide` runs the steps, and `revise` runs them again within the year.

    Between years it keeps the latest assessments, what stands, and each year's quotas.
    """

    def __init__(
        self,
        procedure: Procedure,
        om: System,
        assessor: Callable[[str], Assessor],
        past_catch: Floats,
        usual_years: Ints,
        streams: Streams,
        code: UserCode,
        regulator: Regulator | None = None,
    ) -> None:
        """`past_catch` is (replicate, year of history, fleet); default shares come from its `usual_years`."""
        self._settings = settings = procedure.settings
        self._model = model = om.model
        self._code = code
        self._regulator = regulator
        self._first_advice = timing.first_advice(settings, model.axes)
        self._advice = _round(procedure, om, streams, assessor, timing.newly_assessed(settings, model.axes))
        every_year = range(self._first_advice, int(model.axes.years[-1]) + 1)
        self._revision = _round(procedure.revised, om, streams, assessor, every_year) if procedure.revised else None
        self._controls = self._advice.controls
        self._advises_effort = np.array([control.settings.advises == "effort" for control in self._controls])
        self._sources = [sources.in_view(om, region) for region in _in_view(procedure, om)]
        self._split = allocation.FleetSplit(settings, model, past_catch, usual_years)
        self._errors = error_factors(settings.implementation, model, streams)
        self._accounts = Accounts([control.settings.banking for control in self._controls], len(past_catch))
        self._standing = self._last_year = self._before_advice(past_catch)
        self._quotas = dict(zip(model.axes.years.tolist(), past_catch.swapaxes(0, 1), strict=False))

    def decide(self, t: int, data: Data, truth: Truth) -> tuple[Decision, Order, Sequence[Region]]:
        """`data` and `truth` are those of the year of the assessment. There are no regions in a year without advice."""
        year = int(self._model.axes.years[t])
        self._last_year = self._standing
        if year < self._first_advice:
            return *self._as_fixed(t, year, self._errors[:, t - self._model.axes.n_history]), ()
        regions: Sequence[Region] = ()
        if year in self._advice.newly_assessed or self._settings.between == "forecast":
            with np.errstate(all="ignore"):  # NaN is how a failed fit or an empty series reaches the fallback
                decision, regions = self._set_tac(self._advice, t, data, truth)
        else:
            decision = _without_advice(self._standing.tac)
            self._quotas[year] = self._standing.order.catch  # NaN for a fleet that holds its F, as forecasts then do
        return self._in_catch(decision), self._order(t), regions

    def revises(self, t: int) -> bool:
        return self._revision is not None and self._model.axes.years[t] >= self._first_advice

    def revise(self, t: int, data: Data, truth: Truth) -> tuple[Decision, Order, Sequence[Region]]:
        """The whole year's TAC anew, after `decide`. Rules and limits start from last year's, as they did there."""
        assert self._revision is not None
        provisional, self._standing = self._standing.tac, self._last_year
        with np.errstate(all="ignore"):
            decision, regions = self._set_tac(self._revision, t, data, truth, provisional)
        return self._in_catch(decision), self._order(t), regions

    def _as_tac(self, advice: Floats) -> Floats:
        return advice if self._regulator is None else np.where(self._advises_effort, np.nan, advice)

    def _in_catch(self, decision: Decision) -> Decision:
        return decision._replace(advice=self._as_tac(decision.advice), tac=self._as_tac(decision.tac))

    def _order(self, t: int) -> Order:
        axes, standing = self._model.axes, self._standing
        year = int(axes.years[t])
        order = self._after_banking(year) if self._accounts.is_used else standing.order
        if self._regulator is not None:
            tac = self._as_tac(standing.tac)
            effort = self._regulator.enforce(t, tac, np.where(self._advises_effort, standing.tac, np.nan))
            self._regulator.warn_of_lost_quota(t, tac, standing.shares)
            self._quotas[year] = np.where(effort.is_open, np.where(effort.is_spent, np.nan, self._quotas[year]), 0.0)
            order = order._replace(effort=effort if effort.binds else None)
        return implement(order, self._errors[:, t - axes.n_history])

    def _as_fixed(self, t: int, year: int, errors: Floats) -> tuple[Decision, Order]:
        model, before = self._model, self._standing
        shares = np.broadcast_to(self._split.shares(t), before.shares.shape)
        fixed = fixed_year(self._settings, model, year, shares)
        outside = [
            catch_outside(c.settings.catch_outside_tac, before.open_tac[:, i]) for i, c in enumerate(self._controls)
        ]
        order = Order(fixed.catch, np.zeros(shares.shape), np.column_stack(outside)[:, model.fleet_region] * shares)
        tac = np.repeat(fixed.tac, len(shares), axis=0)
        last = np.where(self._advises_effort, before.tac, tac)
        self._standing = _after(before, last, before.newest_read, shares, order)
        self._quotas[year] = fixed.catch
        return _without_advice(tac), order if fixed.is_exact else implement(order, errors)

    def _set_tac(
        self, own: Round, t: int, data: Data, truth: Truth, provisional: Floats | None = None
    ) -> tuple[Decision, Sequence[Region]]:
        year = int(self._model.axes.years[t])
        region_shares = allocation.region_shares(self._settings, self._model, data)
        plan = self._plan(t, region_shares)
        if year in own.newly_assessed:
            own.assessments = {name: one.assess(year, data, truth, plan) for name, one in own.assessors.items()}
        regions = self._regions(own, t, data, plan, region_shares)
        advice = self._advise(regions)
        decision = self._limit(regions, advice)
        if self._regulator is not None:
            self._regulator.decide(t, regions, decision.fallback > 0)
            if self._regulator.departs:
                self._look_again(own, regions, plan._replace(controls=self._regulator.planned(t)))
        if provisional is not None and self._settings.revision is not None:
            tac = np.where((decision.fallback > 0) | np.isnan(decision.tac), provisional, decision.tac)
            tac, limit = revision.bounded(self._settings.revision, tac, decision.tac_limit, provisional)
            decision = decision._replace(tac=tac, tac_limit=limit)
        shares, order = self._allocate(t, regions, decision)
        self._accounts.review(regions, decision.tac)
        self._standing = _after(self._standing, decision.tac, [one.newest_read for one in advice], shares, order)
        self._quotas[year] = decision.tac[:, self._model.fleet_region] * shares
        return decision, regions

    def _look_again(self, own: Round, regions: Sequence[Region], plan: Plan) -> None:
        """The steps after the advice know the controls that the rules have returned."""
        outlooks = {name: found.outlook(regions[0].view.year, plan) for name, found in own.assessments.items()}
        for region in regions:
            if (name := region.control.settings.estimator) is not None:
                region.view.outlook = outlooks[name]

    def _after_banking(self, year: int) -> Order:
        standing, region_of = self._standing, self._model.fleet_region
        quota = self._accounts.settle(np.nan_to_num(standing.tac), year - self._first_advice)
        quota = quota[:, region_of] * standing.shares
        self._quotas[year] = np.where(self._accounts.in_forecasts[region_of], quota, self._quotas[year])
        return standing.order._replace(catch=quota)

    def _advise(self, regions: Sequence[Region]) -> list[Advice]:
        return [advise(region, read) for region, read in zip(regions, self._standing.newest_read, strict=True)]

    def _limit(self, regions: Sequence[Region], advice: Sequence[Advice]) -> Decision:
        shape = self._standing.tac.shape
        found = Decision(np.empty(shape), np.empty(shape), np.empty(shape, np.int8), np.empty(shape, np.int8))
        for i, (region, own) in enumerate(zip(regions, advice, strict=True)):
            settings, lifted = region.control.settings, lifted_by_index(region.control, region.view)
            tac, limit = limited(own.catch, region.last_tac, settings, region.level, region.catch, lifted)
            columns: list[np.ndarray] = [own.catch, tac, limit, own.fallback]
            for stored, column in zip(found, columns, strict=True):
                stored[:, i] = column[:, 0]
        return found

    def _allocate(self, t: int, regions: Sequence[Region], decision: Decision) -> tuple[Floats, Order]:
        """Each fleet's share of its region's TAC, and what it is told to do."""
        model, views = self._model, [region.view for region in regions]
        at_f = allocation.catch_at_advised_f(model, views, decision.fallback > 0, self._split.stated)
        shares = self._split.shares(t, at_f, None if self._regulator is None else self._regulator.is_open(t))
        quota = self._as_tac(decision.tac)[:, model.fleet_region] * shares
        outside = np.zeros(decision.tac.shape)
        for i, region in enumerate(regions):
            if amount := region.control.settings.catch_outside_tac:
                outside[:, i] = np.nan_to_num(region.catch(amount))[:, 0]
        order = Order(quota, np.zeros(quota.shape), outside[:, model.fleet_region] * shares)
        return shares, as_effort(order, model, views) if self._settings.control == "f" else order

    def _plan(self, t: int, region_shares: Floats | None) -> Plan:
        def catch(year: int) -> Floats:
            quota = self._quotas[year]
            return quota if self._settings.forecast == "tac" else np.full(quota.shape, np.nan)

        controls = None if self._regulator is None else self._regulator.planned(t)
        if region_shares is None:
            return Plan(catch, self._split.stated, None, controls)
        of_stock = np.nan_to_num(region_shares)[:, self._model.fleet_region] * self._split.shares(t)
        return Plan(catch, self._split.stated, of_stock, controls)

    def _regions(self, own: Round, t: int, data: Data, plan: Plan, shares: Floats | None) -> list[Region]:
        """What each region's rule and limits can see."""
        axes, standing, whole = self._model.axes, self._standing, shares is not None
        year = int(axes.years[t])
        since_assessment = year - max(first for first in own.newly_assessed if first <= year)
        outlooks = {name: found.outlook(year, plan) for name, found in own.assessments.items()}
        unfitted = np.full(standing.tac.shape, FitStatus.NOT_FITTED)
        regions = []
        for i, control in enumerate(own.controls):
            name = control.settings.estimator
            status = unfitted if name is None else own.assessments[name].status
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
                years_since_assessment=since_assessment,
                code=self._code,
                background=own.backgrounds[i],
                outlook_under=None if name is None else partial(self._outlook_under, own.assessments[name], t, plan, i),
            )
            view.ssb = ssb_to_read(self._settings.rule_ssb, control.rule, view)
            share = np.ones((1, 1)) if shares is None else shares[:, i, None]
            regions.append(Region(control, view, share, standing.tac[:, i, None], open_tac))
        return regions

    def _outlook_under(self, assessment: Assessment, t: int, plan: Plan, region: int, tried: Controls) -> Outlook:
        assert self._regulator is not None
        controls = self._regulator.planned(t, None if self._settings.region_shares else region, tried)
        return assessment.outlook(int(self._model.axes.years[t]), plan._replace(controls=controls))

    def _before_advice(self, past_catch: Floats) -> Standing:
        by_region = self._model.fleets_by_region(past_catch)
        tac = by_region[:, -1].copy()
        for i, control in enumerate(self._controls):
            if control.settings.advises == "effort":
                by_region[:, :, i] = tac[:, i] = 1.0
            if control.settings.first_tac is not None:
                tac[:, i] = control.settings.first_tac
        order = Order(*np.zeros((3, *past_catch[:, -1].shape)))
        nothing_read = [np.full((len(tac), 1), -np.inf)] * len(self._controls)
        tacs = np.concatenate([by_region, tac[:, None]], axis=1)
        totals = tacs.sum(axis=2, keepdims=True)
        return Standing(tac, _latest_open(tacs), _latest_open(totals), nothing_read, np.zeros(order.catch.shape), order)


def _in_view(procedure: Procedure, om: System) -> list[int | None]:
    """For each region's rule, that region, or None for the whole stock."""
    return [None if procedure.settings.region_shares else i for i in range(len(om.model.axes.regions))]


def _round(
    procedure: Procedure, om: System, streams: Streams, assessor: Callable[[str], Assessor], years: Iterable[int]
) -> Round:
    controls = [procedure.control(region) for region in om.model.axes.regions]
    names = dict.fromkeys(control.settings.estimator for control in procedure.controls.values())
    assessors = {name: assessor(name) for name in names if name is not None}
    return Round(controls, assessors, set(years), [Background(om, i, streams) for i in _in_view(procedure, om)])


def _without_advice(tac: Floats) -> Decision:
    return Decision(np.full(tac.shape, np.nan), tac, np.zeros(tac.shape, np.int8), np.zeros(tac.shape, np.int8))


def _after(before: Standing, tac: Floats, newest_read: Sequence[Floats], shares: Floats, order: Order) -> Standing:
    total = tac.sum(axis=1, keepdims=True)
    open_tac = np.where(tac > 0, tac, before.open_tac)
    open_total = np.where(total > 0, total, before.open_total)
    return Standing(tac, open_tac, open_total, newest_read, shares, order)


def _latest_open(catch: Floats) -> Floats:
    """The latest catch above zero, from (replicate, year, region)."""
    latest = catch.shape[1] - 1 - (catch[:, ::-1] > 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(catch, latest, axis=1)[:, 0]
