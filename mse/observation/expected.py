"""What each fleet and survey would see in a year, were there no sampling error."""

from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats
from mse.observation.data import AmountsAtAge, Composition, Series
from mse.observation.tally import tally
from mse.population import schedule
from mse.population.model import Model
from mse.population.parts import Fleet, Measure, Survey
from mse.population.quantity import Quantity, in_year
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

    def caught(self, fleet: int, per_fish: Floats) -> Floats:
        """(replicate, sex, age), from the fleet's part of an array like those of `Fishing`."""
        _, sexes, ages = self.model.axes.shape
        per_f = self._tally(self.year.exposed, per_fish, sexes * ages)
        return (self.year.f[:, fleet, None] * per_f).reshape(-1, sexes, ages)

    def total(self, fleet: int, per_fish: Floats) -> Floats:
        """The same, summed."""
        return self.year.f[:, fleet] * self._tally(self.year.exposed, per_fish, 1)[:, 0]

    def _sampled(self, fleet: int, reported: Floats | float) -> Floats:
        return self.caught(fleet, self.year.fishing.sampled[:, fleet] * reported)

    def catch(self, fleet: int, reported: Floats | None) -> Floats:
        """As the fleet's data count it. `reported` is the share that is seen of each age, (replicate, 1, 1, age)."""
        if reported is None and self.model.fleets[fleet].data == self.model.tac:
            return self.year.catch[:, fleet]
        return self.total(fleet, self.year.fishing.recorded[:, fleet] * (1.0 if reported is None else reported))

    def catch_at_age(self, series: AmountsAtAge, fleet: int, reported: Floats | None) -> Floats:
        """Numbers (replicate, age) as they are counted and reported."""
        numbers = self._sampled(fleet, 1.0 if reported is None else reported).sum(axis=1)
        return series.pooled(numbers) / in_year(self.model.evaluate(series.scale), self.t)[:, 0, 0]

    def _surveyed(self, survey: Survey, per_fish: Floats, n: int) -> Floats:
        """As `_tally`, of the fish that are alive and available at the survey's time."""
        per_fish = per_fish * self._available(survey) if survey.selectivity_of else per_fish
        if survey.at_spawning:
            return self._tally(self.year.numbers, per_fish * self._survival(survey), n)
        return self._tally(self.year.numbers, per_fish, n, (survey.m_before, survey.f_before))

    def _survival(self, survey: Survey) -> Floats:
        life = self.year.life
        m_before = life.m_before if survey.at_spawning else survey.m_before
        f_before = life.f_before if survey.at_spawning else survey.f_before
        return np.exp(-m_before * life.m - f_before * (self.year.z - life.m))

    def _available(self, survey: Survey) -> Floats | float:
        """For an index of exploitable fish, a fleet's share of its F at each age."""
        if survey.selectivity_of is None:
            return 1.0
        dead = self.year.fishing.dead[:, self.model.fleet_names.index(survey.selectivity_of)]
        return dead / np.maximum(dead.sum(axis=-1, keepdims=True), 1e-300)

    def index(self, series: Series, survey: Survey) -> Floats:
        """(replicate,), or (replicate, age) with NaN at the ages that the survey does not count."""
        model = self.model
        amount = schedule.sighting(model, survey, self.t, self.length).amount
        if isinstance(series, AmountsAtAge):
            seen = series.pooled(self._surveyed(survey, amount, len(model.axes.ages)))
        else:
            seen = self._surveyed(survey, amount, 1)
        q, power = (in_year(model.evaluate(x), self.t)[:, 0, 0] for x in (survey.catchability, survey.power))
        index = q * (seen if (power == 1).all() else seen**power)
        return index if isinstance(series, AmountsAtAge) else index[:, 0]

    def composition(self, series: Composition, gear: Fleet | Survey, reported: Floats | None) -> Floats:
        """Numbers (replicate, sex or 1, bin) by read age or by length."""
        _, sexes, ages = self.model.axes.shape
        seen = 1.0 if reported is None else reported
        if series.kind == "lengths":
            numbers = self._by_length(gear, seen)
        elif isinstance(gear, Fleet):
            numbers = self._sampled(self.model.fleets.index(gear), seen)
        else:
            selected = schedule.sighting(self.model, gear, self.t, self.length).selected
            numbers = self._surveyed(gear, selected, sexes * ages).reshape(-1, sexes, ages)
        if not series.by_sex and sexes > 1:
            numbers = numbers.sum(axis=1, keepdims=True)
        return numbers if series.ageing_error is None else (numbers[..., None, :] @ series.ageing_error)[..., 0, :]

    def _by_length(self, gear: Fleet | Survey, reported: Floats | float) -> Floats:
        year, mean = self.year, schedule.Averager(self.model, self.t, self.length, gear)

        def selected(met: Floats, *factors: Quantity) -> Floats:
            by_age, by_bin = mean.split(gear.selectivity, *factors)
            numbers = ((met * by_age)[..., None, :] @ mean.key)[..., 0, :]
            return (numbers if by_bin is None else numbers * by_bin).sum(axis=1)

        if isinstance(gear, Survey):
            return selected(year.numbers * self._survival(gear) * self._available(gear))
        met = year.exposed * year.f[:, self.model.fleets.index(gear), None, None, None] * reported
        landed = selected(met, gear.retention)
        factors = gear.discard_factors(Measure(gear.data.counts, "numbers"))
        if factors is None:
            return landed
        return landed + np.maximum(selected(met, *factors) - selected(met, gear.retention, *factors), 0.0)
