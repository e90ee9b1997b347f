"""The state-space model of one system: its parameters and terms, over all the years that it may meet."""

from functools import cached_property

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.state_space import process
from mse.estimation.state_space.fields import Field, Fields, log
from mse.estimation.state_space.formulas import Formulas, log_of_sum
from mse.estimation.state_space.laplace import RandomEffectsModel
from mse.estimation.state_space.observed_series import Fitted, add_catch, add_catch_at_age, add_composition, add_index
from mse.estimation.state_space.scope import fittable
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.slots import guess
from mse.estimation.state_space.stock import Stock
from mse.estimation.state_space.yearly import yearly
from mse.observation.data import Amounts, AmountsAtAge, Composition, Kind, Series
from mse.population.mean_f import counted_ages
from mse.population.model import Model
from mse.population.parts import Survey


class Design:
    """For a model with one replicate. Stored fits rely on the order in which the parameters are declared."""

    def __init__(self, model: Model, series: tuple[Series, ...], settings: StateSpaceSettings) -> None:
        self.model = model
        self.settings = settings
        self.n_ages = len(model.axes.ages)
        self.fields = fields = Fields(model, settings)
        usable = [one for one in series if fittable(one)]
        self._series = {(one.source, one.kind): one for one in usable}
        kinds_by_age = ("ages", "index_at_age", "catch_at_age")
        aged = {one.source for one in usable if one.kind in kinds_by_age and one.weight > 0}
        aged -= {fleet.name for fleet in model.fleets if fleet.f_walk}
        m_slot = fields.factors(model.biology.natural_mortality, guess("", 0.2, (1e-3, 5.0)), only_named=True)
        gears = (*model.fleets, *model.surveys)
        self._selected = {gear.name: fields.selectivity(gear.selectivity, gear.name in aged) for gear in gears}
        self.yearly = yearly(model.with_values(dict(fields.units)))
        self.m = Field(log(self.yearly.m), m_slot)
        dead = {fleet: Field(log(self.yearly.dead[fleet.name]), self._selected[fleet.name]) for fleet in model.fleets}

        self.stock = Stock(fields.joint, dead, self.m)
        self.fisheries = list(self.stock.fisheries.values())
        self.add_process()
        self._log_killed = {name: self.stock.log_killed(name) for name in model.fleet_names}
        self.catches = [self._catch(name) for name in model.fleet_names]
        self.catches_at_age = [self._catch_at_age(one) for one in usable if one.kind == "catch_at_age"]
        self.samples = [self._composition(one) for one in usable if isinstance(one, Composition)]
        self.indices = [self._index(one) for one in usable if isinstance(one, Amounts) and "index" in one.kind]
        self.summaries = self._summaries()
        fields.joint.report(list(self.summaries.values()), with_variance=True)
        fields.check_groups()
        self.slots = fields.slots
        self.table = fields.slots.table
        self._mark_sizes()

    @cached_property
    def random_effects(self) -> RandomEffectsModel:
        return RandomEffectsModel(self.fields.joint, self.slots)

    def add_process(self) -> None:
        for fishery in self.fisheries:
            process.add_f_walk(self.fields, fishery)
            if len(self.fisheries) > 1:
                process.add_idle_tie(self.fields.joint, fishery)
        if self.settings.recruitment == "random_walk":
            process.add_recruitment_walk(self.fields, self.stock)
        else:
            process.add_recruitment_around_curve(self.fields, self.stock, self.yearly, self.m)
        process.add_survival(self.fields, self.stock)
        if self.settings.first_year_ties:
            process.add_first_year_ties(self.fields.joint, self.stock, self.yearly)

    def series(self, source: str, kind: Kind) -> Series | None:
        return self._series.get((source, kind))

    def _mark_sizes(self) -> None:
        """The parameters that follow the size of the stock, and those of them whose start the data give."""
        names = np.array(list(self.table.positions))
        recruitment = self.model.recruitment
        self.is_r0 = names == (recruitment.r0.key if recruitment.r0 else "")
        is_beta = names == (recruitment.beta.key if recruitment.beta else "")
        is_q = np.zeros(self.slots.count, bool)
        for fitted in self.indices:
            is_q[fitted.catchability_slots] = True
        is_q = is_q[self.slots.of_parameters]
        self.size_exponents = 1.0 * self.is_r0 - is_beta - is_q
        is_given = [one.start_is_set or self.slots.declarations.holds(one.name) for one in self.table.parameters]
        self.starts_from_data = (self.is_r0 | is_q) & ~np.array(is_given)

    def _catch(self, fleet: str) -> Fitted:
        """The reported catch and its bounds share one term, since a year is fitted by one or the other."""
        main = self.series(fleet, "catch") or self.series(fleet, "catch_bounds")
        by_age = self.series(fleet, "catch_at_age")
        if not isinstance(main, Amounts) or not (main.weight > 0 or (by_age and by_age.weight > 0)):
            problem = "found no catch to fit, but the state-space estimator needs it, with a `weight` above 0"
            raise InputError(problem, f"fleets.{fleet}.catch")
        has_bounds = self.settings.censored and self.series(fleet, "catch_bounds") is not None
        weight = self._per_death(fleet, self.yearly.recorded)
        return add_catch(self.fields, main, self._log_killed[fleet], weight, has_bounds)

    def _catch_at_age(self, series: Series) -> Fitted:
        assert isinstance(series, AmountsAtAge)
        counted = self._per_death(series.source, self.yearly.sampled)
        return add_catch_at_age(self.fields, series, self._log_killed[series.source], counted)

    def _composition(self, series: Composition) -> Fitted:
        gear = self.model.gear(series.source)
        if isinstance(gear, Survey):
            selected = Field(log(self.yearly.selected[gear.name]), self._selected[gear.name])
            return add_composition(self.fields, series, self._log_met(gear), selected)
        counted = self._per_death(gear.name, self.yearly.sampled)
        return add_composition(self.fields, series, self._log_killed[gear.name], counted)

    def _index(self, series: Amounts) -> Fitted:
        survey = self.model.gear(series.source)
        assert isinstance(survey, Survey)
        amount = Field(log(self.yearly.amount[survey.name]), self._selected[survey.name])
        return add_index(self.fields, series, survey, self._log_met(survey), amount)

    def _log_met(self, survey: Survey) -> Formulas:
        """The fish that a survey meets, before its own selectivity."""
        timing = self.yearly if survey.at_spawning else survey
        log_alive = self.stock.log_alive(timing.m_before, timing.f_before)
        if survey.selectivity_of is None:
            return log_alive
        return log_alive + self.stock.fisheries[survey.selectivity_of].log_share_by_age()

    def _per_death(self, fleet: str, counted: dict[str, Floats]) -> Field:
        dead = self.yearly.dead[fleet]
        per_death = np.divide(counted[fleet], dead, out=np.zeros(dead.shape), where=dead > 0)
        return Field(log(per_death), np.zeros(dead.shape, int))

    def _summaries(self) -> dict[str, Formulas]:
        """The logs of what a fit reports with standard errors. F is summed over fleets."""
        stock = self.stock
        at_spawning = np.exp(stock.log_alive(self.yearly.m_before, self.yearly.f_before))
        ssb = (at_spawning * self.fields.joint.given(self.yearly.ssb)).sum()
        if self.model.f_ages is None:
            f = sum(fishery.largest_f() for fishery in self.fisheries)
        else:
            counted = stock.f[counted_ages(self.model)]
            f = counted.sum() / len(counted)
        return {"ssb": log_of_sum(ssb), "recruits": stock.log_n[0], "f": log_of_sum(f)}
