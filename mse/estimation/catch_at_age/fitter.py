"""Fits of one blueprint, a replicate at a time: phases, warm starts and second attempts."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age import refits
from mse.estimation.catch_at_age.blueprint import Blueprint
from mse.estimation.catch_at_age.cases import CLOSED, Cases
from mse.estimation.catch_at_age.marginal import TOLERANCE, Marginal
from mse.estimation.catch_at_age.objective import evaluate, information_of
from mse.estimation.catch_at_age.refits import Results, Solutions, refit_block
from mse.estimation.catch_at_age.scoring import CLOSED_FORM
from mse.estimation.catch_at_age.search import Outcome, Search, minimise, new_search
from mse.estimation.catch_at_age.starts import Starts, value_at
from mse.fitting.convergence import FitStatus, error_of_scale, off_bounds, scale_status

_EARLY_PHASE = (10.0, 6)  # the gradient tolerance and the most steps
_EARLY_CATCH_SD, _EARLY_SHRINKING = 0.05, 0.7


class Fitter:
    """Holds one replicate's data at a time. Parameters x are on the search scale, for all the blueprint's years."""

    def __init__(self, plan: Blueprint) -> None:
        self.plan, self.objective, self.search = plan, plan.new_objective(), new_search(plan.lower, plan.upper)
        self._starts, self._slack = Starts(plan, self.objective, self.search), _slack(plan)

    @cached_property
    def _refit_entries(self) -> tuple[Any, Any]:
        return refits.entries(self.objective, self.search, self.plan.fleets)

    def load(self, cases: Cases, replicate: int, years: int, size_tolerance: float = TOLERANCE) -> None:
        self._size_tolerance = size_tolerance
        self.years, self.free, self.closed = years, cases.free[replicate].copy(), cases.closed[replicate]
        self.objective.observed[:] = cases.observed[replicate]
        first = self.plan.catches.address
        self.objective.values[first : first + cases.catches.shape[1]] = cases.catches[replicate]

    def nll(self, x: Floats) -> float:
        """The objective, or infinity where it has no value. Results are left in `objective.values`."""
        return value_at(self.objective, self.years, x)

    def status(self, outcome: Outcome) -> FitStatus:
        if not math.isfinite(outcome.nll + outcome.max_gradient):
            return FitStatus.NOT_FINITE
        converged = outcome.max_gradient <= self.plan.settings.gradient_tolerance
        return FitStatus.CONVERGED if converged else FitStatus.NOT_CONVERGED

    def verdict(self, x: Floats, outcome: Outcome) -> FitStatus:
        """As `status`, with the test of scale. The fitter must have been evaluated last at x, and is left so."""
        status = self.status(outcome)
        return self.scale_status(x) if status == FitStatus.CONVERGED else status

    def scale_status(self, x: Floats) -> FitStatus:
        catch = self.plan.model.fleets_by_region(self.objective.values[self.plan.reports["catch"][: self.years]])
        return scale_status(catch, self._region_ssb(), lambda: self._error_of_scale(x))

    def _region_ssb(self) -> Floats:
        return self.plan.model.axes.by_region(self.objective.values[self.plan.reports["ssb"][: self.years]])

    def _error_of_scale(self, x: Floats) -> Floats:
        plan = self.plan
        follows_size = plan.is_f | (plan.size_exponents != 0)
        moving = np.flatnonzero(self.free & off_bounds(x, plan.lower, plan.upper, follows_size))
        evaluate(self.objective, 0, self.years, x, np.zeros(x.size))
        information = information_of(self.objective, self.years, moving)
        each_stock = [np.arange(x.size) == i for i in np.flatnonzero(plan.is_stock_size)]
        sizes = plan.size_exponents * np.array([*each_stock, ~plan.is_stock_size])
        is_stopped = np.where(plan.size_exponents > 0, x >= plan.upper, x <= plan.lower)

        def log_ssb(step: Floats) -> Floats:
            moved = x.copy()
            moved[moving] += step
            self.nll(moved)
            return np.log(np.maximum(self._region_ssb()[-1], 1e-300))

        error = error_of_scale(information, sizes[:, moving], np.abs(sizes) @ is_stopped > 0, log_ssb)
        self.nll(x)
        return error

    def refit(self, cases: Cases, years: int, solutions: Solutions, results: Results) -> Bools:
        """Improve the earlier solutions in place, and say which converged. A marginal fit's sizes stay as they are."""
        plan, converged = self.plan, np.zeros(len(cases.possible), bool)
        if (solutions.matched_years >= 0).any():
            limits = float(plan.settings.gradient_tolerance), plan.settings.max_iterations
            settings = refits.Settings(plan.start, plan.fleets, plan.catches.address, *limits)
            cases = cases._replace(free=cases.free & ~plan.is_stock_size) if plan.is_marginal else cases
            kernels = self._refit_entries
            refit_block(self.objective, self.search, kernels, settings, cases, years, solutions, results, converged)
        return converged

    def finish(self, x: Floats) -> Outcome:
        """Improve x in place, with all parameters free, until it has converged."""
        if not self.plan.is_marginal:
            return self._converge(x, self.free)
        return self.marginal().solve(x, self._size_tolerance)._replace(nll=self.nll(x))

    def marginal(self) -> Marginal:
        others = self.free & ~self.plan.is_stock_size
        return Marginal(self.plan, self.objective, self.years, self.free, lambda x: self._converge(x, others))

    def _converge(self, x: Floats, free: Bools) -> Outcome:
        settings = self.plan.settings
        return self._minimise(self.search, x, free, settings.gradient_tolerance, settings.max_iterations)

    def _minimise(self, search: Search, x: Floats, free: Bools, tolerance: float, limit: int) -> Outcome:
        nll = minimise(self.objective, search, self.years, x, free, float(tolerance), limit)
        largest, iterations, informations = search.outcome.tolist()
        return Outcome(nll, largest, int(iterations), int(informations))

    def fit(self, start: Floats, is_set: Bools) -> tuple[Floats, Outcome]:
        """From a cold start. If that fails, once more from a larger stock, with its size and F settled first."""
        x = self.cold_start(start, is_set)
        outcome = self._in_phases(x, self.plan.phases)
        if self.status(outcome) == FitStatus.CONVERGED:
            return x, outcome
        other = self.cold_start(start, is_set, larger=1.5)
        second = self._in_phases(other, np.where(self.plan.is_f | (self.plan.size_exponents != 0), 0, self.plan.phases))
        if self.status(second) == FitStatus.CONVERGED or not outcome.nll <= second.nll:
            x, outcome = other, second
        self.nll(x)
        return x, outcome

    def _in_phases(self, x: Floats, phases: Ints) -> Outcome:
        plan, weights, search = self.plan, self.objective.terms.weights, self.search
        stages, given = sorted(set(phases[self.free].tolist())), weights.copy()
        if plan.is_marginal:  # a stock that the early phases had emptied could not come back
            lower = np.where(plan.size_exponents > 0, np.maximum(plan.lower, x - _EARLY_SHRINKING), plan.lower)
            upper = np.where(plan.size_exponents < 0, np.minimum(plan.upper, x + _EARLY_SHRINKING), plan.upper)
            search = search._replace(lower=lower, upper=upper)
        elif (self._slack == 1).all():
            stages = stages[:-1]
        weights *= self._slack
        early = [self._minimise(search, x, self.free & (phases <= phase), *_EARLY_PHASE) for phase in stages]
        weights[:] = given
        last = self.finish(x)
        steps, informations = (sum(outcome[i] for outcome in (*early, last)) for i in (2, 3))
        return last._replace(iterations=int(steps), informations=int(informations))

    def cold_start(self, start: Floats, is_set: Bools, larger: float = 0.0) -> Floats:
        """`start`, with the stock's size, F and q found from the data where they are not set."""
        return self._starts.find(np.where(self.closed, CLOSED, start), self.free, is_set, self.years, larger)

    def closed_forms(self) -> Floats:
        return self.objective.terms.totals[:, CLOSED_FORM]


def _slack(plan: Blueprint) -> Floats:
    """Factors on the terms' weights in the early phases.

    A precise catch confines F and the stock's size to a narrow, curved valley, along which steps must be short.
    """
    factors = np.ones(len(plan.terms))
    for k, term in enumerate(plan.terms):
        if term.series is not None and term.series.kind == "catch" and plan.settings.f == "estimated":
            precise = plan.spreads[term.series] < 0.8 * _EARLY_CATCH_SD
            if precise.any():
                factors[k] = (plan.spreads[term.series][precise].mean() / _EARLY_CATCH_SD) ** 2
    return factors
