"""Fits of one taped model, a replicate at a time: phases, warm starts and second attempts."""

import weakref
from functools import cached_property
from typing import Any

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age import refits
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.estimation.catch_at_age.cold_start import ColdStart
from mse.estimation.catch_at_age.data_rules import Observations
from mse.estimation.catch_at_age.marginal import TOLERANCE, Marginal
from mse.estimation.catch_at_age.refits import Results, Solutions, refit_block
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.catch_at_age.width import unknown_width
from mse.fitting.convergence import FitStatus, Outcome, scale_status
from mse.fitting.parameters import LOG_OF_ZERO
from mse.fitting.taped_fitter import TapedFitter

_EARLY_TOLERANCE, _EARLY_STEPS = 10.0, 6
_EARLY_CATCH_SD, _EARLY_SHRINKING = 0.05, 0.7


class Fitter(TapedFitter):
    """Holds one replicate's data at a time. Parameters x are for all the years of the tape."""

    taped: AgeModel

    def __init__(self, taped: AgeModel) -> None:
        super().__init__(taped)
        # A cycle of references would keep the large work arrays of every block until a rare full collection.
        self._cold_start = ColdStart(taped, weakref.proxy(self))
        self._slack = _slack(taped)
        self.follow(taped.settings)

    def follow(self, settings: CatchAtAgeSettings) -> list[int]:
        """Take the years of the recruitment deviations from these. Returns the parameters that they leave out."""
        return self.taped.calendar.apply(settings, self.objective.values)

    @cached_property
    def _refit_entries(self) -> tuple[Any, Any]:
        return refits.entries(self.objective, self.search, self.taped.fleets)

    def load(self, seen: Observations, replicate: int, years: int, size_tolerance: float = TOLERANCE) -> None:
        self._size_tolerance = size_tolerance
        self.years = years
        self.width = unknown_width(len(self.taped.model.axes.stocks))
        """What a marginal fit knows of it so far."""
        self.free = seen.free[replicate].copy()
        self.closed = seen.closed[replicate]
        self.objective.observed[:] = seen.observed[replicate]
        self._catches = seen.catches[replicate]
        self.objective.values[self.taped.catches.address :][: self._catches.size] = self._catches

    def verdict(self, x: Floats, outcome: Outcome) -> FitStatus:
        """The fitter must have been evaluated last at x, and is left so."""
        status = outcome.status(self.taped.settings.gradient_tolerance)
        return self.scale_status(x) if status == FitStatus.CONVERGED else status

    def scale_status(self, x: Floats) -> FitStatus:
        taped, values = self.taped, self.objective.values

        def ssb() -> Floats:
            return taped.model.axes.by_region(values[taped.reports["ssb"][: self.years]])

        def log_se() -> Floats:
            each_stock = [np.arange(x.size) == i for i in np.flatnonzero(taped.is_stock_size)]
            sizes = taped.size_exponents * np.array([*each_stock, ~taped.is_stock_size])
            return self.error_of_scale(x, self.free, sizes, taped.is_f | (taped.size_exponents != 0), lambda: ssb()[-1])

        catch = values[taped.reports["catch"][: self.years]] * taped.catch_weights
        return scale_status(taped.model.fleets_by_region(catch), ssb(), log_se)

    def refit(self, seen: Observations, years: int, solutions: Solutions, results: Results) -> Bools:
        """Improve the earlier solutions in place, and say which converged. Marginal fits only get F for new years."""
        taped = self.taped
        converged = np.zeros(len(seen.possible), bool)
        if (solutions.matched_years >= 0).any():
            limits = float(taped.settings.gradient_tolerance), 0 if taped.is_marginal else taped.settings.max_iterations
            settings = refits.Settings(taped.table.start, taped.fleets, taped.catches.address, *limits)
            kernels = self._refit_entries
            refit_block(self.objective, self.search, kernels, settings, seen, years, solutions, results, converged)
        return converged

    def finish(self, x: Floats) -> Outcome:
        """Improve x in place, with all parameters free, until it has converged."""
        if self.taped.is_marginal:
            return self.marginal().solve(x, self._size_tolerance, self.width)
        return self.minimise(x, self.free, self.taped.settings.gradient_tolerance, self.taped.settings.max_iterations)

    def marginal(self) -> Marginal:
        return Marginal(self.taped, self, self.free)

    def fit(self, start: Floats, is_set: Bools) -> tuple[Floats, Outcome]:
        """From a cold start. If that fails, once more from a larger stock, with its size and F settled first."""
        taped = self.taped
        tolerance = taped.settings.gradient_tolerance
        x = self.cold_start(start, is_set)
        outcome = self._in_phases(x, taped.table.phases)
        if outcome.status(tolerance) == FitStatus.CONVERGED:
            return x, outcome
        other = self.cold_start(start, is_set, larger=1.5)
        second = self._in_phases(other, np.where(taped.is_f | (taped.size_exponents != 0), 0, taped.table.phases))
        if second.status(tolerance) == FitStatus.CONVERGED or not outcome.objective <= second.objective:
            x, outcome = other, second
        self.nll(x)
        return x, outcome

    def first_fit(self) -> tuple[Floats, FitStatus]:
        """`fit`, from the usual starts. The latest is kept, since a conditioned model's replicates share their data."""
        taped = self.taped
        data = (
            self.years,
            self.objective.observed.tobytes(),
            self._catches.tobytes(),
            self.free.tobytes(),
            self.closed.tobytes(),
        )
        kept = taped.latest_fit
        if kept is None or kept[0] != data:
            x, outcome = self.fit(taped.table.start, taped.table.start_is_set)
            taped.latest_fit = data, x, self.verdict(x, outcome), self.width.copy()
            return x, taped.latest_fit[2]
        _, x, status, self.width[:] = kept
        self.nll(x)
        return x, status

    def _in_phases(self, x: Floats, phases: Ints) -> Outcome:
        taped = self.taped
        self.width[:] = 0.0
        early = taped.table.by_phase(self.free, phases)
        if taped.is_marginal:  # a stock that the early phases had emptied could not come back
            np.maximum(self.lower, x - _EARLY_SHRINKING, out=self.lower, where=taped.size_exponents > 0)
            np.minimum(self.upper, x + _EARLY_SHRINKING, out=self.upper, where=taped.size_exponents < 0)
        elif (self._slack == 1).all():
            early = early[:-1]
        weights = self.objective.terms.weights
        given = weights.copy()
        weights *= self._slack
        steps = sum(self.minimise(x, free, _EARLY_TOLERANCE, _EARLY_STEPS).iterations for free in early)
        weights[:] = given
        self.lower[:], self.upper[:] = taped.table.lower, taped.table.upper
        last = self.finish(x)
        return last._replace(iterations=steps + last.iterations)

    def cold_start(self, start: Floats, is_set: Bools, larger: float = 0.0) -> Floats:
        """`start`, with the stock's size, F and q found from the data where they are not set."""
        return self._cold_start.find(np.where(self.closed, LOG_OF_ZERO, start), self.free, is_set, larger)


def _slack(taped: AgeModel) -> Floats:
    """Factors on the terms' weights in the early phases.

    A precise catch confines F and the stock's size to a narrow, curved valley, along which steps must be short.
    """
    factors = np.ones(len(taped.terms))
    for k, term in enumerate(taped.terms):
        if term.series is not None and term.series.kind == "catch" and taped.settings.f == "estimated":
            precise = taped.spreads[term.series] < 0.8 * _EARLY_CATCH_SD
            if precise.any():
                factors[k] = (taped.spreads[term.series][precise].mean() / _EARLY_CATCH_SD) ** 2
    return factors
