"""The state-space model of one system: its parameters, layers and terms, over all the years that it may meet."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats, Ints
from mse.estimation.state_space import recruitment
from mse.estimation.state_space.arrays import LOG_ZERO
from mse.estimation.state_space.fields import SD_BOUNDS, SD_START, Field, Fields, constant, log
from mse.estimation.state_space.parameters import Parameters, Unknown
from mse.estimation.state_space.scope import fittable
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.terms import STATES, SURVIVORS, Layer, Term, Total, pack_inputs, pack_layout
from mse.estimation.state_space.yearly import yearly
from mse.observation.data import Amounts, Composition, Series
from mse.population.model import Model
from mse.population.parts import Survey

F_SD_START = float(np.exp(-0.7))
TYPICAL_F = 0.3


class Fitted(NamedTuple):
    """Where a series is in the design."""

    series: Series
    layer: int
    terms: slice
    ages: Ints
    """The position of each term's first age. For a composition, one more for the last group."""


class Design:
    """For a model with one replicate. `known` and `slot` describe the kernels' inputs: see `parameters`."""

    def __init__(self, model: Model, series: tuple[Series, ...], settings: StateSpaceSettings) -> None:
        self.model, self.settings, self.fleet = model, settings, model.fleets[0]
        self._fields = fields = Fields(model, settings)
        self.n_ages = len(model.axes.ages)
        usable = [one for one in series if fittable(one)]
        aged = {one.source for one in usable if one.kind in ("ages", "index_at_age") and one.weight > 0}
        m_slot = fields.factors(model.biology.natural_mortality, Unknown("", 0.2, (1e-3, 5.0)), only_named=True)
        gears = (self.fleet, *model.surveys)
        self._selected = {gear.name: fields.selectivity(gear.selectivity, gear.name in aged) for gear in gears}
        self.yearly = yearly(model.with_values(dict(fields.units)))
        self.m = Field(log(self.yearly.m), m_slot)
        self.selectivity = Field(log(self.yearly.dead), self._selected[self.fleet.name])
        self.layers = [Layer(constant(0.0)), Layer(constant(0.0), 1.0, 1.0)]
        self.terms: list[Term] = []
        self._add_process()
        self.ties = self._add(self._first_year_ties())
        self.catch = self._catch([one for one in usable if one.kind in ("catch", "catch_bounds")])
        self.samples = [self._composition(one) for one in usable if isinstance(one, Composition)]
        self.indices = [self._index(one) for one in usable if isinstance(one, Amounts) and "index" in one.kind]
        fields.check_groups()
        self.parameters = Parameters(fields.declared)
        self.layout = pack_layout(self.layers, self.terms, *fields.shape)
        self.known, self.slot = pack_inputs(self.layout, self.layers, self.terms, self.selectivity, self.m)
        self.process: Bools = np.zeros((fields.shape[0], len(self.terms)), bool)
        for k, term in enumerate(self.terms):
            self.process[term.years, k] = True

    def _add(self, terms: list[Term]) -> slice:
        self.terms += terms
        return slice(len(self.terms) - len(terms), len(self.terms))

    def _layer(self, layer: Layer) -> int:
        self.layers.append(layer)
        return len(self.layers) - 1

    def _add_process(self) -> None:
        fields, ages, later = self._fields, self.n_ages, slice(1, None)
        step = fields.declared.add(Unknown(f"fleets.{self.fleet.name}.f_step_sd", F_SD_START, SD_BOUNDS))
        walk = [Total(STATES, ages, ages + 1), Total(STATES, ages, ages + 1, -1.0, lag=1)]
        self._add([Term("f_walk", walk, Field(np.zeros(1), np.array(fields.declared.slots[step])), years=later)])
        if self.settings.recruitment == "random_walk":
            self._add(recruitment.random_walk(fields))
        else:
            self._add(recruitment.around_curve(fields, self.yearly, self.m, self.layers))
        given = self.model.biology.survival_sd
        log_sd = fields.scaled(given, Unknown("", SD_START, SD_BOUNDS), [np.arange(1, ages)])
        _check_positive(log_sd.known[1:, 1:], given.key)
        for a in range(1, ages):
            survivors = Total(SURVIVORS, a - 1, ages if a == ages - 1 else a, -1.0, lag=1)
            self._add([Term("survival", [Total(STATES, a, a + 1), survivors], log_sd.column(a), years=later)])

    def _first_year_ties(self) -> list[Term]:
        """Loose ties of each age to equilibrium with the one before, for ages that the first year's data miss."""
        plus = np.log(-np.expm1(-self.yearly.m[0, -1] - TYPICAL_F / 2))
        return [
            Term(
                "first_year",
                [Total(STATES, a, a + 1), Total(SURVIVORS, a - 1, a, -1.0)],
                constant(0.0),
                constant(plus if a == self.n_ages - 1 else 0.0),
            )
            for a in range(1, self.n_ages)
        ]

    def _landings(self, amount: Floats) -> int:
        per_death = np.divide(amount, self.yearly.dead, out=np.zeros(amount.shape), where=self.yearly.dead > 0)
        return self._layer(Layer(Field(log(per_death), np.array(0)), caught=True))

    def _sighted(self, survey: Survey, amount: Floats) -> int:
        return self._layer(Layer(Field(log(amount), self._selected[survey.name]), survey.m_before, survey.f_before))

    def _catch(self, series: list[Series]) -> list[Fitted]:
        """The reported catch and its bounds share one term, since a year is fitted by one or the other."""
        main = next((one for one in series if one.kind == "catch"), series[0] if series else None)
        if not isinstance(main, Amounts) or main.weight == 0:
            problem = "found no catch to fit, but the state-space estimator needs it, with a `weight` above 0"
            raise InputError(problem, f"fleets.{self.fleet.name}.catch")
        layer, log_sd = self._landings(self.yearly.landed_weight), self._fields.error(main, False).column(0)
        terms = self._add([Term(main.key, [Total(layer, 0, self.n_ages)], log_sd, weight=main.weight)])
        return [Fitted(one, layer, terms, np.zeros(1, int)) for one in series]

    def _composition(self, series: Composition) -> Fitted:
        """One term for each group but the last: the log of its fish over those of all older groups."""
        gear = self.model.gear(series.source)
        if isinstance(gear, Survey):
            layer = self._sighted(gear, self.yearly.selected[gear.name])
        else:
            layer = self._landings(self.yearly.landed)
        firsts = np.flatnonzero(np.diff(series.groups, prepend=-1))
        reached = firsts[np.logical_or.reduceat(gear.selected_ages, firsts)][:-1]
        reached = np.maximum(reached, firsts[1] - 1)  # a minus group goes by its oldest age
        log_sd = Field(np.zeros(self._fields.shape), np.zeros(self._fields.shape, int))
        if series.likelihood == "continuation_logit" and len(reached):
            groups = [group for group in (reached[:1], reached[1:]) if len(group)]
            log_sd = self._fields.scaled(series.sd, Unknown("", SD_START, SD_BOUNDS, series.weight > 0), groups)
            _check_positive(log_sd.known[:, reached], series.sd.key)
        ratios = [[Total(layer, a, b), Total(layer, b, self.n_ages, -1.0)] for a, b in pairwise(firsts.tolist())]
        terms = [Term(series.key, to, log_sd.column(to[0].end - 1), weight=series.weight) for to in ratios]
        return Fitted(series, layer, self._add(terms), firsts)

    def _index(self, series: Amounts) -> Fitted:
        survey, fields, by_age = self.model.gear(series.source), self._fields, series.kind == "index_at_age"
        assert isinstance(survey, Survey)
        layer, power = self._sighted(survey, self.yearly.amount[survey.name]), fields.given(survey.power)
        if (power != power[0, 0]).any():
            raise InputError("found values that differ, but the state-space estimator needs one", survey.power.key)
        ages = np.flatnonzero(survey.selected_ages) if by_age else np.zeros(1, int)
        groups = [] if not by_age else [ages] if self._selected[survey.name].any() else list(ages[:, None])
        q = fields.scaled(survey.catchability, Unknown("", 1.0, estimated=series.weight > 0, from_data=True), groups)
        log_sd = fields.error(series, series.weight > 0, ages if by_age else None)
        totals = [Total(layer, a, a + 1 if by_age else self.n_ages, power[0, 0]) for a in ages.tolist()]
        terms = [Term(series.key, [to], log_sd.column(to.first), q.column(to.first), series.weight) for to in totals]
        return Fitted(series, layer, self._add(terms), ages)


def _check_positive(log_sd: Floats, key: str) -> None:
    if (log_sd == LOG_ZERO).any():
        raise InputError("found an sd of 0 in a table, but the state-space estimator needs one above 0", key)
