"""What each fleet and survey would see in a year, were there no sampling error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mse.base.types import Floats
from mse.observation.data import AmountsAtAge, Series
from mse.observation.selection import Visit
from mse.observation.tally import tally
from mse.population import schedule
from mse.population.model import Model
from mse.population.parts import Fleet, Measure, Survey
from mse.population.quantity import in_year
from mse.population.seasons import seasons_of, survey_seasons
from mse.population.step import Year


@dataclass(frozen=True, eq=False)
class Scene:
    """One year of the truth, or one of its seasons, as samplers meet it."""

    model: Model
    t: int
    year: Year
    length: Floats | None

    @cached_property
    def _seasons(self) -> dict[int, "Scene"]:
        return {}

    def in_season(self, s: int) -> "Scene":
        """Its `Year` is that season's, as far as samplers read it."""
        if s not in self._seasons:
            year, within = self.year, self.year.seasons
            assert within is not None
            numbers, z, exposed = (self._part(values, s) for values in (within.numbers, year.z, year.exposed))
            life = schedule.Life._make([*(self._part(values, s) for values in year.life[:-1]), year.life.moves])
            fishing = schedule.Fishing._make([*(self._part(own, s) for own in year.fishing[:-2]), *year.fishing[-2:]])
            year = year._replace(numbers=numbers, z=z, exposed=exposed, life=life, fishing=fishing, seasons=None)
            year = year._replace(f=within.f[:, s], catch=within.catch[:, s])
            self._seasons[s] = Scene(seasons_of(self.model)[s], self.t, year, self.length)
        return self._seasons[s]

    def _part(self, values: Floats, s: int) -> Floats:
        areas = len(self.model.axes.areas)
        return values[..., s * areas : (s + 1) * areas, :, :]

    def _summed(self, gear: Fleet | Survey, seen: Callable[["Scene", Any], Floats]) -> Floats:
        """What a gear sees, over the seasons in which it works."""
        if not self.model.has_seasons:
            return seen(self, gear)
        seasons = survey_seasons(self.model, gear) if isinstance(gear, Survey) else range(self.model.axes.seasons)
        first, *others = (seen(own, own.model.gear(gear.name)) for own in map(self.in_season, seasons))
        return sum(others, first)

    def _caught(self, fleet: int, per_fish: Floats, n: int) -> Floats:
        year = self.year
        if year.seasons is None:
            return year.f[:, fleet, None] * self._tally(year.exposed, per_fish, n)
        f = year.seasons.f[:, :, fleet, None]
        return self._tally(f * year.exposed.reshape(*f.shape[:2], -1), per_fish, n)

    def _tally(self, numbers: Floats, per_fish: Floats, n: int, before: tuple[float, float] = (0.0, 0.0)) -> Floats:
        numbers, m, z, per_fish = (
            np.ascontiguousarray(a).reshape(len(a), -1) for a in (numbers, self.year.life.m, self.year.z, per_fish)
        )
        return tally(numbers, m, z, float(before[0]), float(before[1]), per_fish, n)

    def caught(self, fleet: int, per_fish: Floats) -> Floats:
        """(replicate, sex, age), from the fleet's part of an array like those of `Fishing`."""
        _, sexes, ages = self.model.axes.shape
        return self._caught(fleet, per_fish, sexes * ages).reshape(-1, sexes, ages)

    def total(self, fleet: int, per_fish: Floats) -> Floats:
        """The same, summed."""
        return self._caught(fleet, per_fish, 1)[:, 0]

    def discards(self, fleet: int, in_numbers: bool = False) -> Floats:
        if in_numbers:
            return self.discarded(fleet).reshape(len(self.year.f), -1).sum(axis=1)
        if self.model.season is None:
            return self.year.discards[:, fleet]
        return self.total(fleet, self.year.fishing.discarded_weight[:, fleet])

    def _sampled(self, fleet: int, reported: Floats | float) -> Floats:
        return self.caught(fleet, self.year.fishing.sampled[:, fleet] * reported)

    def discarded(self, fleet: int) -> Floats:
        """Numbers (replicate, sex, age), dead and alive."""
        every_fish = Measure("all_catch", "numbers")
        return self.caught(fleet, schedule.counted_discards(self.model, self.t, self.length, every_fish)[:, fleet])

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
        survival = np.exp(-m_before * life.m - f_before * (self.year.z - life.m))
        return survival * life.spawning if survey.at_spawning else survival

    def _available(self, survey: Survey) -> Floats | float:
        """For an index of exploitable fish, a fleet's share of its F at each age."""
        if survey.selectivity_of is None:
            return 1.0
        dead = self.year.fishing.dead[:, self.model.fleet_names.index(survey.selectivity_of)]
        return dead / np.maximum(dead.sum(axis=-1, keepdims=True), 1e-300)

    def _sighting(self, survey: Survey) -> schedule.Sighting:
        return schedule.sighting(self.model, survey, self.t, self.length)

    def index(self, series: Series, survey: Survey) -> Floats:
        """(replicate,), or (replicate, age) with NaN at the ages that the survey does not count."""
        model = self.model
        n = len(model.axes.ages) if isinstance(series, AmountsAtAge) else 1
        if series.catch_rate_of is None:
            seen = self._summed(survey, lambda scene, own: scene._surveyed(own, scene._sighting(own).amount, n))
        else:
            seen = self._catch_rate(model.fleet_names.index(series.catch_rate_of), survey)
        if isinstance(series, AmountsAtAge):
            seen = series.pooled(seen)
        q, power = (in_year(model.evaluate(x), self.t)[:, 0, 0] for x in (survey.catchability, survey.power))
        index = q * (seen if (power == 1).all() else seen**power)
        return index if isinstance(series, AmountsAtAge) else index[:, 0]

    def _catch_rate(self, fleet: int, survey: Survey) -> Floats:
        """(replicate, 1): what a fleet would land for a unit of F that is spread evenly over the year."""
        fishing = self.year.fishing
        landed = (fishing.landed if survey.measures == "numbers" else fishing.landed_weight)[:, fleet]
        counted = np.outer(self.model.axes.durations, survey.areas).reshape(-1, 1, 1)
        return self._tally(self.year.exposed, landed * counted, 1)

    def met(self, visit: Visit, reported: Floats | float) -> Floats:
        """(replicate, area, sex, age): the fish of this year or season that a gear would take if it selected all."""
        year, gear = self.year, visit.gear
        if visit.passed is not None:
            alive = year.numbers * np.exp(-visit.passed * year.z)
            return alive * self._available(gear) if isinstance(gear, Survey) else alive
        if isinstance(gear, Survey):
            return year.numbers * self._survival(gear) * self._available(gear)
        return year.exposed * year.f[:, self.model.fleets.index(gear), None, None, None] * reported

    def usual_ages(self, gear: Fleet | Survey, reported: Floats | None) -> Floats:
        """Numbers (replicate, sex, age) that a fleet's data count, or that a survey selects."""
        if isinstance(gear, Fleet):
            return self._sampled(self.model.fleets.index(gear), 1.0 if reported is None else reported)
        _, sexes, ages = self.model.axes.shape
        n = sexes * ages
        numbers = self._summed(gear, lambda scene, own: scene._surveyed(own, scene._sighting(own).selected, n))
        return numbers.reshape(-1, sexes, ages)
