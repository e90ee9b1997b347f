"""Recruitment deviations of history, and the recruitment of the future."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.chance.streams import Streams
from mse.population import stock_recruit as curves
from mse.population.dynamics import Process
from mse.population.equilibrium import constant, equilibrium, regime, stock_recruit
from mse.population.model import Model
from mse.population.quantity import Quantity
from mse.population.reference import mean_over_years
from mse.scenario.build_future import Future


def _by_year_and_stock(model: Model, quantity: Quantity) -> Floats:
    values = model.by_stock(quantity)
    return np.broadcast_to(values, (len(values), len(model.axes.years), len(model.axes.stocks)))


def _shocks(model: Model, streams: Streams, years: Ints) -> Floats:
    """Standard normal (replicate, year, stock), correlated between stocks."""
    own = [streams.normal(f"recruitment/{stock}", years) for stock in model.axes.stocks]
    if len(own) == 1:
        return own[0]
    variances, directions = np.linalg.eigh(model.recruitment.correlation)
    root = (directions * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return sum((shock * weights for shock, weights in zip(own, root, strict=True)), np.zeros(1))


def _deviations(shocks: Floats, sigma: Floats, rho: Floats, last: Floats | None, given: Floats | None = None) -> Floats:
    """dev(t) = rho dev(t - 1) + sigma sqrt(1 - rho^2) shock(t). Without a `last`, the first has sd sigma."""
    found = shocks * sigma
    for t in range(found.shape[1]):
        if last is not None:
            found[:, t] = rho * last + np.sqrt(1 - rho**2) * found[:, t]
        if given is not None:
            found[:, t] = np.where(np.isnan(given[:, t]), found[:, t], given[:, t])
        last = found[:, t]
    return found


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
    deviations = _deviations(_shocks(model, streams, axes.years[past]), sigma, rho, None, _given(model, past))
    factors = np.exp(deviations - (given.bias_correction == "mean") * sigma**2 / 2)
    cohorts = np.ones((1, len(axes.ages), 1))
    if model.start.deviations:
        shocks = _shocks(model, streams, axes.years[0] - np.arange(1, len(axes.ages)))
        earlier = np.concatenate([deviations[:, :1], _deviations(shocks, sigma[:, :1], rho, deviations[:, 0])], axis=1)
        cohorts = np.exp(earlier - (given.bias_correction != "none") * sigma[:, :1] ** 2 / 2)
    return Process(stock_recruit(model), factors, streams), cohorts


def future_process(
    model: Model, future: Future, streams: Streams, recruits: Floats, spawners: Floats
) -> tuple[Process, curves.StockRecruit]:
    """The process of the future, from history's (replicate, year, stock); and the curve of its equilibria.

    That curve is the one in the last of `reference_points.biology_years`, which matters only if it is a future year.
    """
    section, axes, coming = future.section.recruitment, model.axes, slice(model.axes.n_history, None)
    years = np.arange(axes.n_history) if section.years is None else axes.positions(section.years)
    span = model.reference.biology_years
    ahead = max(span[1] - int(axes.years[axes.n_history]), 0) if isinstance(span, tuple) else 0
    factors = np.ones((len(recruits), len(axes.years), len(axes.stocks)))
    if section.curve == "resample":
        picks = years[(streams.uniform("recruitment/resample", axes.years[coming]) * len(years)).astype(int)]
        curve, steady = constant(np.ones((1, len(axes.stocks)))), constant(mean_over_years(recruits, years))
        factors[:, coming] = np.take_along_axis(recruits, picks, axis=1)
    else:
        curve = steady = _future_curve(model, future, recruits, years)
        past = _log_ratios(curve, recruits, spawners, model.recruitment.lag)
        correction, sigma, rho = _future_noise(model, future, past, years)
        shift, shocks = (correction == "mean") * sigma**2 / 2, _shocks(model, streams, axes.years[coming])
        deviations = _deviations(shocks, sigma, rho, past[:, -1] + shift[:, 0], _given(model, coming))
        factors[:, coming] = np.exp(deviations - shift)
        if correction == "median":
            steady = curve.times(np.exp(sigma[:, ahead % sigma.shape[1]] ** 2 / 2))
    if (change := _stated(model, future, "factors.recruitment")) is not None:
        factors[:, coming] *= change
        steady = steady.times(change[:, ahead])
    return Process(curve, factors, streams), steady


def _stated(model: Model, future: Future, key: str) -> Floats | None:
    """(replicate or 1, future year, stock), if the scenario gives it."""
    quantity = future.quantities.get(key)
    return None if quantity is None else _by_year_and_stock(model, quantity)[:, model.axes.n_history :]


def _future_noise(model: Model, future: Future, past: Floats, years: Ints) -> tuple[str, Floats, Floats]:
    """The bias correction, sigma (replicate, future year or 1, stock) and autocorrelation (replicate, stock)."""
    section, given = future.section.recruitment, model.recruitment
    correction: str = given.bias_correction
    sigma = _by_year_and_stock(model, given.sigma)[:, model.axes.n_history :]
    if section.curve == "mean":
        correction = "mean" if section.average == "arithmetic" else "none"
        sigma = np.sqrt(_covariance(past, years, 0))[:, None] if len(years) > 1 else sigma
    if section.autocorrelation == "history":
        rho = _covariance(past, years, 1) / np.maximum(_covariance(past, years, 0), 1e-300)
    else:
        rho = model.by_stock(future.quantities.get("recruitment.autocorrelation", given.autocorrelation))[:, 0]
    stated = _stated(model, future, "recruitment.sigma")
    return section.bias_correction or correction, sigma if stated is None else stated, rho


def _future_curve(model: Model, future: Future, recruits: Floats, years: Ints) -> curves.StockRecruit:
    section, curve = future.section.recruitment, stock_recruit(model)
    r0, steepness = (
        model.by_stock(future.quantities[key])[:, 0] if key in future.quantities else None
        for key in ("recruitment.r0", "recruitment.steepness")
    )
    if section.curve == "mean":
        if r0 is None and section.average == "geometric":
            with np.errstate(divide="ignore"):
                r0 = np.exp(mean_over_years(np.log(recruits), years))
        return constant(mean_over_years(recruits, years) if r0 is None else r0)
    code = curves.CODES[section.curve or model.recruitment.curve]
    if code == curve.code and r0 is None and steepness is None:
        return curve
    unfished = equilibrium(model, regime(model, model.recruitment.biology_year, curve))
    spawners = model.axes.by_stock(unfished.spawners)
    steepness = curve(0.2 * spawners) / unfished.recruits if steepness is None else steepness
    r0 = unfished.recruits if r0 is None else r0
    steepness = steepness if code == curves.RICKER else np.minimum(steepness, 1.0)
    return curves.from_steepness(code, r0, steepness, spawners * r0 / unfished.recruits)


def _log_ratios(curve: curves.StockRecruit, recruits: Floats, spawners: Floats, lag: int) -> Floats:
    """History's log recruits over the curve's. The years before the first count as like it."""
    parents = spawners[:, np.maximum(np.arange(spawners.shape[1]) - lag, 0)]
    expected = np.stack([curve(parents[:, t]) for t in range(parents.shape[1])], axis=1)
    alive = (recruits > 0) & (expected > 0)
    return np.log(np.divide(recruits, expected, out=np.ones(recruits.shape), where=alive))


def _covariance(values: Floats, years: Ints, lag: int) -> Floats:
    """The sample autocovariance over some years, (replicate, stock)."""
    centred = values[:, years] - mean_over_years(values, years)[:, None]
    products = centred[:, lag:] * centred[:, : len(years) - lag]
    return np.cumsum(products, axis=1)[:, -1] / (len(years) - 1) if len(years) > 1 else np.zeros_like(values[:, 0])
