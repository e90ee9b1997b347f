"""Populations, predictions and residuals from parameters and states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.interface import Estimate
from mse.estimation.state_space import band
from mse.estimation.state_space.arrays import D1, D2, LOSS, PREDICTION
from mse.estimation.state_space.design import Design, Fitted
from mse.estimation.state_space.laplace import Laplace
from mse.estimation.state_space.losses import ABSENT, NORMAL
from mse.estimation.state_space.recruitment import walk_summary
from mse.estimation.state_space.terms import as_inputs
from mse.observation.data import Data, Kind


class Stock(NamedTuple):
    """Each is (replicate, year, age), but `f`, which has no ages."""

    numbers: Floats
    f: Floats
    f_at_age: Floats
    at_spawning: Floats
    """The numbers left at spawning."""


def stock(design: Design, theta: Floats, states: Floats, fished: Floats) -> Stock:
    """From working parameters (replicate, parameter) and states (replicate, year, state)."""
    years, slots, yearly = len(fished), design.parameters.slots(theta), design.yearly
    numbers, f = np.exp(states[..., :-1]), np.exp(states[..., -1]) * fished
    f_at_age = f[..., None] * design.selectivity.at(slots, years)
    before = yearly.m_before[:years] * design.m.at(slots, years) + yearly.f_before[:years] * f_at_age
    return Stock(numbers, f, f_at_age, numbers * np.exp(-before))


def as_estimate(design: Design, status: Ints, theta: Floats, states: Floats, fished: Floats) -> Estimate:
    found, years = stock(design, theta, states, fished), len(fished)
    ssb, spawners = ((found.at_spawning * by[:years]).sum(axis=2) for by in (design.yearly.ssb, design.yearly.spawners))
    values, recruits = design.parameters.values(theta), found.numbers[..., 0].copy()
    if design.settings.recruitment == "random_walk":
        values |= walk_summary(design.model, recruits)
    by_year = (by[..., None] for by in (found.f, ssb, spawners, recruits))
    return Estimate(status, values, found.numbers[:, :, None, None], *by_year)


def components(laplace: Laplace, theta: Floats) -> dict[str, float]:
    """The parts of the objective, with `work` at the mode."""
    design, found = laplace.design, dict[str, float]()
    present = laplace.seen.loss != ABSENT
    losses = np.where(present, laplace.work.terms[..., LOSS], 0.0).sum(axis=0)
    for k, term in enumerate(design.terms):
        if present[:, k].any():
            found[term.component] = found.get(term.component, 0.0) + float(losses[k])
    if any(unknown.prior and unknown.estimated for unknown in design.parameters.unknowns):
        found["priors"] = float(design.parameters.priors(theta)[0])
    return found | {"laplace": float(laplace.volume())}


def variance(inverse: Floats, states: Ints, slopes: Floats) -> Floats:
    """Given the parameters, the variance of sums of slope x state. The states (year, :) of a sum share a band."""
    middle = inverse.shape[1] // 2
    covariance = inverse[states[:, :, None], middle + states[:, None, :] - states[:, :, None]]
    return np.einsum("ti,tij,tj->t", slopes, covariance, slopes)


def _cells(laplace: Laplace, fitted: Fitted) -> Floats:
    """(year, age), for all ages, those that a year's sample leaves out too."""
    design, years = laplace.design, len(laplace.seen.fished)
    log_cells = -laplace.work.minus_log.reshape(years, len(design.layers), -1)[:, fitted.layer, :-1]
    known = design.layers[fitted.layer].amount.known[:years]
    left_out = as_inputs(design.layout, laplace.known).log_amount[:years, fitted.layer, :-1] - known
    closed = design.layers[fitted.layer].caught & (laplace.seen.fished == 0)
    return np.where(closed[:, None], 0.0, np.exp(log_cells - left_out))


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


def predictions(laplace: Laplace, years: Ints) -> Data:
    design = laplace.design

    def entries() -> Iterator[tuple[Kind, str, Floats]]:
        yield "catch", design.fleet.name, _cells(laplace, design.catch[0]).sum(axis=1)[None]
        for fitted in design.indices:
            cells, power = _cells(laplace, fitted), design.terms[fitted.terms.start].totals[0].coefficient
            amount = cells[:, fitted.ages] if fitted.series.kind == "index_at_age" else cells.sum(axis=1)[:, None]
            yield _laid_out(design, fitted, np.exp(laplace.inputs.offset[: len(years), fitted.terms]) * amount**power)
        for fitted in design.samples:
            groups = np.add.reduceat(_cells(laplace, fitted), fitted.ages, axis=1)
            with np.errstate(invalid="ignore"):
                yield _laid_out(design, fitted, groups / groups.sum(axis=1, keepdims=True))

    return Data.collect(years, entries())


def residuals(laplace: Laplace, years: Ints) -> Data:
    """Leave-one-out residuals: each is divided by its own sd, which the fitted states make smaller than the error's.

    Overwrites the factors in `work`.
    """
    design, work = laplace.design, laplace.work
    laplace.factor(exact=False)
    band.invert(work.band, work.inverse)

    def of(k: int) -> Floats:
        own, present = slice(*design.layout.first_state[k : k + 2]), laplace.seen.loss[:, k] != ABSENT
        if design.terms[k].weight == 0:
            misfit = (laplace.seen.values[:, k, 0] - work.terms[:, k, PREDICTION]) / laplace.natural.sd[: len(years), k]
            return np.where(present & (laplace.seen.loss[:, k] == NORMAL), misfit, np.nan)
        states = np.arange(len(years))[:, None] * (design.n_ages + 1) + design.layout.states[own]
        bend = np.maximum(work.terms[:, k, D2], 1e-300)
        unexplained = np.maximum(1 - bend * variance(work.inverse, states, work.slopes[:, own]), 1e-9)
        return np.where(present, -work.terms[:, k, D1] / np.sqrt(bend * unexplained), np.nan)

    def by_term(fitted: Fitted) -> Floats:
        return np.array([of(k) for k in range(fitted.terms.start, fitted.terms.stop)]).reshape(-1, len(years)).T

    entries = [_laid_out(design, fitted, by_term(fitted)) for fitted in design.indices + design.samples]
    return Data.collect(years, iter([("catch", design.fleet.name, by_term(design.catch[0]).T), *entries]))
