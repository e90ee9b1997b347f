"""Catchability that drifts: a factor on q whose log is a random walk, from 1 in the first year of the index."""

import numpy as np

from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import Export
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.fitting.autodiff.expression import Value
from mse.fitting.parameters import Parameter, Range
from mse.population.parts import Survey

_FACTOR = Range(1e-6, 1e6)


class Drifts:
    def __init__(self, quantities: Quantities, settings: CatchAtAgeSettings) -> None:
        self._recording = quantities.recording
        self._years = quantities.model.axes.years
        self._sds = settings.catchability_step_sd
        self._last_logs: dict[str, Value] = {}
        self.exports: dict[str, Export] = {}
        """Each factor by year. It holds between the years of the index, and after them."""

    def factor(self, survey: Survey, t: int) -> Value:
        """Call it once for each year of the survey's index, in order."""
        if survey.name not in self._sds:
            return np.ones(1)
        key, n = f"{survey.catchability.key}.times", len(self._years)
        if survey.name not in self._last_logs:
            self._last_logs[survey.name] = np.zeros(1)
            return np.ones(1)
        name = f"surveys.{survey.name}.drift"
        parameter = self._recording.parameter(Parameter(f"{name}[{self._years[t]}]", 1.0, _FACTOR, guessed=True))
        step = parameter.searched - self._last_logs[survey.name]
        self._recording.penalty(name).add(step, np.array([self._sds[survey.name] ** 2]), target=0.0)
        self._last_logs[survey.name] = parameter.searched
        export = self.exports.setdefault(key, Export(np.ones(n), {}, (n, 1, 1, 1)))
        export.parameters.update(dict.fromkeys(range(t, n), parameter))
        return parameter.value
