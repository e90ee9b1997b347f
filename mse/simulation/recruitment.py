"""Recruitment deviations of history, and the recruitment of the future."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.population import stock_recruit as curves
from mse.population.dynamics import Process
from mse.population.equilibrium import constant, equilibrium, regime, stock_recruit
from mse.population.model import Model
from mse.population.quantity import Quantity
from mse.population.reference import mean_over_years
from mse.scenario.build_future import Future, recruit_years
from mse.scenario.future_schema import FutureRecruitment
from mse.simulation.curve_fit import CurveFit, chosen, fit_curve
from mse.simulation.deviations import Normal, Resampled, autocorrelated, normal_shocks
from mse.simulation.draws import refuse


def _by_year_and_stock(model: Model, quantity: Quantity) -> Floats:
    values = model.by_stock(quantity)
    return np.broadcast_to(values, (len(values), len(model.axes.years), len(model.axes.stocks)))


def _given(model: Model, years: slice) -> Floats | None:
    deviations = model.recruitment.deviations
    return None if deviations is None else _by_year_and_stock(model, deviations)[:, years]


def history_process(model: Model, streams: Streams) -> tuple[Process, Floats]:
    """The process of history; and the factors on the equilibrium recruits of the cohorts of its first year.

    Those are (replicate, age, stock). They carry the deviations on backwards in time, with an expectation that keeps
    the equilibrium.
    """
    given, axes, past = model.recruitment, model.axes, slice(model.axes.n_history)
    sigma, rho = _by_year_and_stock(model, given.sigma)[:, past], model.by_stock(given.autocorrelation)[:, 0]
    deviations = autocorrelated(normal_shocks(model, streams, axes.years[past]) * sigma, rho, None, _given(model, past))
    factors = np.exp(deviations - (given.bias_correction == "mean") * sigma**2 / 2)
    cohorts = np.ones((1, len(axes.ages), 1))
    if model.start.deviations:
        shocks = normal_shocks(model, streams, axes.years[0] - np.arange(1, len(axes.ages)))
        earlier = np.concatenate(
            [deviations[:, :1], autocorrelated(shocks * sigma[:, :1], rho, deviations[:, 0])], axis=1
        )
        cohorts = np.exp(earlier - (given.bias_correction != "none") * sigma[:, :1] ** 2 / 2)
    return Process(stock_recruit(model), factors, streams), cohorts


class FutureRecruits(NamedTuple):
    process: Process
    reference_curve: curves.StockRecruit | None
    """The curve of the reference points, unless that is history's."""
    fit: CurveFit | None


def looks_ahead(model: Model) -> bool:
    """Whether `reference_points.biology_years` reaches into the future."""
    span = model.reference.biology_years
    return isinstance(span, tuple) and bool(span[1] > model.axes.years[model.axes.n_history - 1])


def future_process(
    model: Model, future: Future, streams: Streams, recruits: Floats, spawners: Floats
) -> FutureRecruits:
    """From history's recruits and spawners, (replicate, year, stock).

    A fitted curve describes the stock as it has been, so reference points always rest on it. Any other is a change,
    which they follow only if they look ahead, to the last of their `biology_years`.
    """
    section, axes, coming = future.section.recruitment, model.axes, slice(model.axes.n_history, None)
    years = recruit_years(section, model)
    span = model.reference.biology_years
    ahead = max(span[1] - int(axes.years[axes.n_history]), 0) if isinstance(span, tuple) else 0
    # The years before the first count as like it.
    parents = spawners[:, np.maximum(np.arange(axes.n_history) - model.recruitment.lag, 0)]
    fit = _fit(model, future, streams, parents[:, years], recruits[:, years]) if section.fit else None
    factors = np.ones((len(recruits), len(axes.years), len(axes.stocks)))
    if section.curve == "resample":
        picks = years[(streams.uniform("recruitment/resample", axes.years[coming]) * len(years)).astype(int)]
        curve, steady = constant(np.ones((1, len(axes.stocks)))), constant(mean_over_years(recruits, years))
        factors[:, coming] = np.take_along_axis(recruits, picks, axis=1)
    else:
        curve = steady = fit.curve if fit else _future_curve(model, future, recruits, years)
        past = _log_ratios(curve, recruits, parents)
        noise, correction = _future_noise(model, future, past, years, fit), bias_correction(model, section)
        log_mean = noise.log_mean()
        shift = (correction == "mean") * log_mean
        deviations = noise.draw(model, streams, axes.years[coming], past[:, -1] + shift[:, 0], _given(model, coming))
        factors[:, coming] = np.exp(deviations - shift)
        if correction == "median":
            steady = curve.times(np.exp(log_mean[:, ahead % log_mean.shape[1]]))
    if (change := _stated(model, future, "factors.recruitment")) is not None:
        factors[:, coming] *= change
        steady = steady.times(change[:, ahead]) if looks_ahead(model) else steady
    return FutureRecruits(Process(curve, factors, streams), steady if fit or looks_ahead(model) else None, fit)


