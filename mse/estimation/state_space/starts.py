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
    """M (year, age); and by (year, fleet, age), selectivity and the weight landed for each fish that is killed."""
    slots = design.slots.values(theta[None])
    selectivity = np.stack([fishery.selectivity.at(slots, years)[0] for fishery in design.fisheries], axis=1)
    weight = np.exp(np.stack([fitted.amount.known[:years] for fitted in design.catches], axis=1))
    return design.m.at(slots, years)[0], selectivity, weight


def _landed(numbers: Floats, f: Floats, m: Floats, weight: Floats) -> Floats:
    """(..., fleet), from F (..., fleet, age)."""
    z = np.maximum(f.sum(axis=-2) + m, 1e-12)
    return ((numbers / z * -np.expm1(-z))[..., None, :] * f * weight).sum(axis=-1)


def _rough_states(design: Design, theta: Floats, catch: Floats) -> Floats:
    """An equilibrium age structure, with the changes in catch put down half to numbers and half to F."""
    years = len(catch)
    m, selectivity, weight = _rates(design, theta, years)
    is_caught = catch > 0
    log_catch = np.full(catch.shape, np.log(catch[is_caught].min() / 1000))
    for k in np.flatnonzero(is_caught.any(axis=0)):
        log_catch[:, k] = _bridged(np.log(catch[is_caught[:, k], k]), is_caught[:, k])
    log_total = np.logaddexp.reduce(log_catch, axis=1)
    typical = TYPICAL_F * np.exp(log_catch - log_total[:, None]) / np.maximum(selectivity.max(axis=(0, 2)), 1e-6)
    log_f = np.log(typical) + np.minimum((log_total - log_total.mean()) / 2, 1.5)[:, None]
    z = (typical[..., None] * selectivity).sum(axis=1).mean(axis=0) + m.mean(axis=0)
    log_alive = z - z.cumsum()
    log_alive[-1] -= np.log(-np.expm1(-max(z[-1], 0.01)))
    per_recruit = _landed(np.exp(log_alive), np.exp(log_f)[..., None] * selectivity, m, weight).sum(axis=1)
    caught = is_caught.sum(axis=1) > 0
    log_recruits = _bridged(log_total[caught] - np.log(per_recruit[caught]), caught)
    by_state = np.repeat(log_f, [len(fishery.states) for fishery in design.fisheries], axis=1)
    return np.hstack([log_recruits[:, None] + log_alive, by_state])


def _bridged(values: Floats, is_known: Bools) -> Floats:
    return np.interp(np.arange(len(is_known)), np.flatnonzero(is_known), values)


def extended(design: Design, theta: Floats, states: Floats, catch: Floats) -> Floats:
    """States for more years: cohorts decay, recruits stay, and each fleet's F moves towards its catch."""
    rows = list(states[: len(catch)])
    m, selectivity, weight = _rates(design, theta, len(catch))
    ages = design.n_ages
    columns = np.array([fishery.column_by_age for fishery in design.fisheries])
    for t in range(len(rows), len(catch)):
        row = rows[-1].copy()
        f = np.exp(row[columns])
        survivors = row[:ages] - (catch[t - 1] != 0) @ (f * selectivity[t - 1]) - m[t - 1]
        row[1:ages] = survivors[:-1]
        row[ages - 1] = np.logaddexp(*survivors[-2:])
        landed = _landed(np.exp(row[:ages]), f * selectivity[t] * (catch[t, :, None] != 0), m[t], weight[t])
        for k in np.flatnonzero(catch[t] > 0):
            log_f = row[design.fisheries[k].own_columns]
            log_f += min(np.log(catch[t, k] / landed[k]), max(-log_f.max(), 0.0))
        rows.append(row)
    return np.array(rows)
