"""The state-space model of one system: its parameters and terms, over all the years that it may meet."""

from functools import cached_property

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.state_space import process
from mse.estimation.state_space.fields import Field, Fields, log
from mse.estimation.state_space.formulas import Formulas, log_of_sum
from mse.estimation.state_space.laplace import RandomEffectsModel
from mse.estimation.state_space.observed_series import Fitted, add_catch, add_composition, add_index
from mse.estimation.state_space.scope import fittable
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.slots import guess
from mse.estimation.state_space.yearly import yearly
from mse.observation.data import Amounts, Composition, Series
from mse.population.mean_f import counted_ages
from mse.population.model import Model
from mse.population.parts import Survey


class Design:
    """For a model with one replicate. Stored fits rely on the order in which the parameters are declared."""

    def __init__(self, model: Model, series: tuple[Series, ...], settings: StateSpaceSettings) -> None:
        self.model = model
        self.settings = settings
        self.fleet = model.fleets[0]
        self.n_ages = len(model.axes.ages)
        self.fields = fields = Fields(model, settings)
        usable = [one for one in series if fittable(one)]
        aged = {one.source for one in usable if one.kind in ("ages", "index_at_age") and one.weight > 0}
        m_slot = fields.factors(model.biology.natural_mortality, guess("", 0.2, (1e-3, 5.0)), only_named=True)
        gears = (self.fleet, *model.surveys)
        self._selected = {gear.name: fields.selectivity(gear.selectivity, gear.name in aged) for gear in gears}
        self.yearly = yearly(model.with_values(dict(fields.units)))
        self.m = Field(log(self.yearly.m), m_slot)
        self.selectivity = Field(log(self.yearly.dead), self._selected[self.fleet.name])

        self.stock = process.Stock(fields.joint, self.selectivity, self.m)
        self.add_process()
        self.catch_series = {one.kind: one for one in usable if one.kind in ("catch", "catch_bounds")}
        self._log_killed = self.stock.log_killed()
        self.catch = self._catch()
        self.samples = [self._composition(one) for one in usable if isinstance(one, Composition)]
        self.indices = [self._index(one) for one in usable if isinstance(one, Amounts) and "index" in one.kind]
        self.summaries = {name: fields.joint.report(formula) for name, formula in self._summaries().items()}
        fields.check_groups()
        self.slots = fields.slots
        self.table = fields.slots.table
        self._mark_sizes()

    @cached_property
    def random_effects(self) -> RandomEffectsModel:
        return RandomEffectsModel(self.fields.joint, self.slots)

    def add_process(self) -> None:
        process.add_f_walk(self.fields, self.stock)
        if self.settings.recruitment == "random_walk":
            process.add_recruitment_walk(self.fields, self.stock)
        else:
            process.add_recruitment_around_curve(self.fields, self.stock, self.yearly, self.m)
        process.add_survival(self.fields, self.stock)
        process.add_first_year_ties(self.fields.joint, self.stock, self.yearly)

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

    def _catch(self) -> Fitted:
        """The reported catch and its bounds share one term, since a year is fitted by one or the other."""
        main = self.catch_series.get("catch") or self.catch_series.get("catch_bounds")
        if not isinstance(main, Amounts) or main.weight == 0:
            problem = "found no catch to fit, but the state-space estimator needs it, with a `weight` above 0"
            raise InputError(problem, f"fleets.{self.fleet.name}.catch")
        has_bounds = self.settings.censored and "catch_bounds" in self.catch_series
        return add_catch(self.fields, main, self._log_killed, self._per_death(self.yearly.landed_weight), has_bounds)

    def _composition(self, series: Composition) -> Fitted:
        gear = self.model.gear(series.source)
        if isinstance(gear, Survey):
            selected = Field(log(self.yearly.selected[gear.name]), self._selected[gear.name])
            return add_composition(self.fields, series, self.stock.log_alive(gear.m_before, gear.f_before), selected)
        return add_composition(self.fields, series, self._log_killed, self._per_death(self.yearly.landed))

    def _index(self, series: Amounts) -> Fitted:
        survey = self.model.gear(series.source)
        assert isinstance(survey, Survey)
        amount = Field(log(self.yearly.amount[survey.name]), self._selected[survey.name])
        return add_index(self.fields, series, survey, self.stock.log_alive(survey.m_before, survey.f_before), amount)

    def _per_death(self, landed: Floats) -> Field:
        per_death = np.divide(landed, self.yearly.dead, out=np.zeros(landed.shape), where=self.yearly.dead > 0)
        return Field(log(per_death), np.zeros(landed.shape, int))

    def _summaries(self) -> dict[str, Formulas]:
        """The logs of what a fit reports with standard errors. F is the mean over `f_ages`, if there are any."""
        stock = self.stock
        at_spawning = np.exp(stock.log_alive(self.yearly.m_before, self.yearly.f_before))
        ssb = (at_spawning * self.fields.joint.given(self.yearly.ssb)).sum()
        log_f = stock.log_f
        if self.model.f_ages is not None:
            selectivity = np.exp(stock.log_selectivity[counted_ages(self.model)])
            log_f += log_of_sum(selectivity.sum() / len(selectivity))
        return {"ssb": log_of_sum(ssb), "recruits": stock.log_n[0], "f": log_f}
