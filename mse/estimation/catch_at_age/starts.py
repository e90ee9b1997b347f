"""Starting values from the data: the size of the stock, each year's F, and catchability."""

import math
from functools import cache

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.blueprint import Blueprint
from mse.estimation.catch_at_age.cases import CLOSED
from mse.estimation.catch_at_age.objective import Objective, evaluate
from mse.estimation.catch_at_age.search import Search, match_catch
from mse.population import schedule

_NO_GRADIENT = np.zeros(0)
_SIZE_STEP, _MOST_SIZE_STEPS = 0.5, 12
_PLAUSIBLE = 5.0  # a scenario's own size is tried if its log is within this of the one that the catch suggests


def value_at(objective: Objective, years: int, x: Floats) -> float:
    """The objective, or infinity where it has no value."""
    found = evaluate(objective, 0, years, x, _NO_GRADIENT)
    return found if math.isfinite(found) else math.inf


class Starts:
    """Works on whichever replicate's data the objective holds. Sizes are logs of factors on the starting size."""

    def __init__(self, plan: Blueprint, objective: Objective, search: Search) -> None:
        self.plan, self.objective, self.search = plan, objective, search
        self._m = float(schedule.life(plan.model, 0).m.mean())
        self._catchabilities = _estimated_catchabilities(plan)

    def find(self, x: Floats, free: Bools, is_set: Bools, years: int, larger: float) -> Floats:
        """The best point along a line of sizes, or one whose size is `larger` than that."""
        adjustable, exponents = free & ~is_set, self.plan.size_exponents

        @cache
        def at(size: float) -> tuple[float, Floats]:
            moved = np.clip(x + exponents * adjustable * size, self.plan.lower, self.plan.upper)
            return self._matched(np.where(free, moved, x), adjustable, years)

        if not adjustable[np.flatnonzero(exponents)[0]]:
            return at(0.0)[1]
        suggested, best = self._size_from_catch(x, adjustable, years), 1

        def nll(step: int) -> float:
            return at(suggested + step * _SIZE_STEP)[0]

        direction = 1 if nll(2) < nll(1) or nll(1) == math.inf else -1
        while abs(best) < _MOST_SIZE_STEPS and (nll(best + direction) < nll(best) - 1 or nll(best) == math.inf):
            best += direction
        sizes = [suggested + best * _SIZE_STEP + larger, *([0.0] if abs(suggested) < _PLAUSIBLE and not larger else [])]
        return min(map(at, sizes), key=lambda found: found[0])[1]

    def _size_from_catch(self, x: Floats, adjustable: Bools, years: int) -> float:
        """The size at which an F equal to M would take about the whole catch."""
        plan, fleets, values = self.plan, self.plan.fleets[:years], self.objective.values
        catch, f = self.objective.observed[fleets[..., 1]], plan.is_f & adjustable
        if plan.settings.f == "solved":  # F cannot be set, so half the unfished SSB stands for what it would act on
            targets = values[plan.catches.address + fleets.shape[1] :][: catch.size]
            kept, targets[:] = targets.copy(), 0.0
            value_at(self.objective, years, np.where(f, CLOSED, x))
            taken, targets[:] = self._m * values[plan.reports["ssb"][:years]].sum() / 2, kept
        else:
            each = self._m / plan.model.fleet_areas.sum(axis=0).max()
            value_at(self.objective, years, np.where(f, math.log(each), x))
            taken = values[fleets[..., 2]][catch > 0].sum()
        return math.log(np.nansum(catch) / taken) if 0 < taken < math.inf else 0.0

    def _matched(self, x: Floats, adjustable: Bools, years: int) -> tuple[float, Floats]:
        """The objective and the point, once F and q suit the data."""
        match_catch(self.objective, self.search, self.plan.fleets, 0, years, x, adjustable)
        nll = value_at(self.objective, years, x)
        for position, rows, addresses in self._catchabilities:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.log(self.objective.observed[rows] / self.objective.values[addresses])
            if adjustable[position] and np.isfinite(ratios).any():
                wanted = x[position] + ratios[np.isfinite(ratios)].mean()
                x[position] = min(max(wanted, self.plan.lower[position]), self.plan.upper[position])
                nll = value_at(self.objective, years, x)
        return nll, x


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
