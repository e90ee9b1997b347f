"""Fitting a production model with process error: where the search starts, which result is kept, and its errors."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production import laplace
from mse.estimation.production.defaults import FIRST_R, log_capacity_bounds
from mse.estimation.production.laplace import FIRST_INDEX, PER_INDEX, POWER, STATE, Q
from mse.estimation.production.process_model import ProcessModel
from mse.estimation.production.results import CAPACITY, Details, R, Refits
from mse.fitting.convergence import FitStatus, Outcome, is_lightly_fished, scale_status
from mse.fitting.taped_fitter import TapedFitter

TOLERANCE = 1e-4
_MOST_STEPS = 200
_FIRST_DEPLETION = 0.6
"""A cold start takes the indices to show this share of K, on average."""


class Solution(NamedTuple):
    x: Floats
    states: Floats
    outcome: Outcome
    status: FitStatus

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

    def load(self, catch: Floats, indices: Floats) -> None:
        """Indices are (index, year), with NaN where there is none."""
        self._hold(catch, np.log(indices), log_capacity_bounds(self.taped.table, catch))

    def _hold(self, catch: Floats, log_indices: Floats, bounds: Floats) -> None:
        self.catch, self._log_indices = catch, log_indices
        self._states = self._work.stock[STATE, : catch.size + 1]
        self._work.head[laplace.STATES] = catch.size + 1
        self._work.stock[laplace.CATCH, : catch.size] = catch
        self._work.data[:, laplace.LOG_INDEX, : catch.size] = log_indices
        self.lower[CAPACITY], self.upper[CAPACITY] = bounds.tolist()

    def completed(self, start: Floats, is_set: Bools, r: float = FIRST_R[0]) -> Floats:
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

    def descend(self, x: Floats, free: Bools) -> Solution:
        """From the states as they stand. A fit that needs catches of more than there was is no answer."""
        outcome = self.minimise(x, free, TOLERANCE, _MOST_STEPS)
        status = outcome.status(TOLERANCE)
        if status == FitStatus.CONVERGED and self._work.head[laplace.OVERCAUGHT]:
            status = FitStatus.NOT_CONVERGED
        return Solution(x, self._states.copy(), outcome, status)

    def _from_cold(self, start: Floats, is_set: Bools, rivals: list[Solution]) -> Solution:
        """Through the phases, from several values of r if that has no start. Ends evaluated at the best."""
        for r in FIRST_R[:1] if is_set[R] else FIRST_R:
            x, steps = self.completed(start, is_set, r), 0
            for free in self._phases:
                found = self.descend(x, free)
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
            log_indices, bounds, states = np.log(indices), log_capacity_bounds(table, catch), np.log(fits.biomass)
        states[chosen, : years + 1] = _carried_on(states[chosen, : years + 1])
        starts = fits.x.copy()
        if self.free[CAPACITY]:
            starts[:, CAPACITY] = np.clip(starts[:, CAPACITY], *bounds.T)
        for i in chosen.tolist():
            self._hold(catch[i], log_indices[i], bounds[i])
            tried = []
            if not math.isnan(starts[i, CAPACITY]):
                self._states[:] = states[i, : years + 1]
                tried.append(self.descend(starts[i], self.free))
            is_done = tried and self._is_inside(tried[0])
            found = tried[0] if is_done else self._from_cold(table.start, table.start_is_set, tried)
            fits.status[i], fits.x[i], states[i, : years + 1] = found.status, found.x, found.states
        fits.biomass[:] = np.exp(states)
        is_light = is_lightly_fished(catch[..., None], fits.biomass[:, :years, None])[:, 0]
        for i in chosen[(is_light & (fits.status == FitStatus.CONVERGED))[chosen]].tolist():
            self._hold(catch[i], log_indices[i], bounds[i])
            self._states[:] = states[i, : years + 1]
            fits.status[i] = self._scale_status(fits.x[i])

    def _is_inside(self, found: Solution) -> bool:
        is_held = (self.free[i] and not self.lower[i] < found.x[i] < self.upper[i] for i in (CAPACITY, R))
        return found.status == FitStatus.CONVERGED and not any(is_held)

    def _scale_status(self, x: Floats) -> FitStatus:
        def log_se() -> Floats:
            is_capacity = np.arange(x.size) == CAPACITY
            sizes = 1.0 * is_capacity[None]
            return self.error_of_scale(x, self.free, sizes, is_capacity, lambda: np.exp(self._states[-2:-1]))

        return scale_status(self.catch[:, None], np.exp(self._states[:-1, None]), log_se)

    def fit_in_full(self, start: Floats, is_set: Bools) -> Details:
        found, years, work = self._from_cold(start, is_set, []), self.catch.size, self._work
        status = self._scale_status(found.x) if found.status == FitStatus.CONVERGED else found.status
        x = self._with_catchabilities(found.x, ~self.taped.is_fitted)
        on_bound = self.free & self.on_bound(x)
        root, changes = self.uncertainty(x, self.free & ~on_bound, self._state_addresses + np.arange(years), noisy=True)
        biomass = np.exp(self._states[:-1])
        log_se = np.sqrt((changes**2).sum(axis=1) + work.inverse[:years, 1])
        predicted = self._log_predictions(x)
        sd, residuals = self._left_out(x, self._log_indices - predicted)
        deviations = work.stock[laplace.DEVIATION, :years].copy()
        return Details(
            status, found.outcome, x, on_bound, root, self._components(), biomass, biomass * log_se,
            np.exp(predicted), residuals, sd, deviations,
        )  # fmt: skip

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
        of_state = early**2 * inverse[:-1, 1] + 2 * early * late * inverse[:-1, 2] + late**2 * inverse[1:, 1]
        of_prediction = own[:, POWER] ** 2 * of_state
        kept = 1 - self._work.data[:, laplace.PRECISION, :years] * of_prediction
        with np.errstate(all="ignore"):
            return np.sqrt(variance) + 0 * errors, errors / kept / np.sqrt(variance + of_prediction / kept)


def _carried_on(states: Floats) -> Floats:
    """(replicate, year), with each one's last value in place of the NaN after it."""
    last = np.isfinite(states).sum(axis=1, keepdims=True) - 1
    return np.where(np.isfinite(states), states, np.take_along_axis(states, last, axis=1))
