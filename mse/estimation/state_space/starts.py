"""Where a search begins: rough states and catchabilities from the data, or an earlier fit carried forward."""

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import Laplace
from mse.estimation.state_space.observations import Sample
from mse.estimation.state_space.process import TYPICAL_F


def cold_start(design: Design, found: Sample, theta: Floats, is_set: Bools | bool = False) -> tuple[Floats, Laplace]:
    """States that give about the right catch, and the parameters with catchability and r0 set to suit them."""
    states = _rough_states(design, theta, found.catch)
    laplace = Laplace(design.random_effects, found.trusting(), states)
    is_open = design.starts_from_data & np.logical_not(is_set)
    theta = np.where(is_open & design.is_r0, states[:, 0].mean(), theta)
    theta = centred(design, found, laplace, theta, is_open)
    return np.where(is_open, np.clip(theta, design.table.lower, design.table.upper), theta), laplace


def centred(design: Design, found: Sample, laplace: Laplace, theta: Floats, chosen: Bools) -> Floats:
    """The parameters, with the chosen catchabilities moved until their residuals at these states have mean zero."""
    laplace.move_to(theta)
    laplace.joint(laplace.states)
    total, count = np.zeros((2, design.slots.count))
    for fitted in design.indices:
        assert fitted.catchability_slots is not None
        used = found.columns[fitted.series.key, "used"] > 0
        residuals = found.columns[fitted.series.key, "observed"] - laplace.read(fitted.log_expected)
        slots = fitted.catchability_slots[: len(used)][used]
        np.add.at(total, slots, residuals[used])
        np.add.at(count, slots, 1.0)
    return theta + np.where(chosen, (total / np.maximum(count, 1))[design.slots.of_parameters], 0.0)


def _rates(design: Design, theta: Floats, years: int) -> tuple[Floats, Floats, Floats]:
    """Selectivity, M, and the weight landed for each fish that dies of fishing: each (year, age)."""
    slots = design.slots.values(theta[None])
    weight = np.exp(design.catch.amount.known[:years])
    return design.selectivity.at(slots, years)[0], design.m.at(slots, years)[0], weight


def _landed(numbers: Floats, f: Floats, m: Floats, weight: Floats) -> Floats:
    z = np.maximum(f + m, 1e-12)
    return (numbers * f / z * -np.expm1(-z) * weight).sum(axis=-1)


def _rough_states(design: Design, theta: Floats, catch: Floats) -> Floats:
    """An equilibrium age structure, with the changes in catch put down half to numbers and half to F."""
    years = len(catch)
    caught = np.flatnonzero(catch > 0)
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


def extended(design: Design, theta: Floats, states: Floats, catch: Floats) -> Floats:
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
