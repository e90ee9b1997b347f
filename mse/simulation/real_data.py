"""How simulated data carry on from real ones: on their scale, and with the errors that the fit gave them."""

from dataclasses import replace

import numpy as np

from mse.base.types import Floats
from mse.observation.data import Series, System
from mse.observation.expected import Scene
from mse.population.model import Model
from mse.population.parts import Survey
from mse.population.quantity import Values
from mse.scenario.scenario import OperatingModel

_ERROR_KEYS = ("cv", "sd", "added_sd", "added_variance", "sample_size", "theta")


def as_weighted(om: OperatingModel, fitted: Values) -> tuple[Series, ...]:
    """A fit that weights a series by w takes it to have w times the sample size, or 1 / w times the variance.

    That does not hold where the fit estimated the errors, nor where the operating model states its own.
    """
    if om.source is None:
        return om.system.series
    weights = {series.key: series.weight for series in om.source.system.series}

    def follows_weight(series: Series) -> bool:
        whole = series.key if series.season is None else series.key.rpartition(".")[0]
        keys = tuple(f"{whole.removesuffix('_bounds')}.{name}" for name in _ERROR_KEYS)
        return weights.get(series.key, 0) > 0 and not any(key.startswith(keys) for key in (*fitted, *om.own_keys))

    return tuple(replace(s, precision=weights[s.key]) if follows_weight(s) else s for s in om.system.series)


class Catchability:
    """Finds q for the surveys that have a real index, but whose q is neither given nor fitted.

    In each replicate, and for each age of an index at age, log q is the mean of log(real / expected at q = 1).
    """

    def __init__(self, system: System, model: Model) -> None:
        self._real = system.observed
        self._seen: dict[tuple[Series, Survey], list[Floats]] = {}
        for series in system.series:
            survey = model.gear(series.source)
            if not isinstance(survey, Survey) or "index" not in series.kind or system.observed.of(series) is None:
                continue
            if not survey.catchability_given and not any(k.startswith(survey.catchability.key) for k in model.values):
                self._seen[series, survey] = []

    def record(self, scene: Scene) -> None:
        for (series, survey), years in self._seen.items():
            years.append(scene.index(series, survey))

    def by_survey(self) -> dict[str, Floats]:
        """(replicate, age or 1), after all years of history. An age without real values takes the mean of all."""
        found = {}
        for (series, survey), years in self._seen.items():
            real = self._real.of(series)
            assert real is not None
            with np.errstate(all="ignore"):
                logs = np.log(real[0, :, None] / np.array(years)).reshape(len(years), len(years[0]), -1)
                known = np.isfinite(logs)
                totals, counts = np.where(known, logs, 0.0).cumsum(axis=0)[-1], known.sum(axis=0)
                overall = totals.cumsum(axis=1)[:, -1:] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
                found[survey.name] = np.exp(np.where(counts > 0, totals / counts, overall))
        return found
