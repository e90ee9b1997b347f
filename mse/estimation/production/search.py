"""Where the production model's search starts, and which of its results is kept."""

import numpy as np

from mse.base.types import Floats
from mse.estimation.production.objective import CAPACITY, NO_ANCHOR, Problem, R, Result, evaluate, new_result
from mse.estimation.production.scoring import Outcome, Space, minimise, solve_capacity

FIRST_R = (0.3, 0.08, 0.8)
_LAST_BIOMASS = 3.0 ** np.arange(4, -3, -1)
"""Tried at a cold start, as multiples of the largest catch."""
_FAILED = Outcome(np.inf, False, 0, np.nan)


class Search:
    """For one replicate's data. Each method changes `theta` in place."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space
        self._at, self._work = (new_result(problem.catch.size, problem.weight.size) for _ in range(2))

    def evaluate(self, theta: Floats, anchor: int = NO_ANCHOR) -> Result:
        """Valid until the next call. Biomass and components are NaN if the objective is not finite."""
        if not np.isfinite(evaluate(self.problem, theta, self.space.solved, anchor, self._at)):
            self._at.biomass[:] = self._at.components[:] = np.nan
        return self._at

    def complete(self, theta: Floats, r: float = FIRST_R[0]) -> None:
        """Fill in what is NaN. K is the best of those that leave a series of sizes of stock at the end."""
        catch, space = self.problem.catch, self.space
        if np.isnan(theta[R]):
            theta[R] = np.clip(r, space.lower[R], space.upper[R])
        if np.isnan(theta[CAPACITY]):
            tried, capacity = {np.inf: space.upper[CAPACITY]}, space.upper[CAPACITY]
            for biomass in _LAST_BIOMASS * catch.max():
                trial = theta.copy()
                trial[CAPACITY] = capacity
                solve_capacity(catch, space, catch.size, biomass, trial, self._work)
                capacity = trial[CAPACITY]
                tried.setdefault(evaluate(self.problem, trial, space.solved, NO_ANCHOR, self._work), capacity)
            theta[CAPACITY] = tried[min(tried)]
        self.evaluate(theta)

    def descend(self, theta: Floats, phase: int) -> Outcome:
        np.clip(theta, self.space.lower, self.space.upper, out=theta, where=self.space.phase > 0)
        if np.isnan(self.evaluate(theta).biomass[0]):
            return _FAILED
        return minimise(self.problem, self.space, phase, theta, self._at, self._work)

    def from_cold(self, theta: Floats) -> Outcome:
        """Run the phases. Where r has no start, try several and keep the best."""
        given, best = theta.copy(), None
        for r in FIRST_R if np.isnan(given[R]) else FIRST_R[:1]:
            trial = given.copy()
            self.complete(trial, r)
            for phase in sorted(set(self.space.phase.tolist()) - {0}) or [1]:
                outcome = self.descend(trial, phase)
            if best is None or _better(outcome, best):
                best, theta[:] = outcome, trial
        return best or _FAILED

    def from_last(self, theta: Floats, cold: Floats) -> Outcome:
        """Start from the last solution, if any; unless that ends well inside the bounds, from `cold` as well."""
        space = self.space
        warm = _FAILED if np.isnan(theta[CAPACITY]) else self.descend(theta, int(space.phase.max()))
        inside = all(space.phase[j] == 0 or space.lower[j] < theta[j] < space.upper[j] for j in (CAPACITY, R))
        if warm.converged and inside:
            return warm
        trial = cold.copy()
        fresh = self.from_cold(trial)
        if _better(warm, fresh):
            return warm
        theta[:] = trial
        return fresh


def _better(one: Outcome, other: Outcome) -> bool:
    """Convergence breaks near ties only: a clearly worse fit is not an answer just because its search ended."""
    return one.objective - 0.01 * one.converged < other.objective - 0.01 * other.converged
