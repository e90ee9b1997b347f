"""Fitting a production model with process error: where the search starts, which result is kept, and its errors."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production import laplace
from mse.estimation.production.defaults import FIRST_R, log_capacity_bounds
from mse.estimation.production.laplace import FIRST_INDEX, PER_INDEX, POWER, STATE, Q
from mse.estimation.production.process_model import ProcessModel
from mse.estimation.production.process_refits import MOST_STEPS, TOLERANCE, Block, descend_each, hold
from mse.estimation.production.results import CAPACITY, Details, R, Refits
from mse.fitting.convergence import FitStatus, Outcome, is_lightly_fished, scale_status
from mse.fitting.fisher_scoring import minimise
from mse.fitting.taped_fitter import TapedFitter
from mse.kernels.entries import entry

_FIRST_DEPLETION = 0.6
"""A cold start takes the indices to show this share of K, on average."""


class Solution(NamedTuple):
    x: Floats
    states: Floats
    outcome: Outcome
    is_overcaught: bool

    @property
    def status(self) -> FitStatus:
        """A fit that needs catches of more than there was is no answer."""
        status = self.outcome.status(TOLERANCE)
        return FitStatus.NOT_CONVERGED if status == FitStatus.CONVERGED and self.is_overcaught else status

    @property
    def rank(self) -> float:
        """Convergence breaks near ties only."""
        objective = self.outcome.objective
        return objective - 0.01 * (self.status == FitStatus.CONVERGED) if objective < math.inf else math.inf


class ProcessFitter(TapedFitter):
    """Holds one replicate's data at a time."""

    taped: ProcessModel

    def __init__(self, taped: ProcessModel, free: Bools) -> None:
        super().__init__(taped)
        self.free = free
        self.objective.observed[:] = taped.targets
        values, given = self.objective.values, taped.given.address
        values[given + laplace.ROOM] = taped.room
        values[given + laplace.INDICES] = len(taped.indices)
        self._work = work = laplace.work_at(values, given, taped.room)
        work.free[:] = free
        work.indices[:, laplace.TIME] = taped.times
        work.indices[:, laplace.WEIGHT] = [series.weight for series in taped.indices]
        work.data[:, laplace.GIVEN_SD, :-1] = taped.given_sd
        self._state_addresses = (work.stock[STATE].ctypes.data - values.ctypes.data) // values.itemsize
        self._phases = taped.table.by_phase(free)
        self._minimise_entry = entry(minimise, self.objective, self.search, 1, taped.table.start, free, 0.0, 0)

    def cold_start(self, catch: Floats, indices: Floats, start: Floats, is_set: Bools) -> Floats:
        """Of one replicate, whose indices are (index, year), with NaN where there is none."""
        self._hold(catch, np.log(indices), log_capacity_bounds(self.taped.table, catch))
        return self._completed(start, is_set, FIRST_R[0])

    def _hold(self, catch: Floats, log_indices: Floats, bounds: Floats) -> None:
        self.catch, self._log_indices = catch, log_indices
        self._states = self._work.stock[STATE, : catch.size + 1]
        hold(self._work, self.lower, self.upper, catch, log_indices, bounds)

    def _completed(self, start: Floats, is_set: Bools, r: float) -> Floats:
        """With what is not set filled in. At this K, MSY is a little more than the mean catch."""
        x = start.copy()
        x[R] = x[R] if is_set[R] else math.log(r)
        if not is_set[CAPACITY]:
            x[CAPACITY] = math.log(2 * self.catch.max() + 4 * self.catch.mean() / math.exp(x[R]))
        x = np.where(self.free, np.clip(x, self.lower, self.upper), x)
        self._states[:] = x[CAPACITY] + math.log(_FIRST_DEPLETION)
        return self._with_catchabilities(x, ~is_set)

    def _with_catchabilities(self, x: Floats, chosen: Bools) -> Floats:
        """Those that are chosen suit the states as they stand."""
        x = x.copy()
        for i, errors in enumerate(self._log_indices - self._log_predictions(x)):
            q = FIRST_INDEX + PER_INDEX * i + Q
            if chosen[q] and np.isfinite(errors).any():
                x[q] = np.clip(x[q] + np.nanmean(errors), self.lower[q], self.upper[q])
        return x

    def _log_predictions(self, x: Floats) -> Floats:
        own = self.taped.table.own(x)[FIRST_INDEX:].reshape(-1, PER_INDEX, 1)
        at_time = self._states[:-1] + self.taped.times[:, None] * np.diff(self._states)
        return np.log(own[:, Q]) + own[:, POWER] * at_time

    def _descend(self, x: Floats, free: Bools) -> Solution:
        """From the states as they stand."""
        outcome = self.minimise(x, free, TOLERANCE, MOST_STEPS)
        return Solution(x, self._states.copy(), outcome, self._work.head[laplace.OVERCAUGHT] > 0)

    def _from_cold(self, start: Floats, is_set: Bools, rivals: list[Solution]) -> Solution:
        """Through the phases, from several values of r if that has no start. Ends evaluated at the best."""
        for r in FIRST_R[:1] if is_set[R] else FIRST_R:
            x, steps = self._completed(start, is_set, r), 0
            for free in self._phases:
                found = self._descend(x, free)
                steps += found.outcome.iterations
            rivals = [*rivals, found._replace(outcome=found.outcome._replace(iterations=steps))]
        best = min(rivals, key=lambda one: one.rank)
        self._states[:] = best.states
        self.nll(best.x)
        return best

    def refit(self, catch: Floats, indices: Floats, chosen: Ints, fits: Refits) -> None:
        """Take the chosen replicates on from their `fits`; and from cold, unless that ends well inside the bounds."""
        table, years = self.taped.table, catch.shape[1]
        with np.errstate(divide="ignore"):
            log_indices, bounds = np.log(indices), log_capacity_bounds(table, catch)
        x, states = fits.x, _carried_on(np.log(fits.biomass[:, : years + 1]))
        outcomes = np.full((len(catch), 3), np.nan)
        block = Block(catch, log_indices, bounds, x, states, outcomes)
        warm = chosen[~np.isnan(x[chosen, CAPACITY])]
        descend_each(self.objective, self.search, self._minimise_entry, self._work, self.free, block, warm)
        objective, gradient, overcaught = outcomes.T
        is_done = np.isfinite(objective) & (gradient <= TOLERANCE) & (overcaught == 0)
        is_done &= ((bounds[:, 0] < x[:, CAPACITY]) & (x[:, CAPACITY] < bounds[:, 1])) | ~self.free[CAPACITY]
        is_done &= ((table.lower[R] < x[:, R]) & (x[:, R] < table.upper[R])) | ~self.free[R]
        fits.status[is_done] = FitStatus.CONVERGED
        for i in chosen[~is_done[chosen]].tolist():
            self._hold(catch[i], log_indices[i], bounds[i])
            tried = Solution(x[i], states[i], Outcome(objective[i], gradient[i], 0), overcaught[i] > 0)
            found = self._from_cold(table.start, table.start_is_set, [tried] * (i in warm))
            fits.status[i], x[i], states[i] = found.status, found.x, found.states
        fits.biomass[:, : years + 1] = np.exp(states)
        is_light = is_lightly_fished(catch[..., None], fits.biomass[:, :years, None])[:, 0]
        for i in chosen[(is_light & (fits.status == FitStatus.CONVERGED))[chosen]].tolist():
            self._hold(catch[i], log_indices[i], bounds[i])
            self._states[:] = states[i]
            fits.status[i] = self._scale_status(x[i])

    def _scale_status(self, x: Floats) -> FitStatus:
        def log_se() -> Floats:
            is_capacity = np.arange(x.size) == CAPACITY
            sizes = 1.0 * is_capacity[None]
            return self.error_of_scale(x, self.free, sizes, is_capacity, lambda: np.exp(self._states[-2:-1]))

        return scale_status(self.catch[:, None], np.exp(self._states[:-1, None]), log_se)

    def fit_in_full(self, catch: Floats, indices: Floats, start: Floats, is_set: Bools) -> Details:
        """One replicate, from cold."""
        self._hold(catch, np.log(indices), log_capacity_bounds(self.taped.table, catch))
        found, years, work = self._from_cold(start, is_set, []), self.catch.size, self._work
        status = self._scale_status(found.x) if found.status == FitStatus.CONVERGED else found.status
        x = self._with_catchabilities(found.x, ~self.taped.is_fitted)
        on_bound = self.free & self.on_bound(x)
        root, changes = self.uncertainty(x, self.free & ~on_bound, self._state_addresses + np.arange(years), noisy=True)
        biomass = np.exp(self._states[:-1])
        log_se = np.sqrt((changes**2).sum(axis=1) + work.inverse[:years, 0])
        predicted = self._log_predictions(x)
        sd, residuals = self._left_out(x, self._log_indices - predicted)
        return Details(
            status=status,
            outcome=found.outcome,
            x=x,
            on_bound=on_bound,
            root=root,
            nll=self._components(),
            biomass=biomass,
            biomass_se=biomass * log_se,
            predicted=np.exp(predicted),
            residuals=residuals,
            sd=sd,
            deviations=work.stock[laplace.DEVIATION, :years].copy(),
        )

    def _components(self) -> dict[str, float]:
        """That of the process holds the log-determinant."""
        found = self.components()
        of_indices = self._work.indices[:, laplace.NLL].tolist()
        nll = {series.key: own for series, own in zip(self.taped.indices, of_indices, strict=True)}
        nll["process"] = found.pop("likelihood") - sum(of_indices)
        del found["steering"]
        return nll | found

    def _left_out(self, x: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Each datum's sd, and its standardised distance from what the others predict."""
        own, years = self.taped.table.own(x)[FIRST_INDEX:].reshape(-1, PER_INDEX, 1), self.catch.size
        variance = (self.taped.given_sd[:, :years] + own[:, laplace.ADDED_SD]) ** 2 + own[:, laplace.ADDED_VARIANCE]
        late, inverse = self.taped.times[:, None], self._work.inverse[: years + 1]
        early = 1 - late
        of_state = early**2 * inverse[:-1, 0] + 2 * early * late * inverse[:-1, 1] + late**2 * inverse[1:, 0]
        of_prediction = own[:, POWER] ** 2 * of_state
        kept = 1 - self._work.data[:, laplace.PRECISION, :years] * of_prediction
        with np.errstate(all="ignore"):
            return np.sqrt(variance) + 0 * errors, errors / kept / np.sqrt(variance + of_prediction / kept)


def _carried_on(states: Floats) -> Floats:
    """(replicate, year), with each one's last value in place of the NaN after it."""
    last = np.isfinite(states).sum(axis=1, keepdims=True) - 1
    return np.where(np.isfinite(states), states, np.take_along_axis(states, last, axis=1))
