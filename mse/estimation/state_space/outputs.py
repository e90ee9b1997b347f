"""Populations, predictions and residuals from parameters and states."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.interface import Estimate
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.formulas import NO_FISH
from mse.estimation.state_space.observed_series import Fitted
from mse.estimation.state_space.residuals import standardised
from mse.estimation.state_space.solving import Solution
from mse.observation.data import Data, Kind
from mse.population.model import Model
from mse.population.parts import Fleet


def as_estimate(design: Design, status: Ints, theta: Floats, states: Floats, fished: Floats) -> Estimate:
    """From parameters on the search scale (replicate, parameter) and states (replicate, year, state)."""
    years, yearly = len(fished), design.yearly
    slots = design.slots.values(theta)
    values = design.slots.scenario_values(theta)
    numbers = np.exp(states[..., : design.n_ages])
    f = np.empty((*states.shape[:2], len(design.fisheries)))
    f_at_age = np.zeros(numbers.shape)
    for k, fishery in enumerate(design.fisheries):
        log_largest = states[..., fishery.own_columns].max(axis=2, keepdims=True)
        pattern = np.exp(states[..., fishery.column_by_age] - log_largest)
        f[..., k] = np.exp(log_largest[..., 0]) * fished[:, k]
        f_at_age += f[..., k, None] * pattern * fishery.selectivity.at(slots, years)
        if fishery.fleet.f_walk:
            values |= _walked_selectivity(design.model.with_values(values), fishery.fleet, pattern)
    before_spawning = yearly.m_before[:years] * design.m.at(slots, years) + yearly.f_before[:years] * f_at_age
    at_spawning = numbers * np.exp(-before_spawning)
    ssb = (at_spawning * yearly.ssb[:years]).sum(axis=2)
    spawners = (at_spawning * yearly.spawners[:years]).sum(axis=2)
    recruits = numbers[..., 0].copy()
    if design.settings.recruitment == "random_walk":
        values |= _walk_summary(design.model, recruits)
    by_year = (by[..., None] for by in (ssb, spawners, recruits))
    return Estimate(status, values, numbers[:, :, None, None], f, *by_year)


def _walked_selectivity(model: Model, fleet: Fleet, pattern: Floats) -> dict[str, Floats]:
    """The given selectivity times the pattern of F (replicate, year, age), whose last year holds from then on."""
    key = fleet.selectivity.key
    given = fleet.selectivity.evaluate({name: v for name, v in model.values.items() if name != f"{key}.times"})
    years = np.minimum(np.arange(len(model.axes.years)), pattern.shape[1] - 1)
    return {key: given * fleet.selected_ages * pattern[:, years, None, None]}


def _walk_summary(model: Model, recruits: Floats) -> dict[str, Floats]:
    """The level and spread of a random walk's recruits (replicate, year), for a model with the curve `mean`.

    They are those of the reference points' `recruitment_years`, if at least two of these have been fitted.
    """
    given, span = model.recruitment, model.reference.recruitment_years
    assert given.r0 is not None
    years = np.arange(recruits.shape[1])
    if span is not None:
        chosen = years[-span:] if isinstance(span, int) else model.axes.positions(span)
        chosen = chosen[chosen < len(years)]
        years = chosen if len(chosen) > 1 else years
    recruits = np.ascontiguousarray(recruits[:, years])
    logs = np.log(recruits)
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
    kind = "catch" if fitted.series.kind == "catch_bounds" else fitted.series.kind
    values = _in_bins(design, fitted, values) if kind in ("ages", "index_at_age", "catch_at_age") else values[:, 0]
    return kind, fitted.series.source, values[None, :, None] if kind == "ages" else values[None]


def unlogged(logs: Floats) -> Floats:
    values = np.exp(logs)
    return np.where(values < 2 * NO_FISH, 0.0, values)


def _all_series(design: Design) -> list[Fitted]:
    return design.catches + design.catches_at_age + design.indices + design.samples


def predictions(solution: Solution, years: Ints) -> Data:
    design, entries = solution.design, []
    for fitted in _all_series(design):
        is_open = solution.sample.columns.get((fitted.series.source, "fished"), True)
        expected = unlogged(solution.laplace.read(fitted.log_expected)) * is_open
        if fitted.series.kind == "ages":
            with np.errstate(invalid="ignore"):
                expected /= expected.sum(axis=1, keepdims=True)
        entries.append(_laid_out(design, fitted, expected))
    return Data.collect(years, iter(entries))


def residual_kind(design: Design) -> str:
    return design.settings.residuals or ("one_step_ahead" if design.catches_at_age else "leave_one_out")


def residuals(solution: Solution, years: Ints) -> Data:
    """Overwrites the factors."""
    design = solution.design
    is_data = np.zeros(len(design.fields.joint.terms), bool)
    for fitted in _all_series(design):
        is_data[fitted.terms] = True
    found = standardised(solution.laplace, is_data, residual_kind(design) == "one_step_ahead")
    return Data.collect(years, (_laid_out(design, fitted, found[:, fitted.terms]) for fitted in _all_series(design)))
