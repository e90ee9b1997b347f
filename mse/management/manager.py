"""One procedure at work on a block of replicates: assess, advise, limit, allocate, implement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.estimation.forecast import AgeOutlook, Outlook, SideBySide
from mse.estimation.in_loop import Assessment, Assessor, Truth
from mse.estimation.interface import FitStatus
from mse.estimation.user_code import UserCode
from mse.management import allocation, sources
from mse.management.levels import names_in
from mse.management.limits import limited
from mse.management.settings import Procedure
from mse.management.view import View
from mse.observation.data import Data, System
from mse.population.reference import fleet_shares


class Order(NamedTuple):
    """What the fleets will do, (replicate, fleet)."""

    catch: Floats
    """NaN where a fleet fishes at `f` instead."""
    f: Floats
    catch_outside_tac: Floats


@dataclass(eq=False)
class Decision:
    """One year's, (replicate, region). The fields are variables of the cube."""

    advice: Floats
    tac: Floats
    tac_limit: np.ndarray
    ssb_estimate: Floats
    biomass_estimate: Floats
    fit_status: np.ndarray
    fallback: np.ndarray

    @classmethod
    def holding(cls, tac: Floats) -> "Decision":
        advice, ssb, biomass = np.full((3, *tac.shape), np.nan)
        limit, status, fallback = np.zeros((3, *tac.shape), np.int8)
        return cls(advice, tac.copy(), limit, ssb, biomass, status + FitStatus.NOT_FITTED, fallback)


