"""The production model's parameters and likelihood. With biomass B from `biomass`, each index is

log I[t] ~ Normal(log q + power log((1 - time) B[t] + time B[t + 1]), (sd + added_sd)^2 + added_variance)
"""

from collections.abc import Sequence

import numpy as np

from mse.estimation.production.biomass import FIRST_CATCH, write_biomass
from mse.estimation.production.defaults import given_sd, index_defaults, stock_defaults, survey_of
from mse.estimation.production.results import CAPACITY
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.autodiff.expression import Value, join, power, settled, store, through_kernel
from mse.fitting.likelihood_sums import WEIGHTED_Q
from mse.fitting.likelihoods import LOGNORMAL
from mse.fitting.parameters import Declarations
from mse.fitting.recording import Recording, TapedParameter
from mse.fitting.taped_model import TapedModel
from mse.observation.data import Amounts
from mse.population.model import Model

SHORTFALL_SD = 0.05


class BiomassModel(TapedModel):
    """All its years lie in one year of the tape, since an anchored K depends on them all."""

    def __init__(self, model: Model, indices: Sequence[Amounts], settings: ProductionSettings) -> None:
        self.model = model
        self._recording = recording = Recording(Declarations(settings.parameters))
        years = len(model.axes.years)
        of_stock = [recording.parameter(default, with_prior=False) for default in stock_defaults(settings)]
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
        survey = survey_of(self.model, series)
        own = [self._recording.parameter(one, with_prior=False) for one in index_defaults(self.model, series)]
        q, exponent, added_sd, added_variance = (parameter.value for parameter in own)
        seen = settled((1 - survey.time) * biomass[:-1] + survey.time * biomass[1:])
        index = settled(q * power(seen, exponent))
        sd = added_sd + np.nan_to_num(given_sd(self.model, series))
        variance = settled(sd * sd + added_variance)
        for t in range(index.size):
            self._recording.term(series, LOGNORMAL, WEIGHTED_Q).add(index[t : t + 1], variance[t : t + 1], 1.0)
        return own