def bias_correction(model: Model, section: FutureRecruitment) -> str:
    """The future's. A curve that is fitted to logs is a median."""
    if section.bias_correction is not None:
        return section.bias_correction
    if section.curve == "mean":
        return "mean" if section.average == "arithmetic" else "none"
    return "median" if section.fit else model.recruitment.bias_correction


def _stated(model: Model, future: Future, key: str) -> Floats | None:
    """(replicate or 1, future year, stock), if the scenario gives it."""
    quantity = future.quantities.get(key)
    return None if quantity is None else _by_year_and_stock(model, quantity)[:, model.axes.n_history :]


def _stated_by_stock(model: Model, future: Future, name: str) -> Floats | None:
    """Likewise (replicate or 1, stock), for a parameter of the curve."""
    quantity = future.quantities.get(f"recruitment.{name}")
    return None if quantity is None else model.by_stock(quantity)[:, 0]


def _fit(model: Model, future: Future, streams: Streams, spawners: Floats, recruits: Floats) -> CurveFit:
    """A bootstrap draws the same years for all stocks."""
    section = future.section.recruitment
    has_zero = ((spawners <= 0) | (recruits <= 0)).sum(axis=(1, 2)) > 0
    refuse(streams, has_zero, "a year of future.recruitment.years has no spawners or no recruits, so no curve fits")
    if section.bootstrap:
        n = spawners.shape[1]
        picks = (streams.uniform("recruitment/bootstrap", 0, n) * n).astype(int)[..., None]
        spawners, recruits = (np.take_along_axis(values, picks, axis=1) for values in (spawners, recruits))
    break_point = _stated_by_stock(model, future, "break_point")
    fits = [fit_curve(name, spawners, recruits, break_point) for name in section.fitted_curves]
    n_fitted = [1 if name == "hockey_stick" and break_point is not None else 2 for name in section.fitted_curves]
    chance = np.hstack([streams.uniform(f"recruitment/curve/{stock}") for stock in model.axes.stocks])
    return chosen(fits, section.choose, chance, n_fitted)


def _future_noise(model: Model, future: Future, past: Floats, years: Ints, fit: CurveFit | None) -> Normal | Resampled:
    """`past` are history's log deviations from the future's curve."""
    section, given = future.section.recruitment, model.recruitment
    if section.autocorrelation == "history":
        rho = _covariance(past, years, 1) / np.maximum(_covariance(past, years, 0), 1e-300)
    else:
        rho = model.by_stock(future.quantities.get("recruitment.autocorrelation", given.autocorrelation))[:, 0]
    if section.residuals != "normal":
        residuals = fit.residuals if fit else past[:, years] - mean_over_years(past, years)[:, None]
        return Resampled(residuals, rho, section.residuals == "smoothed")
    if (stated := _stated(model, future, "recruitment.sigma")) is not None:
        sigma = stated
    elif fit:
        sigma = fit.sigma[:, None]
    elif section.curve == "mean" and len(years) > 1:
        sigma = np.sqrt(_covariance(past, years, 0))[:, None]
    else:
        sigma = _by_year_and_stock(model, given.sigma)[:, model.axes.n_history :]
    return Normal(sigma, rho, section.clip)


def _future_curve(model: Model, future: Future, recruits: Floats, years: Ints) -> curves.StockRecruit:
    section, curve = future.section.recruitment, stock_recruit(model)
    r0, steepness, break_point = (_stated_by_stock(model, future, name) for name in ("r0", "steepness", "break_point"))
    if section.curve == "mean":
        if r0 is None and section.average == "geometric":
            with np.errstate(divide="ignore"):
                r0 = np.exp(mean_over_years(np.log(recruits), years))
        return constant(mean_over_years(recruits, years) if r0 is None else r0)
    name, shape = section.curve or model.recruitment.curve, model.recruitment.shape
    code = curves.CODES[name]
    if name == model.recruitment.curve and r0 is None and steepness is None and break_point is None:
        return curve
    unfished = equilibrium(model, regime(model, model.recruitment.biology_year, curve))
    spawners = model.axes.by_stock(unfished.spawners)
    r0 = unfished.recruits if r0 is None else r0
    if break_point is not None:
        return curves.from_break_point(r0, break_point)
    steepness = curve(0.2 * spawners) / unfished.recruits if steepness is None else steepness
    steepness = np.minimum(steepness, curves.steepest(name, shape))
    return curves.from_steepness(code, r0, steepness, spawners * r0 / unfished.recruits, shape)


def _log_ratios(curve: curves.StockRecruit, recruits: Floats, parents: Floats) -> Floats:
    """History's log recruits over the curve's."""
    expected = np.stack([curve(parents[:, t]) for t in range(parents.shape[1])], axis=1)
    alive = (recruits > 0) & (expected > 0)
    return np.log(np.divide(recruits, expected, out=np.ones(recruits.shape), where=alive))


def _covariance(values: Floats, years: Ints, lag: int) -> Floats:
    """The sample autocovariance over some years, (replicate, stock)."""
    centred = values[:, years] - mean_over_years(values, years)[:, None]
    products = centred[:, lag:] * centred[:, : len(years) - lag]
    return np.cumsum(products, axis=1)[:, -1] / (len(years) - 1) if len(years) > 1 else np.zeros_like(values[:, 0])
