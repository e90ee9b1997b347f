"""The production model's parameters and likelihood. With biomass B from `biomass`, each index is

log I[t] ~ Normal(log q + power log((1 - time) B[t] + time B[t + 1]), (sd + added_sd)^2 + added_variance)
"""

from collections.abc import Sequence

import numpy as np

from mse.base.errors import InputError
from mse.estimation.production.biomass import FIRST_CATCH, write_biomass
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.autodiff.expression import Value, join, power, settled, store, through_kernel
from mse.fitting.likelihood_sums import WEIGHTED_Q
from mse.fitting.likelihoods import LOGNORMAL
from mse.fitting.parameters import Declarations, Parameter, Range
from mse.fitting.recording import Recording, TapedParameter
from mse.fitting.taped_model import TapedModel
from mse.observation.data import Amounts
from mse.population.model import Model
from mse.population.parts import Survey
from mse.population.quantity import Quantity

CAPACITY, R, SHAPE = range(3)
SHORTFALL_SD = 0.05
_ANY_CATCHABILITY = Range(1e-100, 1e100)


class BiomassModel(TapedModel):
    """All its years lie in one year of the tape, since an anchored K depends on them all."""

    def __init__(self, model: Model, indices: Sequence[Amounts], settings: ProductionSettings) -> None:
        self.model = model
        self._recording = recording = Recording(Declarations(settings.parameters))
        years = len(model.axes.years)
        defaults = [
            Parameter("capacity", np.nan),
            Parameter("r", np.nan, Range(0.01, 2.0)),
            Parameter("shape", settings.shape, Range(0.1, 20.0), estimated=False),
            Parameter("initial_depletion", settings.initial_depletion, Range(0.01, 2.0), estimated=False),
        ]
        of_stock = [recording.parameter(default, with_prior=False) for default in defaults]
        self.given = recording.tape.reserve(FIRST_CATCH + years)
        found = through_kernel(write_biomass, join([one.value for one in of_stock]), self.given, years + 3)  # type: ignore[arg-type]
        capacity, biomass, shortfall = found[:1], found[1 : years + 2], found[years + 2 :]
        self.addresses = store(recording.tape, found).address + np.arange(years + 2)
        """Of K, and then of each year's biomass."""
        of_indices = [self._add_index(series, biomass) for series in indices]
        self.index_terms = list(recording.terms.values())
        recording.penalty("catch_shortfall").add(shortfall, np.array([SHORTFALL_SD**2]), target=0.0)
        fitted = [one for series, own in zip(indices, of_indices, strict=True) for one in own if series.weight > 0]
        for parameter in of_stock + fitted:
            recording.add_prior(parameter, capacity if parameter.position == CAPACITY else parameter.value)
        recording.tape.end_year()
        recording.declarations.check()
        super().__init__(recording)
        self.is_fitted = self.table.marked(of_stock + fitted)
        self.is_catchability = self.table.marked(own[0] for own in of_indices)
        self.of_index = np.array([self.table.marked(own) for own in of_indices])
        """(index, parameter): which belong to it."""

    def _add_index(self, series: Amounts, biomass: Value) -> list[TapedParameter]:
        survey = self.model.gear(series.source)
        assert isinstance(survey, Survey)
        given_sd = series.given_sd(self.model)[0, :, 0, 0, 0] * np.ones(biomass.size - 1)
        own = [self._recording.parameter(one, with_prior=False) for one in self._defaults(series, survey)]
        q, exponent, added_sd, added_variance = (parameter.value for parameter in own)
        seen = settled((1 - survey.time) * biomass[:-1] + survey.time * biomass[1:])
        index = settled(q * power(seen, exponent))
        sd = added_sd + np.nan_to_num(given_sd)
        variance = settled(sd * sd + added_variance)
        for t in range(index.size):
            self._recording.term(series, LOGNORMAL, WEIGHTED_Q).add(index[t : t + 1], variance[t : t + 1], 1.0)
        return own

    def _defaults(self, series: Amounts, survey: Survey) -> list[Parameter]:
        """An index that is given no error at all has its variance estimated."""
        added_sd, added_variance = self._number(series.added_sd), self._number(series.added_variance)
        variance = Parameter(f"{series.key}.added_variance", added_variance, Range(0.0, 25.0, 1.0), estimated=False)
        if not (added_sd or added_variance or (series.given_sd(self.model) > 0).any()):
            variance = Parameter(variance.name, 0.04, Range(1e-6, 25.0, 1.0), guessed=True)
        q = float(self.model.evaluate(survey.catchability).flat[0])
        return [
            Parameter(f"surveys.{survey.name}.catchability", q, _ANY_CATCHABILITY, guessed=True),
            Parameter(f"surveys.{survey.name}.power", self._number(survey.power), Range(0.05, 20.0), estimated=False),
            Parameter(f"{series.key}.added_sd", added_sd, Range(0.0, 5.0, 1.0), estimated=False),
            variance,
        ]

    def _number(self, quantity: Quantity) -> float:
        values = self.model.evaluate(quantity)
        if np.ptp(values) > 0:
            raise InputError("found values that vary, expected one number for the production model", quantity.key)
        return float(values.flat[0])
