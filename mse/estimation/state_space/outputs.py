"""Populations, predictions and residuals from parameters and states."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.interface import Estimate
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.formulas import NO_FISH
from mse.estimation.state_space.observed_series import Fitted
from mse.estimation.state_space.solving import Solution
from mse.observation.data import Data, Kind
from mse.population.model import Model


def as_estimate(design: Design, status: Ints, theta: Floats, states: Floats, fished: Floats) -> Estimate:
    """From parameters on the search scale (replicate, parameter) and states (replicate, year, state)."""
    years, yearly = len(fished), design.yearly
    slots = design.slots.values(theta)
    numbers = np.exp(states[..., :-1])
    f = np.exp(states[..., -1]) * fished
    f_at_age = f[..., None] * design.selectivity.at(slots, years)
    before_spawning = yearly.m_before[:years] * design.m.at(slots, years) + yearly.f_before[:years] * f_at_age
    at_spawning = numbers * np.exp(-before_spawning)
    ssb = (at_spawning * yearly.ssb[:years]).sum(axis=2)
    spawners = (at_spawning * yearly.spawners[:years]).sum(axis=2)
    recruits = numbers[..., 0].copy()
    values = design.slots.scenario_values(theta)
    if design.settings.recruitment == "random_walk":
        values |= _walk_summary(design.model, recruits)
    by_year = (by[..., None] for by in (f, ssb, spawners, recruits))
    return Estimate(status, values, numbers[:, :, None, None], *by_year)


def _walk_summary(model: Model, recruits: Floats) -> dict[str, Floats]:
    """The level and spread of a random walk's recruits (replicate, year), for a model with the curve `mean`."""
    given, logs = model.recruitment, np.log(recruits)
    assert given.r0 is not None
    level = recruits.mean(axis=1) if given.bias_correction == "mean" else np.exp(logs.mean(axis=1))
    return {given.r0.key: level, given.sigma.key: logs.std(axis=1, ddof=1)}


def components(solution: Solution) -> dict[str, float]:
    """The parts of the objective. Here and below, the last evaluation must have been at the fit."""
    laplace, priors = solution.laplace, solution.design.slots.priors
    terms = laplace.model.joint.terms
    used = laplace.read(term.used for term in terms)
    weighted = used * laplace.read(term.weight for term in terms) * laplace.read(term.density.nll for term in terms)
    found: dict[str, float] = {}
    for k in np.flatnonzero(used.any(axis=0)):
        found[terms[k].component] = found.get(terms[k].component, 0.0) + float(weighted[:, k].sum())
    if priors.parameters:
        found["priors"] = float(priors.penalty(solution.theta)[0])
    return found | {"laplace": laplace.volume()}


def _in_bins(design: Design, fitted: Fitted, values: Floats) -> Floats:
    """Values by term or group as (year, age). A minus group goes in its last age, and any other in its first."""
    ages = fitted.ages.copy()
    if fitted.series.kind == "ages" and len(ages) > 1:
        ages[0] = ages[1] - 1
    result = np.full((len(values), design.n_ages), np.nan)
    result[:, ages[: values.shape[1]]] = values
    return result


def _laid_out(design: Design, fitted: Fitted, values: Floats) -> tuple[Kind, str, Floats]:
    kind = fitted.series.kind
    values = _in_bins(design, fitted, values) if kind in ("ages", "index_at_age") else values[:, 0]
    return kind, fitted.series.source, values[None, :, None] if kind == "ages" else values[None]


def predictions(solution: Solution, years: Ints) -> Data:
    design = solution.design

    def expected(fitted: Fitted) -> Floats:
        found = np.exp(solution.laplace.read(fitted.log_expected))
        found[found < 2 * NO_FISH] = 0.0
        return found * solution.sample.fished[:, None] if fitted.series.source == design.fleet.name else found

    entries: list[tuple[Kind, str, Floats]] = [("catch", design.fleet.name, expected(design.catch).T)]
    entries += [_laid_out(design, fitted, expected(fitted)) for fitted in design.indices]
    for fitted in design.samples:
        by_group = expected(fitted)
        with np.errstate(invalid="ignore"):
            entries.append(_laid_out(design, fitted, by_group / by_group.sum(axis=1, keepdims=True)))
    return Data.collect(years, iter(entries))


def residuals(solution: Solution, years: Ints) -> Data:
    """Leave-one-out residuals: each is divided by its own sd, which the fitted states make smaller than the error's.

    Overwrites the factors.
    """
    design, laplace = solution.design, solution.laplace
    terms = laplace.model.joint.terms
    laplace.factor_gauss_newton()
    scores, curvatures = laplace.scores()
    weights = laplace.read(term.weight for term in terms)
    leverage = weights * curvatures * laplace.variances(term.density.prediction for term in terms)
    weights = np.where(weights > 0, weights, 1.0)
    found = -weights * scores / np.sqrt(np.maximum(weights * curvatures, 1e-300) * np.maximum(1 - leverage, 1e-9))
    found[laplace.read(term.used for term in terms) == 0] = np.nan
    entries = [_laid_out(design, fitted, found[:, fitted.terms]) for fitted in design.indices + design.samples]
    return Data.collect(years, iter([("catch", design.fleet.name, found[:, design.catch.terms].T), *entries]))
