"""What each fleet and survey would see in a year, were there no sampling error."""

from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats
from mse.observation.data import Composition, Series
from mse.observation.tally import tally
from mse.population import schedule
from mse.population.model import Model
from mse.population.parts import Fleet, Survey
from mse.population.quantity import in_year
from mse.population.step import Year


@dataclass(frozen=True, eq=False)
class Scene:
    """One year of the truth, as samplers meet it."""

    model: Model
    t: int
    year: Year
    length: Floats | None

    def _tally(self, numbers: Floats, per_fish: Floats, n: int, before: tuple[float, float] = (0.0, 0.0)) -> Floats:
        numbers, m, z, per_fish = (
            np.ascontiguousarray(a).reshape(len(a), -1) for a in (numbers, self.year.life.m, self.year.z, per_fish)
        )
        return tally(numbers, m, z, float(before[0]), float(before[1]), per_fish, n)

    def landed(self, fleet: int, reported: Floats | float = 1.0) -> Floats:
        """Numbers (replicate, sex, age)."""
        _, sexes, ages = self.model.axes.shape
        per_f = self._tally(self.year.exposed, self.year.fishing.landed[:, fleet] * reported, sexes * ages)
        return (self.year.f[:, fleet, None] * per_f).reshape(-1, sexes, ages)

    def catch(self, fleet: int, reported: Floats | None) -> Floats:
        """`reported` is the share that is seen of each age, (replicate, 1, 1, age)."""
        if reported is None:
            return self.year.catch[:, fleet]
        weight = self.year.fishing.landed_weight[:, fleet] * reported
        return self.year.f[:, fleet] * self._tally(self.year.exposed, weight, 1)[:, 0]

    def index(self, series: Series, survey: Survey) -> Floats:
        """(replicate,), or (replicate, age) with NaN at the ages that the survey does not select."""
        model, by_age = self.model, series.kind == "index_at_age"
        amount = schedule.sighting(model, survey, self.t, self.length).amount
        n = len(model.axes.ages) if by_age else 1
        seen = self._tally(self.year.numbers, amount, n, (survey.m_before, survey.f_before))
        q, power = (in_year(model.evaluate(x), self.t)[:, 0, 0] for x in (survey.catchability, survey.power))
        index = q * (seen if (power == 1).all() else seen**power)
        return np.where(survey.selected_ages, index, np.nan) if by_age else index[:, 0]

    def composition(self, series: Composition, gear: Fleet | Survey, reported: Floats | None) -> Floats:
        """Numbers (replicate, sex or 1, bin) by read age or by length."""
        year, (_, sexes, ages) = self.year, self.model.axes.shape
        seen = 1.0 if reported is None else reported
        if series.kind == "lengths":
            numbers = self._by_length(gear, seen)
        elif isinstance(gear, Fleet):
            numbers = self.landed(self.model.fleets.index(gear), seen)
        else:
            selected = schedule.sighting(self.model, gear, self.t, self.length).selected
            numbers = self._tally(year.numbers, selected, sexes * ages, (gear.m_before, gear.f_before))
            numbers = numbers.reshape(-1, sexes, ages)
        if not series.by_sex and sexes > 1:
            numbers = numbers.sum(axis=1, keepdims=True)
        return numbers if series.ageing_error is None else (numbers[..., None, :] @ series.ageing_error)[..., 0, :]

    def _by_length(self, gear: Fleet | Survey, reported: Floats | float) -> Floats:
        year, mean = self.year, schedule.Averager(self.model, self.t, self.length, gear)
        if isinstance(gear, Fleet):
            by_age, by_bin = mean.split(gear.selectivity, gear.retention)
            met = year.exposed * year.f[:, self.model.fleets.index(gear), None, None, None] * reported
        else:
            by_age, by_bin = mean.split(gear.selectivity)
            met = year.numbers * np.exp(-gear.m_before * year.life.m - gear.f_before * (year.z - year.life.m))
        numbers = ((met * by_age)[..., None, :] @ mean.key)[..., 0, :]
        return (numbers if by_bin is None else numbers * by_bin).sum(axis=1)
