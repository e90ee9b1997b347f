"""Sampling error in catch, discards and indices."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation.data import Amounts, AmountsAtAge, sd_of_expected
from mse.population.model import Model


class Errors:
    """One series' errors in all years: lognormal with a median of 1, or 1 + cv x Student's t but not below 0."""

    def __init__(self, series: Amounts, source: str, model: Model, streams: Streams) -> None:
        self._series = series
        self._sd = series.sd(model)[:, :, 0, 0]
        self._power = None if series.variance_power is None else model.evaluate(series.variance_power)[:, 0, 0, 0]
        years = model.axes.years
        sd = self._sd / np.sqrt(series.precision)
        if series.exact:
            factors = np.ones((1, len(years), 1))
        elif series.likelihood == "student_t":
            from scipy.special import stdtrit

            cv = np.sqrt(np.expm1(sd**2))
            factors = np.maximum(1 + cv * stdtrit(series.degrees_of_freedom, streams.uniform(source, years)), 0.0)
        else:
            self._normals = _normals(series, source, model, streams)
            factors = np.exp(sd * self._normals)
        self._factors = factors if isinstance(series, AmountsAtAge) else np.asfortranarray(factors[..., 0])

    def observed(self, t: int, expected: Floats) -> Floats:
        """From (replicate,), or (replicate, age) for a series at age."""
        if self._power is None:
            return expected * self._factors[:, t]
        by_age = expected.reshape(len(expected), -1)
        log_expected = np.log(np.where(by_age > 0, by_age, 1.0))
        sd = sd_of_expected(self._sd[:, t % self._sd.shape[1]], self._power, log_expected)
        return (by_age * np.exp(sd / np.sqrt(self._series.precision) * self._normals[:, t])).reshape(expected.shape)


def _normals(series: Amounts, source: str, model: Model, streams: Streams) -> Floats:
    """(replicate, year, age or 1), correlated over ages as the series says."""
    if not isinstance(series, AmountsAtAge):
        return streams.normal(source, model.axes.years)
    normals = streams.normal(source, model.axes.years, len(model.axes.ages))
    if series.correlation.structure != "independent":
        normals[..., series.ages] = series.correlation.correlate(model.values, normals[..., series.ages])
    return normals
