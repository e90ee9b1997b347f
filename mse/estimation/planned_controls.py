"""What a forecast assumes of the controls besides the TAC."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mse.base.types import Ints
from mse.population.dynamics import Population
from mse.population.effort import Effort, ReferenceF
from mse.population.model import Model
from mse.population.reference import ReferencePoints
from mse.population.regulations import Regulations, regulated


class PlannedControls(NamedTuple):
    regulations: Regulations
    effort: Mapping[int, Effort]
    """By calendar year, as multiples of the mean F in `effort_years`. A year without controls is left out."""
    effort_years: Ints

    def pooled(self, members: Sequence[Sequence[int]]) -> "PlannedControls":
        """For an assessment whose fleets each stand for some of the operating model's."""
        effort = {year: own.pooled(members) for year, own in self.effort.items()}
        return self._replace(regulations=self.regulations.pooled(members), effort=effort)

    def imposer(self, model: Model, reference: ReferencePoints) -> Callable[[Population], Population]:
        """A function that puts a population of `model` under its year's controls. It knows nothing of creep."""
        past_f = reference.past_f
        years = np.clip(self.effort_years - model.axes.years[0], 0, past_f.shape[1] - 1)
        reference_f = ReferenceF(model, past_f, years)
        under_regulations = regulated(model, self.regulations)

        def impose(population: Population) -> Population:
            effort = self.effort.get(int(model.axes.years[population.t]))
            if effort is not None:
                effort = effort.times(reference_f.in_year(population.t)) if effort.binds else None
            return replace(population, model=under_regulations, effort=effort)

        return impose

    def reference(self, usual: ReferencePoints, year: int) -> ReferencePoints:
        """Reference points if that year's size limits and closures held for ever."""
        return usual.under(regulated(usual.model, self.regulations.as_in(year)), self.effort[year].is_open)
