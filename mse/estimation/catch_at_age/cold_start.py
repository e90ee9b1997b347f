"""Starting values from the data: the size of the stock, each year's F, and catchability."""

import math
from functools import cache

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.estimation.catch_at_age.refits import match_catch
from mse.fitting.parameters import LOG_OF_ZERO
from mse.fitting.taped_fitter import TapedFitter
from mse.population import schedule

_SIZE_STEP, _MOST_SIZE_STEPS = 0.5, 12
_PLAUSIBLE = 5.0  # a scenario's own size is tried if its log is within this of the one that the catch suggests


class ColdStart:
    """Works on whichever replicate's data the fitter holds. Sizes are logs of factors on the starting size."""

    def __init__(self, taped: AgeModel, fitter: TapedFitter) -> None:
        self.taped = taped
        self.fitter = fitter
        self.objective = fitter.objective
        self._m = float(schedule.life(taped.model, 0).m.mean()) * taped.model.axes.seasons
        self._catchabilities = _estimated_catchabilities(taped)

    def find(self, x: Floats, free: Bools, is_set: Bools, larger: float) -> Floats:
        """The best point along a line of sizes, or one whose size is `larger` than that."""
        adjustable, exponents = free & ~is_set, self.taped.size_exponents

        @cache
        def at(size: float) -> tuple[float, Floats]:
            moved = np.clip(x + exponents * adjustable * size, self.fitter.lower, self.fitter.upper)
            return self._matched(np.where(free, moved, x), adjustable)

        if not adjustable[np.flatnonzero(exponents)[0]]:
            return at(0.0)[1]
        suggested, best = self._size_from_catch(x, adjustable), 1

        def nll(step: int) -> float:
            return at(suggested + step * _SIZE_STEP)[0]

        direction = 1 if nll(2) < nll(1) or nll(1) == math.inf else -1
        while abs(best) < _MOST_SIZE_STEPS and (nll(best + direction) < nll(best) - 1 or nll(best) == math.inf):
            best += direction
        sizes = [suggested + best * _SIZE_STEP + larger, *([0.0] if abs(suggested) < _PLAUSIBLE and not larger else [])]
        return min(map(at, sizes), key=lambda found: found[0])[1]

    def _size_from_catch(self, x: Floats, adjustable: Bools) -> float:
        """The size at which an F equal to M would take about the whole catch."""
        taped, years, values = self.taped, self.fitter.years, self.objective.values
        fleets = taped.fleets[:years]
        weights = taped.catch_weights[[column.fleet for column in taped.columns]]
        catch = self.objective.observed[fleets[..., 1]] * weights
        f = taped.is_f & adjustable
        if taped.settings.f == "solved":  # F cannot be set, so half the unfished SSB stands for what it would act on
            targets = values[taped.catches.address + fleets.shape[1] :][: catch.size]
            kept, targets[:] = targets.copy(), 0.0
            self.fitter.nll(np.where(f, LOG_OF_ZERO, x))
            taken, targets[:] = self._m * values[taped.reports["ssb"][:years]].sum() / 2, kept
        else:
            each = self._m / taped.model.fleet_areas.sum(axis=0).max()
            each *= len(taped.model.fleets) / len(taped.columns)
            self.fitter.nll(np.where(f, math.log(each), x))
            taken = (values[fleets[..., 2]] * weights)[catch > 0].sum()
        return math.log(np.nansum(catch) / taken) if 0 < taken < math.inf else 0.0

    def _matched(self, x: Floats, adjustable: Bools) -> tuple[float, Floats]:
        """The objective and the point, once F and q suit the data."""
        match_catch(self.objective, self.fitter.search, self.taped.fleets, 0, self.fitter.years, x, adjustable)
        nll = self.fitter.nll(x)
        for position, rows, addresses in self._catchabilities:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.log(self.objective.observed[rows] / self.objective.values[addresses])
            if adjustable[position] and np.isfinite(ratios).any():
                wanted = x[position] + ratios[np.isfinite(ratios)].mean()
                x[position] = min(max(wanted, self.fitter.lower[position]), self.fitter.upper[position])
                nll = self.fitter.nll(x)
        return nll, x


def _estimated_catchabilities(taped: AgeModel) -> list[tuple[int, list[int], list[int]]]:
    """Each q that is a parameter, with the rows of its index and the addresses of their predictions."""
    found = []
    leaves = [leaf for survey in taped.model.surveys for leaf, _ in survey.catchability.leaves()]
    names = {name for leaf in leaves for name in (leaf.key, f"{leaf.key}.times", f"{leaf.key}.base")}
    for needs, positions in taped.needs.items():
        for position in (i for i in positions if taped.table.parameters[i].name in names):
            terms = [term for term in taped.terms if term.series in needs.series]
            used = [(term, i) for term in terms for i in np.flatnonzero(needs.years[term.years]).tolist()]
            rows = [term.first_row + i for term, i in used]
            found.append((position, rows, [term.samples[i].predicted.address for term, i in used]))
    return found
