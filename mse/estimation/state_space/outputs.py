"""Populations, predictions and residuals from parameters and states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.interface import Estimate
from mse.estimation.state_space.arrays import D1, D2, LOSS, MINUS_LOG, PREDICTION
from mse.estimation.state_space.design import Design, Fitted
from mse.estimation.state_space.laplace import Laplace
from mse.estimation.state_space.losses import ABSENT, NORMAL
from mse.estimation.state_space.recruitment import walk_summary
from mse.estimation.state_space.terms import as_inputs, by_layer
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
    losses = laplace.work.terms[:, LOSS].sum(axis=1)
    for k, term in enumerate(design.terms):
        if present[:, k].any():
            found[term.component] = found.get(term.component, 0.0) + float(losses[k])
    if any(unknown.prior and unknown.estimated for unknown in design.parameters.unknowns):
        found["priors"] = float(design.parameters.priors(theta)[0])
    return found | {"laplace": float(laplace.volume())}


def _cells(laplace: Laplace, fitted: Fitted) -> Floats:
    """(year, age), for all ages, those that a year's sample leaves out too."""
    design, years = laplace.design, len(laplace.seen.fished)
    log_cells = by_layer(-laplace.work.cells[:, MINUS_LOG], design.n_ages)[:, fitted.layer]
    known = design.layers[fitted.layer].amount.known[:years]
    used = by_layer(as_inputs(design.layout, laplace.known).log_amount, design.n_ages)[:years, fitted.layer]
    closed = design.layers[fitted.layer].caught & (laplace.seen.fished == 0)
    return np.where(closed[:, None], 0.0, np.exp(log_cells + (known - used)))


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
            yield _laid_out(design, fitted, np.exp(laplace.inputs.offset[fitted.terms, : len(years)].T) * amount**power)
        for fitted in design.samples:
            groups = np.add.reduceat(_cells(laplace, fitted), fitted.ages, axis=1)
            with np.errstate(invalid="ignore"):
                yield _laid_out(design, fitted, groups / groups.sum(axis=1, keepdims=True))

    return Data.collect(years, entries())


def residuals(laplace: Laplace, years: Ints) -> Data:
    """Leave-one-out residuals: each is divided by its own sd, which the fitted states make smaller than the error's.

    Overwrites the factors and the inverse.
    """
    design, terms, seen = laplace.design, laplace.work.terms, laplace.seen
    laplace.factor(exact=False)
    laplace.invert()
    bend = np.maximum(terms[:, D2], 1e-300)
    found = -terms[:, D1] / np.sqrt(bend * np.maximum(1 - bend * laplace.variance, 1e-9))
    unfitted = (seen.values[..., 0].T - terms[:, PREDICTION]) / laplace.natural.sd[:, : len(years)]
    found = np.where(design.layout.weight > 0, found.T, np.where(seen.loss == NORMAL, unfitted.T, np.nan))
    found[seen.loss == ABSENT] = np.nan
    entries = [_laid_out(design, fitted, found[:, fitted.terms]) for fitted in design.indices + design.samples]
    return Data.collect(years, iter([("catch", design.fleet.name, found[:, design.catch[0].terms].T), *entries]))
