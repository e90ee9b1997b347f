"""The parameters and objective of a production model with process error. Its equations are in `laplace`."""

from collections.abc import Sequence

import numpy as np

from mse.estimation.production import laplace
from mse.estimation.production.defaults import given_sd, index_defaults, stock_defaults, survey_of
from mse.estimation.production.settings import ProductionSettings
from mse.fitting.autodiff.expression import join, through_kernel
from mse.fitting.parameters import Declarations
from mse.fitting.recording import Recording
from mse.fitting.taped_model import TapedModel
from mse.observation.data import Amounts
from mse.population.model import Model


class ProcessModel(TapedModel):
    def __init__(self, model: Model, indices: Sequence[Amounts], settings: ProductionSettings) -> None:
        recording = Recording(Declarations(settings.parameters))
        self.indices = indices
        self.times = np.array([survey_of(model, series).time for series in indices])
        self.given_sd = np.nan_to_num([given_sd(model, series) for series in indices])
        self.room = len(model.axes.years) + 1
        of_stock = [recording.parameter(default) for default in stock_defaults(settings)]
        of_indices = [
            [recording.parameter(default, with_prior=series.weight > 0) for default in index_defaults(model, series)]
            for series in indices
        ]
        arguments = join([one.value for own in (of_stock, *of_indices) for one in own])
        self.given = recording.tape.reserve(laplace.work_size(self.room, len(indices)))
        found = through_kernel(laplace.write_likelihood, arguments, self.given, 1 + self.room * (1 + len(indices)))  # type: ignore[arg-type]
        recording.add_as_it_is("likelihood", found[:1], 1.0)
        for i in range(1, found.size):
            recording.penalty("steering").add(found[i : i + 1], np.ones(1), target=0.0)
        recording.tape.end_year()
        recording.declarations.check()
        super().__init__(recording)
        fitted = [one for series, own in zip(indices, of_indices, strict=True) for one in own if series.weight > 0]
        self.is_fitted = self.table.marked(of_stock + fitted)
        self.of_index = np.array([self.table.marked(own) for own in of_indices])
        """(index, parameter): which belong to it."""
