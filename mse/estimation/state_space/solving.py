"""From a sample to its optimum: starting points, phases, and the way to a censored fit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import Laplace
from mse.estimation.state_space.observations import Sample
from mse.estimation.state_space.optimiser import Optimum, minimise
from mse.estimation.state_space.process import TYPICAL_F

ROUGH = 0.05
"""A phase before the last ends when a step promises less than this."""
SOFTENING = 4.0
"""The factor on the sd of catch that softens the edges of its bounds."""
CENSORED_RADIUS = 0.25
"""The longest first step of a censored fit, whose information knows nothing of the edges that lie ahead."""


class Solution(NamedTuple):
    optimum: Optimum
    laplace: Laplace
    design: Design
    sample: Sample


def cold_start(design: Design, found: Sample, given: Mapping[str, float]) -> tuple[Floats, Laplace]:
    """The parameters, and states that give about the right catch. Catchability and r0 are set to suit them."""
    parameters = design.parameters
    theta, chosen = parameters.overridden(parameters.start, given)
    states = _rough_states(design, theta, found.catch)
    laplace = Laplace(design.random_effects, found.trusting(), states)
    open_to_data = parameters.from_data & ~chosen
    if design.model.recruitment.r0 is not None:
        theta[open_to_data & (np.array(parameters.names) == design.model.recruitment.r0.key)] = states[:, 0].mean()
    theta = centred(design, found, laplace, theta, open_to_data)
    return np.where(open_to_data, np.clip(theta, parameters.low, parameters.high), theta), laplace


def centred(design: Design, found: Sample, laplace: Laplace, theta: Floats, chosen: Bools) -> Floats:
    """The parameters, with the chosen catchabilities moved until their residuals at these states have mean zero."""
    laplace.move_to(theta)
    laplace.joint(laplace.states)
    total, count = np.zeros((2, design.parameters.n_slots))
    for fitted in design.indices:
        assert fitted.catchability_slots is not None
        used = found.columns[fitted.series.key, "used"] > 0
        residuals = found.columns[fitted.series.key, "observed"] - laplace.read(fitted.log_expected)
        slots = fitted.catchability_slots[: len(used)][used]
        np.add.at(total, slots, residuals[used])
        np.add.at(count, slots, 1.0)
    return theta + np.where(chosen, (total / np.maximum(count, 1))[design.parameters.own_slot], 0.0)


def solve_cold(design: Design, found: Sample, given: Mapping[str, float], free: Bools) -> Solution:
    """Sharp bounds make the objective rugged, so a censored fit comes to them in stages.

    It first takes the middle of the bounds as the catch, and then fits the bounds with softened edges.
    """
    theta, laplace = cold_start(design, found, given)
    phase = design.parameters.phase
    stages = [(found.trusting(), free & (phase <= last), 1.0) for last in sorted(set(phase[free])) or [1]]
    if found.censored.any():
        stages += [(columns, free, CENSORED_RADIUS) for columns in (found.softened(SOFTENING), found.columns)]
    iterations = 0
    for i, (columns, moving, radius) in enumerate(stages, 1):
        laplace.observe(columns)
        optimum = minimise(laplace, theta, moving, ROUGH if i < len(stages) else 0.0, radius)
        theta = optimum.theta
        iterations += optimum.iterations
    return Solution(optimum._replace(iterations=iterations), laplace, design, found)


def solve_from(design: Design, found: Sample, given: Mapping[str, float], free: Bools) -> Solution:
    """From a start that names every parameter, straight to the minimum nearest to it."""
    theta, laplace = cold_start(design, found, given)
    laplace.move_to(theta)
    laplace.find_mode(ROUGH)
    laplace.observe(found.columns)
    return Solution(minimise(laplace, theta, free, radius=_radius(found)), laplace, design, found)


def solve_warm(design: Design, found: Sample, theta: Floats, states: Floats) -> Solution:
    """From an earlier solution, whose states (year, state) may end sooner than the data."""
    laplace = Laplace(design.random_effects, found.columns, _extended(design, theta, states, found.catch))
    optimum = minimise(laplace, theta, design.parameters.estimated, radius=_radius(found))
    return Solution(optimum, laplace, design, found)


def _radius(found: Sample) -> float:
    return CENSORED_RADIUS if found.censored.any() else 1.0


def _rates(design: Design, theta: Floats, years: int) -> tuple[Floats, Floats, Floats]:
    """Selectivity, M, and the weight landed for each fish that dies of fishing: each (year, age)."""
    slots = design.parameters.slots(theta[None])
    weight = np.exp(design.catch.amount.known[:years])
    return design.selectivity.at(slots, years)[0], design.m.at(slots, years)[0], weight


def _landed(numbers: Floats, f: Floats, m: Floats, weight: Floats) -> Floats:
    z = np.maximum(f + m, 1e-12)
    return (numbers * f / z * -np.expm1(-z) * weight).sum(axis=-1)


def _rough_states(design: Design, theta: Floats, catch: Floats) -> Floats:
    """An equilibrium age structure, with the changes in catch put down half to numbers and half to F."""
    years, caught = len(catch), np.flatnonzero(catch > 0)
    selectivity, m, weight = _rates(design, theta, years)
    log_catch = np.interp(np.arange(years), caught, np.log(catch[caught]))
    typical = TYPICAL_F / max(selectivity.max(), 1e-6)
    log_f = np.log(typical) + np.minimum((log_catch - log_catch.mean()) / 2, 1.5)
    z = typical * selectivity.mean(axis=0) + m.mean(axis=0)
    log_alive = z - z.cumsum()
    log_alive[-1] -= np.log(-np.expm1(-max(z[-1], 0.01)))
    per_recruit = _landed(np.exp(log_alive), np.exp(log_f)[:, None] * selectivity, m, weight)
    log_recruits = np.interp(np.arange(years), caught, log_catch[caught] - np.log(per_recruit[caught]))
    return np.column_stack([log_recruits[:, None] + log_alive, log_f])


def _extended(design: Design, theta: Floats, states: Floats, catch: Floats) -> Floats:
    """States for more years: cohorts decay, recruits stay, and F moves towards the catch."""
    rows = list(states[: len(catch)])
    selectivity, m, weight = _rates(design, theta, len(catch))
    for t in range(len(rows), len(catch)):
        last = rows[-1]
        survivors = last[:-1] - np.exp(last[-1]) * selectivity[t - 1] * (catch[t - 1] != 0) - m[t - 1]
        row = np.concatenate([last[:1], survivors[:-2], [np.logaddexp(*survivors[-2:])], last[-1:]])
        if catch[t] > 0:
            landed = _landed(np.exp(row[:-1]), np.exp(row[-1]) * selectivity[t], m[t], weight[t])
            row[-1] = min(row[-1] + np.log(catch[t] / landed), max(row[-1], 0.0))
        rows.append(row)
    return np.array(rows)
