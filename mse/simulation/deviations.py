"""Log deviations of recruitment, (replicate, year, stock): normal, or drawn from past residuals."""

from dataclasses import dataclass

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.population.model import Model
from mse.simulation.curve_fit import pair_mean

_MEMORY = 200
"""The years back over which an autocorrelated deviation's mean is added up."""


def normal_shocks(model: Model, streams: Streams, years: Ints) -> Floats:
    """Standard normal, correlated between stocks."""
    own = [streams.normal(f"recruitment/{stock}", years) for stock in model.axes.stocks]
    if len(own) == 1:
        return own[0]
    variances, directions = np.linalg.eigh(model.recruitment.correlation)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return sum((shock * weights for shock, weights in zip(own, root, strict=True)), np.zeros(1))


def autocorrelated(shocks: Floats, rho: Floats, last: Floats | None, given: Floats | None = None) -> Floats:
    """dev(t) = rho dev(t - 1) + sqrt(1 - rho^2) shock(t), which varies as much as the shocks do.

    Without a `last`, the first is its shock. Those that are `given` stand.
    """
    found = shocks.copy()
    for t in range(found.shape[1]):
        if last is not None:
            found[:, t] = rho * last + np.sqrt(1 - rho**2) * found[:, t]
        if given is not None:
            found[:, t] = np.where(np.isnan(given[:, t]), found[:, t], given[:, t])
        last = found[:, t]
    return found


@dataclass(frozen=True, eq=False)
class Normal:
    sigma: Floats
    """(replicate or 1, year or 1, stock)."""
    rho: Floats
    clip: float | None

    def draw(self, model: Model, streams: Streams, years: Ints, last: Floats, given: Floats | None) -> Floats:
        found = autocorrelated(normal_shocks(model, streams, years) * self.sigma, self.rho, last, given)
        if self.clip is None:
            return found
        clipped = np.clip(found, -self.clip * self.sigma, self.clip * self.sigma)
        return clipped if given is None else np.where(np.isnan(given), clipped, given)

    def log_mean(self) -> Floats:
        """log E exp(deviation), (replicate or 1, year or 1, stock)."""
        sd, c = self.sigma, self.clip
        if c is None:
            return sd**2 / 2
        from scipy.special import ndtr

        return np.log(np.exp(sd**2 / 2) * (ndtr(c - sd) - ndtr(-c - sd)) + 2 * ndtr(-c) * np.cosh(c * sd))


@dataclass(frozen=True, eq=False)
class Resampled:
    """All stocks take the residual of one year, so that they vary together as they did."""

    residuals: Floats
    """(replicate, past year, stock), with a mean of 0."""
    rho: Floats
    smoothed: bool

    @property
    def bandwidth(self) -> Floats:
        """The sd of the normal kernel, by Silverman's (1986) rule: 0.9 min(sd, IQR / 1.34) n^(-1/5)."""
        n = self.residuals.shape[1]
        sd = np.sqrt(pair_mean(self.residuals**2) * n / (n - 1))
        lower, upper = np.quantile(self.residuals, [0.25, 0.75], axis=1)
        spread = np.where(upper > lower, np.minimum(sd, (upper - lower) / 1.34), sd)
        return self.smoothed * 0.9 * spread[:, None] * n**-0.2

    def draw(self, model: Model, streams: Streams, years: Ints, last: Floats, given: Floats | None) -> Floats:
        picks = (streams.uniform("recruitment/residuals", years) * self.residuals.shape[1]).astype(int)
        shocks = np.take_along_axis(self.residuals, picks, axis=1)
        if self.smoothed:
            shocks = shocks + self.bandwidth * normal_shocks(model, streams, years)
        return autocorrelated(shocks, self.rho, last, given)

    def log_mean(self) -> Floats:
        """As for `Normal`. A deviation is a weighted sum of independent shocks, so their log means add up."""
        total, weight = self.bandwidth[:, 0] ** 2 / 2, np.sqrt(1 - self.rho**2)
        for _ in range(_MEMORY if self.rho.any() else 1):
            total = total + np.log(pair_mean(np.exp(weight[:, None] * self.residuals)))
            weight = weight * self.rho
        return total[:, None]