class Manager:
    def __init__(
        self,
        procedure: Procedure,
        om: System,
        assessors: Mapping[str, Assessor],
        past_catch: Floats,
        share_years: np.ndarray,
        streams: Streams,
        code: UserCode,
    ) -> None:
        """`past_catch` is (replicate, year of history, fleet); default shares come from its `share_years`."""
        self._settings, self._model, self._assessors, self._code = procedure.settings, om.model, assessors, code
        model, settings = om.model, procedure.settings
        self._controls = [procedure.control(region) for region in model.axes.regions]
        whole = settings.region_shares is not None
        self._sources = [sources.in_view(om, None if whole else i) for i in range(len(self._controls))]
        self._usual_shares = fleet_shares(model, past_catch, share_years)
        self._stated_shares = allocation.stated_shares(settings, model)
        self._errors = allocation.implementation_factors(settings, model, streams)
        self._planned = dict(zip(model.axes.years.tolist(), past_catch.swapaxes(0, 1), strict=False))
        by_region = model.fleets_by_region(past_catch)
        self._tac = by_region[:, -1].copy()
        self._open_tac, self._open_total = _latest_open(by_region), _latest_open(by_region.sum(axis=2, keepdims=True))
        for i, control in enumerate(self._controls):
            if control.settings.first_tac is not None:
                self._tac[:, i] = control.settings.first_tac
        self._assessments: dict[str, Assessment] = {}
        self._quota, self._order = past_catch[:, -1], Order(*np.zeros((3, *past_catch[:, -1].shape)))

    def years_since_assessment(self, t: int) -> int:
        return (t - self._model.axes.n_history) % self._settings.interval

    def advises_in(self, t: int) -> bool:
        return self.years_since_assessment(t) == 0 or self._settings.between == "forecast"

    def decide(self, t: int, data: Data, truth: Truth) -> tuple[Decision, Order]:
        """`data` and `truth` are those of the year of the assessment."""
        year, decision = int(self._model.axes.years[t]), Decision.holding(self._tac)
        total = self._tac.sum(axis=1, keepdims=True)
        self._open_tac = np.where(self._tac > 0, self._tac, self._open_tac)
        self._open_total = np.where(total > 0, total, self._open_total)
        with np.errstate(all="ignore"):  # NaN is how a failed fit or an empty series reaches the fallback
            if self.years_since_assessment(t) == 0:
                self._assessments = {name: one.assess(year, data, truth) for name, one in self._assessors.items()}
            if self.advises_in(t):
                self._advise(t, data, decision)
        self._tac, self._planned[year] = decision.tac, self._quota
        error = self._errors[:, t]
        return decision, self._order._replace(catch=self._order.catch * error, f=self._order.f * error)

    def _plan(self, year: int) -> Floats:
        return self._planned[year] if self._settings.forecast == "tac" else np.full(self._quota.shape, np.nan)

    def _advise(self, t: int, data: Data, decision: Decision) -> None:
        model, year = self._model, int(self._model.axes.years[t])
        outlooks = {name: found.outlook(year, self._plan) for name, found in self._assessments.items()}
        shares = allocation.region_shares(self._settings, model, data)
        shares = np.ones(self._tac.shape) if shares is None else shares
        extra, at_f = np.zeros(self._tac.shape), np.zeros(self._quota.shape)
        views = [self._view(i, t, data, outlooks) for i in range(len(self._controls))]
        for i, view in enumerate(views):
            extra[:, i] = self._advise_region(i, view, shares[:, i, None], decision)
            self._record_assessment(i, view, shares[:, i], decision)
            if view.advised_f is not None and (model.fleet_region == i).sum() > 1:
                for fleets, part, column in self._age_parts(view, i):
                    at_f[:, fleets] = part.fleet_catch_at(view.advised_f[:, column])[:, self._own(part, fleets)]
        at_f *= 1 - decision.fallback[:, model.fleet_region]
        by_fleet = allocation.within_regions(model, at_f, self._usual_shares) if at_f.any() else self._usual_shares
        if self._settings.fleet_shares:
            by_fleet = allocation.within_regions(model, self._stated_shares, by_fleet)
        self._quota = decision.tac[:, model.fleet_region] * by_fleet
        self._order = Order(self._quota, np.zeros(self._quota.shape), extra[:, model.fleet_region] * by_fleet)
        if self._settings.control == "f":
            self._order = self._as_effort(views, decision)

    def _view(self, i: int, t: int, data: Data, outlooks: Mapping[str, Outlook]) -> View:
        axes, name, whole = self._model.axes, self._controls[i].settings.estimator, self._settings.region_shares
        status = np.full(self._tac.shape, FitStatus.NOT_FITTED) if name is None else self._assessments[name].status
        columns = list(range(status.shape[1])) if whole or status.shape[1] == 1 else [i]
        return View(
            int(axes.years[t]),
            axes.regions[i],
            axes,
            data,
            *self._sources[i],
            last_tac=self._open_total if whole else self._open_tac[:, i, None],
            outlook=None if name is None else outlooks[name],
            status=status,
            columns=columns,
            years_since_assessment=self.years_since_assessment(t),
            code=self._code,
        )

    def _advise_region(self, i: int, view: View, share: Floats, decision: Decision) -> Floats:
        """Fill in the region's advice and TAC, and give the catch that it takes outside the TAC."""
        control, last, usable = self._controls[i], self._tac[:, i, None], view.usable[:, None]
        settings, own = control.settings, replace(view, last_tac=self._open_tac[:, i, None])

        def level(given: float | str, part: Floats | float = 1.0) -> Floats:
            is_estimated = names_in(given) - {"last_tac"}
            return np.where(usable, part * own.level(given), np.nan) if is_estimated else own.level(given)

        def catch(given: float | str) -> Floats:
            return level(given, share)

        advice = share * control.rule.advise(view)
        failed = ~(usable & (advice >= 0) & (advice < np.inf))
        advice = np.where(failed, last if settings.fallback is None else catch(settings.fallback), advice)
        tac, limit = limited(advice, last, settings, level, catch)
        decision.advice[:, i], decision.tac[:, i] = advice[:, 0], tac[:, 0]
        decision.tac_limit[:, i], decision.fallback[:, i] = limit[:, 0], failed[:, 0]
        return (
            np.nan_to_num(catch(settings.catch_outside_tac))[:, 0]
            if settings.catch_outside_tac
            else np.zeros(len(last))
        )

    def _record_assessment(self, i: int, view: View, share: Floats, decision: Decision) -> None:
        """A pooled assessment's estimates are split as its advice is."""
        if view.outlook is None:
            return
        column, scale = (0, share) if view.status.shape[1] < len(self._controls) else (i, 1.0)
        status = view.status[:, column]
        if view.years_since_assessment == 0:
            decision.fit_status[:, i] = status
        for name, stored in (("ssb", decision.ssb_estimate), ("biomass", decision.biomass_estimate)):
            stored[:, i] = np.where(
                status <= FitStatus.CONVERGED, scale * view.outlook.estimate(name)[:, column], np.nan
            )

    def _age_parts(self, view: View, i: int) -> list[tuple[list[int], AgeOutlook, slice]]:
        """The assessment that knows region i's fleets one by one, if there is one: those fleets, it, its columns."""
        outlook, column = view.outlook, slice(None)
        if isinstance(outlook, SideBySide):
            outlook, column = outlook.parts[i], slice(i, i + 1)
        fleets = np.flatnonzero(self._model.fleet_region == i).tolist()
        if not isinstance(outlook, AgeOutlook) or view.status.shape[1] < len(self._controls):
            return []
        known = all(self._model.fleet_names[k] in outlook.population.model.fleet_names for k in fleets)
        return [(fleets, outlook, column)] if known else []

    def _own(self, part: AgeOutlook, fleets: list[int]) -> list[int]:
        return [part.population.model.fleet_names.index(self._model.fleet_names[k]) for k in fleets]

    def _as_effort(self, views: list[View], decision: Decision) -> Order:
        """Where the fit failed there is no F to go by, so the fallback TAC is taken as a catch."""
        f = np.full(self._quota.shape, np.nan)
        for i, view in enumerate(views):
            for fleets, part, _ in self._age_parts(view, i):
                quota = self._quota[:, [self._model.fleet_names.index(n) for n in part.population.model.fleet_names]]
                f[:, fleets] = np.where(
                    view.usable[:, None], part.fleet_f_for(quota)[:, self._own(part, fleets)], np.nan
                )
        return Order(np.where(np.isnan(f), self._quota, np.nan), np.nan_to_num(f), self._order.catch_outside_tac)


def _latest_open(catch: Floats) -> Floats:
    """The latest catch above zero, from (replicate, year, region)."""
    latest = catch.shape[1] - 1 - (catch[:, ::-1] > 0).argmax(axis=1, keepdims=True)
    return np.take_along_axis(catch, latest, axis=1)[:, 0]
