"""Fits of one blueprint, a replicate at a time: starting values, phases and second attempts."""

import math

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.blueprint import Blueprint
from mse.estimation.catch_at_age.cases import CLOSED, Cases
from mse.estimation.catch_at_age.objective import evaluate
from mse.estimation.catch_at_age.scoring import CLOSED_FORM
from mse.estimation.catch_at_age.search import Outcome, match_catch, minimise, new_search
from mse.estimation.interface import FitStatus

_NO_GRADIENT = np.zeros(0)
_SIZE_STEP = 0.5
_EARLY_PHASE = (0.1, 40)  # the gradient tolerance and the most steps


class Fitter:
    """Holds one replicate's data at a time. Parameters x are on the search scale, for all the blueprint's years."""

    def __init__(self, plan: Blueprint) -> None:
        self.plan, self.objective, self.search = plan, plan.new_objective(), new_search(plan.lower, plan.upper)
        self.is_f = np.isin(np.arange(plan.start.size), plan.fleets[..., 0])
        natural_mortality = (
            float(plan.model.evaluate(plan.model.biology.natural_mortality).mean())
            if not plan.model.biology.natural_mortality.by_length
            else 0.2
        )
        self._usual_f = math.log(natural_mortality / plan.model.fleet_areas.sum(axis=0).max())
        self._catchabilities = _estimated_catchabilities(plan)

    def load(self, cases: Cases, replicate: int, years: int) -> None:
        self.years, self.free, self.closed = years, cases.free[replicate].copy(), cases.closed[replicate]
        self.objective.observed[:] = cases.observed[replicate]
        first = self.plan.catches.address
        self.objective.values[first : first + cases.catches.shape[1]] = cases.catches[replicate]

    def nll(self, x: Floats) -> float:
        """The objective, or infinity where it has no value. Results are left in `objective.values`."""
        found = evaluate(self.objective, self.years, x, _NO_GRADIENT)
        return found if math.isfinite(found) else math.inf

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
        second = self._in_phases(other, np.where(self.is_f | (self.plan.size_exponents != 0), 0, self.plan.phases))
        if self.status(second) == FitStatus.CONVERGED or not outcome.nll <= second.nll:
            x, outcome = other, second
        self.nll(x)
        return x, outcome

    def _in_phases(self, x: Floats, phases: np.ndarray) -> Outcome:
        early = [
            self.minimise(x, self.free & (phases <= phase), True)
            for phase in sorted(set(phases[self.free].tolist()))[:-1]
        ]
        last = self.minimise(x, self.free)
        steps, informations = (sum(outcome[i] for outcome in (*early, last)) for i in (2, 3))
        return last._replace(iterations=int(steps), informations=int(informations))

    def cold_start(self, start: Floats, is_set: Bools, larger: float = 0.0) -> Floats:
        """`start`, with the stock's size, F and q found from the data where they are not set."""
        x, adjustable = np.where(self.closed, CLOSED, start), self.free & ~is_set
        sizes = self.plan.size_exponents * adjustable
        if not sizes.any() or (is_set & (self.plan.size_exponents != 0))[self.plan.size_exponents.nonzero()[0][0]]:
            return self._matched(x, adjustable)[1]
        tried = {}

        def attempt(step: int) -> float:
            if step not in tried:
                tried[step] = self._matched(x + sizes * (centre + step * _SIZE_STEP), adjustable)
            return tried[step][0]

        centre, best = self._size_from_catch(x, adjustable), 1
        direction = 1 if attempt(2) < attempt(1) or attempt(1) == math.inf else -1
        while abs(best) < 12 and (attempt(best + direction) < attempt(best) - 1 or attempt(best) == math.inf):
            best += direction
        if larger:
            return self._matched(x + sizes * (centre + best * _SIZE_STEP + larger), adjustable)[1]
        found = [tried[best]] if best in tried else []
        if abs(centre) < 5:  # otherwise the scenario's own size is no contender
            found.append(self._matched(x, adjustable))
        return min(found or tried.values(), key=lambda pair: pair[0])[1]

    def _size_from_catch(self, x: Floats, adjustable: Bools) -> float:
        """The log of the factor on the stock's size at which an F equal to M would take about the whole catch."""
        fleets, values = self.plan.fleets[: self.years], self.objective.values
        observed = self.objective.observed[fleets[..., 1]]
        if self.plan.settings.f == "solved":  # a catch of zero leaves the stock unfished
            first, count = self.plan.catches.address + fleets.shape[1], observed.size
            catches, values[first : first + count] = values[first : first + count].copy(), 0.0
            self.nll(np.where(self.is_f & adjustable, CLOSED, x))
            values[first : first + count] = catches
            taken = (
                0.5
                * math.exp(self._usual_f)
                * fleets.shape[1]
                * values[self.plan.reports["ssb"][: self.years]].mean(axis=1).sum()
            )
        else:
            self.nll(np.where(self.is_f & adjustable, self._usual_f, x))
            taken = values[fleets[..., 2]][observed > 0].sum()
        return math.log(np.nansum(observed) / taken) if 0 < taken < math.inf else 0.0

    def _matched(self, x: Floats, adjustable: Bools) -> tuple[float, Floats]:
        """A point within bounds, with F and q set to suit the data, and the objective there."""
        x = np.where(self.free, np.clip(x, self.plan.lower, self.plan.upper), x)
        match_catch(self.objective, self.search, self.plan.fleets, 0, self.years, x, adjustable)
        nll = self.nll(x)
        for position, rows, addresses in self._catchabilities:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.log(self.objective.observed[rows] / self.objective.values[addresses])
            if adjustable[position] and np.isfinite(ratios).any():
                wanted = x[position] + ratios[np.isfinite(ratios)].mean()
                x[position] = min(max(wanted, self.plan.lower[position]), self.plan.upper[position])
                nll = self.nll(x)
        return nll, x

    def closed_forms(self) -> Floats:
        return self.objective.terms.totals[:, CLOSED_FORM]


def _estimated_catchabilities(plan: Blueprint) -> list[tuple[int, list[int], list[int]]]:
    """Each q that is a parameter, with the rows of its index and the addresses of their predictions."""
    found = []
    for survey in plan.model.surveys:
        for leaf, _ in survey.catchability.leaves():
            position = plan.positions.get(leaf.key, plan.positions.get(f"{leaf.key}.times"))
            if position is not None and (needs := plan.unknowns[position].needs) is not None:
                terms = [term for term in plan.terms if term.series in needs.series]
                pairs = [
                    (t.first_row + i, s.predicted.address)
                    for t in terms
                    for i, s in enumerate(t.samples)
                    if needs.years[s.year]
                ]
                found.append((position, [row for row, _ in pairs], [address for _, address in pairs]))
    return found
