"""The stock-recruit curve, the deviations from it and their penalty. Values are vectors over stocks."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.errors import InputError
from mse.estimation.catch_at_age.cohort_years import DEVIATES, IS_SUMMED, RAMP, Calendar
from mse.estimation.catch_at_age.conditions import YearConditions
from mse.estimation.catch_at_age.equilibrium import spawners_per_recruit, survivorship
from mse.estimation.catch_at_age.estimable import Quantities
from mse.estimation.catch_at_age.numbers import Export, Rule
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.catch_at_age.width import StandIn
from mse.fitting.autodiff.expression import (
    Value,
    exp_negative,
    join,
    log,
    positive_part,
    power,
    settled,
    solve,
    total,
    transform,
)
from mse.fitting.parameters import ANY_SIZE, NO_LIMITS, Parameter, Range
from mse.fitting.recording import TapedParameter
from mse.population.quantity import Quantity

PENALTY, SUM_PENALTY = "recruitment.deviations", "recruitment.sum_to_zero"
_DEVIATION = Range(-15.0, 15.0, 1.0, NO_LIMITS)
_CORNER = 0.01
"""The hockey stick is a parabola within this share of its break point. At an optimum on a sharp corner the gradient
is not 0, so the fit would count as failed. A narrower bend would shrink the standard errors there."""


def _rounded_positive_part(x: Value) -> Value:
    sharp = settled(positive_part(x))
    nearness = settled(positive_part(_CORNER - (2 * sharp - x)))
    return sharp + nearness * nearness / (4 * _CORNER)


class Curve(NamedTuple):
    """With the coefficients p and q of `mse.population.stock_recruit`."""

    form: str
    p: Value
    q: Value

    def __call__(self, spawners: Value) -> Value:
        if self.form == "beverton_holt":
            return spawners / (self.p + self.q * spawners)
        if self.form == "ricker":
            return spawners * exp_negative(self.q * spawners) / self.p
        if self.form == "hockey_stick":
            return (1 - _rounded_positive_part(settled(1 - self.q * spawners / self.p))) / self.q
        return 1 / self.q

    def times(self, factor: Value) -> "Curve":
        return Curve(self.form, self.p / factor, self.q if self.form == "ricker" else self.q / factor)

    def replacement(self, per_recruit: list[Value], unfished: Value) -> Value:
        """The recruits R = curve(sum of R[k] per_recruit[k]) of an equilibrium."""
        n = len(per_recruit)
        if self.form in ("mean", "hockey_stick"):
            return 1 / self.q
        if n == 1:
            surplus = per_recruit[0] - self.p if self.form == "beverton_holt" else log(per_recruit[0] / self.p)
            return positive_part(surplus) / (self.q * per_recruit[0])
        recruits = 1 / self.q if self.form == "beverton_holt" else unfished
        for _ in range(12):  # Newton's method; it falls steadily to the largest root of a concave curve
            spawners = settled(total(recruits[k : k + 1] * per_recruit[k] for k in range(n)))
            given = settled(self(spawners))
            slope = given * (1 / spawners - (self.q if self.form == "ricker" else self.q * given / spawners))
            recruits = settled(
                recruits + solve([np.eye(n)[k] - slope * per_recruit[k] for k in range(n)], given - recruits)
            )
        return recruits


class Recruitment:
    def __init__(self, quantities: Quantities, settings: CatchAtAgeSettings) -> None:
        self.quantities = quantities
        self.recording = quantities.recording
        self.settings = settings
        self.model, self.given = quantities.model, quantities.model.recruitment
        self.first_areas = np.unique(self.model.axes.area_stock, return_index=True)[1].tolist()
        self.sizes: list[tuple[TapedParameter, int]] = []
        """The parameters that set the size of the population, each with the power of that size that it follows."""
        self.stock_sizes: list[TapedParameter] = []
        self.deviations: list[TapedParameter] = []
        self.calendar = Calendar(self.model.axes, settings, self.recording.tape)
        self.stand_in: StandIn | None = None
        """Where the sizes are fitted by their marginal likelihood."""
        self._last: Value | None = None
        self._sum: Value = np.zeros(1)
        if self.given.alpha is None and self.given.curve != "mean":
            most = math.inf if self.given.curve == "ricker" else 1.0
            quantities.allow(self.given.steepness, Rule(Range(0.21, min(most, 5.0), 0.1, (0.2, most))))
        quantities.allow(self.given.alpha, Rule(ANY_SIZE))
        quantities.allow(self.given.sigma, Rule(Range(0.01, 5.0)))
        quantities.allow(self.given.autocorrelation, Rule(Range(-0.99, 0.99, 0.2, (-0.999, 0.999))))
        if settings.bias_ramp and self.given.bias_correction != "mean":
            problem = f'needs recruitment.bias_correction = "mean", found "{self.given.bias_correction}"'
            raise InputError(problem, "bias_ramp")
        try:
            self._whitener = np.linalg.inv(np.linalg.cholesky(self.given.correlation))
        except np.linalg.LinAlgError:
            raise InputError(
                "a fit needs stocks that are not perfectly correlated", "recruitment.correlation"
            ) from None

    def by_stock(self, quantity: Quantity, t: int = 0) -> Value:
        return join([self.quantities.at(quantity, t, (area, 0)) for area in self.first_areas])

    def curve(self, conditions: YearConditions) -> tuple[Curve, Value]:
        """The curve and about its unfished recruits, given the conditions behind r0 and steepness."""
        given, form = self.given, self.given.curve
        if given.alpha is not None and given.beta is not None:
            alpha, beta = self.by_stock(given.alpha), self._size("recruitment.beta", given.beta, -1)
            curve = Curve(form, settled(1 / alpha), beta if form == "ricker" else settled(beta / alpha))
            return curve, alpha / beta / math.e
        r0 = self._size("recruitment.r0", given.r0, 1)
        if form == "mean":
            return Curve(form, np.zeros(1), 1 / r0), r0
        columns = spawners_per_recruit(conditions, conditions.m, survivorship(conditions, conditions.m))
        spawners = total(r0[k : k + 1] * column for k, column in enumerate(columns))
        h, per_recruit = self.by_stock(given.steepness), spawners / r0 if len(columns) > 1 else columns[0]
        if form == "beverton_holt":
            p, q = per_recruit * (1 - h) / (4 * h), (5 * h - 1) / (4 * h * r0)
        elif form == "ricker":
            p, q = per_recruit * power(5 * h, -1.25), 1.25 * log(5 * h) / spawners
        else:
            p, q = 0.2 * per_recruit / h, 1 / r0
        return Curve(form, settled(p), settled(q)), r0

    def _size(self, key: str, quantity: Quantity | None, exponent: int) -> Value:
        """One parameter for each stock, however the scenario writes the quantity."""
        axes = self.model.axes
        starts = np.full(1, np.nan) if quantity is None else self.model.by_stock(quantity)[0, 0]
        found = []
        for name, start in zip(self._names(key), np.broadcast_to(starts, len(axes.stocks)), strict=True):
            is_absent = bool(np.isnan(start))
            parameter = self.recording.parameter(Parameter(name, 1.0 if is_absent else float(start), guessed=is_absent))
            found.append(parameter)
            if parameter.guessed and not parameter.estimated:
                raise InputError("is fixed but has no value; expected one here or as its `start`", key)
        self.sizes += [(parameter, exponent) for parameter in found]
        self.stock_sizes += found
        if self.settings.stock_size == "marginal" or (self.settings.stock_size is None and len(found) > 1):
            self.stand_in = StandIn(self.recording, join([parameter.searched for parameter in found]))
        by_area = dict(enumerate(found[k] for k in axes.area_stock)) if len(found) > 1 else {0: found[0]}
        shape = (1, len(by_area), 1, 1) if len(found) > 1 else ()
        self.quantities.exports[key] = Export(np.zeros(len(by_area)), by_area, shape)
        return join([parameter.value for parameter in found])

    def _names(self, key: str, label: str = "") -> list[str]:
        stocks = self.model.axes.stocks
        return [f"{key}{label}"] if len(stocks) == 1 else [f"{key}.{stock}{label}" for stock in stocks]

    def mean_over_curve(self, t: int) -> Value:
        """What equilibria multiply the curve by."""
        sigma = self.by_stock(self.given.sigma, t)
        return exp_negative(-0.5 * sigma * sigma) if self.given.bias_correction == "median" else np.ones(1)

    def recruits(self, curve: Curve, parents: Value, t: int) -> Value:
        """Year t's, with their deviation."""
        expected = curve(parents + self.settings.added_spawners)
        if weight := self.settings.log_expected.recruits:
            self.recording.add_as_it_is("recruitment.log_expected", log(expected), weight)
        return settled(expected * self.strength(t))

    def strength(self, t: int) -> Value:
        """Recruits over the curve's, for the cohort that recruits in year t. Call it in the order of years.

        The cohorts up to t = 0 are those of the start, and their strengths are relative to its equilibrium.
        """
        is_of_start = t < 0 or (t == 0 and self.settings.first_recruits != "curve")
        axes, calendar = self.model.axes, self.calendar
        year, sigma = int(axes.years[0]) + t, self.by_stock(self.given.sigma, max(t, 0))
        if not calendar.may(DEVIATES, t) or (isinstance(sigma, np.ndarray) and not sigma.any()):
            self._last = None
            return np.ones(len(axes.stocks))
        if isinstance(sigma, np.ndarray) and not sigma.all():
            raise InputError("found 0 for some stocks only, expected all or none to vary", self.given.sigma.key)
        names = (
            self._names(PENALTY, f"[{year}]") if t >= 0 else self._names("start.deviations", f"[{axes.ages[0] - t}]")
        )
        found = [self.recording.parameter(Parameter(name, 0.0, _DEVIATION, guessed=True)) for name in names]
        self.deviations += found
        calendar.add(t, found)
        deviations = join([parameter.value for parameter in found]) * calendar.value(DEVIATES, t)
        ramp = calendar.value(RAMP, t)
        self._penalise(deviations, sigma, t, ramp)
        weight = self.settings.weight_of_sum
        if weight > 0 and calendar.may(IS_SUMMED, t) and (self.settings.main_years or not is_of_start):
            self._sum = settled(self._sum + deviations * calendar.value(IS_SUMMED, t))
            for k in range(len(found)):
                self.recording.penalty(SUM_PENALTY, k).add(self._sum[k : k + 1], np.array([0.5 / weight]), target=0.0)
        corrected = self.given.bias_correction == "mean" or (self.given.bias_correction == "median" and is_of_start)
        return exp_negative(0.5 * corrected * sigma * sigma * ramp - deviations)

    def _penalise(self, deviations: Value, sigma: Value, t: int, ramp: Value) -> None:
        """Normal innovations of a stationary first-order autoregression, made independent between stocks."""
        innovations, variance = deviations, sigma * sigma
        if self._last is not None:
            rho = self.by_stock(self.given.autocorrelation, max(t, 0))
            innovations, variance = (
                deviations - rho * self._last * self.calendar.value(DEVIATES, t),
                variance * (1 - rho * rho),
            )
        if np.tril(self._whitener, -1).any():
            sd = power(variance, 0.5)
            innovations = sd * transform(self._whitener, innovations / sd)
        spread_is_estimated = any(map(self.quantities.is_estimated, (self.given.sigma, self.given.autocorrelation)))
        for k in range(deviations.size):
            term = self.recording.penalty(PENALTY)
            term.weight = self.settings.deviation_weight
            term.add(innovations[k : k + 1], variance[k : k + 1], target=0.0)
        if spread_is_estimated:
            self.recording.add_as_it_is(PENALTY, log(variance) * ramp, 0.5 * self.settings.deviation_weight)
        self._last = deviations
