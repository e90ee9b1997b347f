"""Fits of one blueprint, a replicate at a time: phases, warm starts and second attempts."""

import math

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.blueprint import Blueprint
from mse.estimation.catch_at_age.cases import CLOSED, Cases
from mse.estimation.catch_at_age.scoring import CLOSED_FORM
from mse.estimation.catch_at_age.search import Outcome, match_catch, minimise, new_search
from mse.estimation.catch_at_age.starts import Starts, value_at
from mse.estimation.interface import FitStatus

_EARLY_PHASE = (10.0, 6)  # the gradient tolerance and the most steps


class Fitter:
    """Holds one replicate's data at a time. Parameters x are on the search scale, for all the blueprint's years."""

    def __init__(self, plan: Blueprint) -> None:
        self.plan, self.objective, self.search = plan, plan.new_objective(), new_search(plan.lower, plan.upper)
        self._starts = Starts(plan, self.objective, self.search)

    def load(self, cases: Cases, replicate: int, years: int) -> None:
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

    def refit(self, x: Floats, first_new_year: int) -> Outcome:
        """Improve an earlier solution in place, now that the years from `first_new_year` on have their catch."""
        np.copyto(x, self.plan.start, where=x == CLOSED)
        x[self.closed] = CLOSED
        match_catch(self.objective, self.search, self.plan.fleets, first_new_year, self.years, x, self.free)
        return self.minimise(x, self.free)

    def minimise(self, x: Floats, free: Bools, early: bool = False) -> Outcome:
        settings = self.plan.settings
        tolerance, limit = _EARLY_PHASE if early else (settings.gradient_tolerance, settings.max_iterations)
        return Outcome(*minimise(self.objective, self.search, self.years, x, free, tolerance, limit))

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
        early = [
            self.minimise(x, self.free & (phases <= phase), True)
            for phase in sorted(set(phases[self.free].tolist()))[:-1]
        ]
        last = self.minimise(x, self.free)
        steps, informations = (sum(outcome[i] for outcome in (*early, last)) for i in (2, 3))
        return last._replace(iterations=int(steps), informations=int(informations))

    def cold_start(self, start: Floats, is_set: Bools, larger: float = 0.0) -> Floats:
        """`start`, with the stock's size, F and q found from the data where they are not set."""
        return self._starts.find(np.where(self.closed, CLOSED, start), self.free, is_set, self.years, larger)

    def closed_forms(self) -> Floats:
        return self.objective.terms.totals[:, CLOSED_FORM]
