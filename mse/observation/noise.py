"""Sampling error in catch, discards, mean sizes and indices."""

import numpy as np

from mse.base.types import Floats
from mse.chance.streams import Streams
from mse.observation.data import Amounts, AmountsAtAge, sd_of_expected
from mse.population.model import Model


class Errors:
    """One series' errors in all years.

    They are lognormal with a median of 1, or normal with a plain sd. Student-t discards have 1 + cv x Student's t, but
    not below 0. For any other error whose scale is a cv times the observed value, see `_log_shift`.
    """

    def __init__(self, series: Amounts, source: str, model: Model, streams: Streams) -> None:
        self._series = series
        self._sd = series.sd(model)[:, :, 0, 0]
        self._power = None if series.variance_power is None else model.evaluate(series.variance_power)[:, 0, 0, 0]
        years = model.axes.years
        sd = self._sd / np.sqrt(series.precision)
        if series.exact:
            factors = np.ones((1, len(years), 1))
        elif series.has_plain_sd:
            factors = sd * streams.normal(source, years)
        elif series.likelihood == "student_t" and series.kind == "discards":
            from scipy.special import stdtrit

            cv = np.sqrt(np.expm1(sd**2))
            factors = np.maximum(1 + cv * stdtrit(series.degrees_of_freedom, streams.uniform(source, years)), 0.0)
        else:
            self._normals = _normals(series, source, model, streams)
            shift = 0.0 if series.likelihood in ("lognormal", "censored") else _log_shift(series, model, sd)
            factors = np.exp(sd * self._normals + shift)
        self._factors = factors if isinstance(series, AmountsAtAge) else np.asfortranarray(factors[..., 0])

    def observed(self, t: int, expected: Floats) -> Floats:
        """From (replicate,), or (replicate, age) for a series at age."""
        if self._series.has_plain_sd:
            return np.where(expected > 0, expected + self._factors[:, t], expected)
        if self._power is None:
            return expected * self._factors[:, t]
        by_age = expected.reshape(len(expected), -1)
        log_expected = np.log(np.where(by_age > 0, by_age, 1.0))
        sd = sd_of_expected(self._sd[:, t % self._sd.shape[1]], self._power, log_expected)
        return (by_age * np.exp(sd / np.sqrt(self._series.precision) * self._normals[:, t])).reshape(expected.shape)


def _log_shift(series: Amounts, model: Model, sd: Floats) -> Floats:
    """The mean of lognormal errors with this sd at which a fit is unbiased, if its scale is cv x the observed value.

    Such a fit trusts low values more, so it settles below the data's mean. For the normal, the shift is 1.5 sd^2.
    """
    if series.likelihood == "normal":
        return 1.5 * sd**2
    spread = series.degrees_of_freedom * model.evaluate(series.error)[:, :, 0, 0, :, None] ** 2 + 1e-300
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    low, high = np.zeros(sd.shape), 1.5 * sd**2
    for _ in range(30):
        shift = (low + high) / 2
        expected_over_seen = np.exp(-shift[..., None] - sd[..., None] * normals)
        residuals = 1 - expected_over_seen
        is_high = (weights * expected_over_seen * residuals / (spread + residuals**2)).sum(axis=-1) > 0
        low, high = np.where(is_high, low, shift), np.where(is_high, shift, high)
    return (low + high) / 2


def _normals(series: Amounts, source: str, model: Model, streams: Streams) -> Floats:
    """(replicate, year, age or 1), correlated over ages as the series says."""
    if not isinstance(series, AmountsAtAge):
        return streams.normal(source, model.axes.years)
    normals = streams.normal(source, model.axes.years, len(model.axes.ages))
    if series.correlation.structure != "independent":
        normals[..., series.ages] = series.correlation.correlate(model.values, normals[..., series.ages])
    return normals
