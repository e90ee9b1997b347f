"""Minimising the production model's objective: damped Fisher scoring within bounds, in anchored coordinates."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production.objective import CAPACITY, NO_ANCHOR, Problem, Result, evaluate, project
from mse.kernels.decorators import bare_kernel, inner_kernel, kernel
from mse.kernels.linear import solve_in_place

MAX_ITERATIONS = 500
GRADIENT_TOLERANCE = 1e-5
"""On the scale of the search."""
GAIN_TOLERANCE = 1e-5
"""Where rounding stops the search sooner, it has converged if a full step promises less than this."""


class Space(NamedTuple):
    """Where to search. Each array is (parameter,)."""

    phase: Ints
    """0 for a fixed parameter."""
    lower: Floats
    upper: Floats
    logged: Bools
    solved: Bools
    """Catchabilities that have a closed form."""


class Outcome(NamedTuple):
    objective: float
    converged: bool
    iterations: int
    max_gradient: float


@bare_kernel
def anchor_year(space: Space, phase: int, theta: Floats, at: Result) -> int:
    """The year whose biomass is most sensitive to K, if K is free to follow it."""
    if not (0 < space.phase[CAPACITY] <= phase and space.lower[CAPACITY] < theta[CAPACITY] < space.upper[CAPACITY]):
        return NO_ANCHOR
    year, largest = 0, 0.0
    for t in range(at.biomass.size):
        if at.biomass_slopes[t, CAPACITY] / at.biomass[t] > largest:
            year, largest = t, at.biomass_slopes[t, CAPACITY] / at.biomass[t]
    return year


@bare_kernel
def solve_capacity(catch: Floats, space: Space, year: int, biomass: float, theta: Floats, work: Result) -> None:
    """Move K within its bounds until the year has this biomass, by Newton's method with bisection as a guard."""
    low, high = space.lower[CAPACITY], space.upper[CAPACITY]
    for _ in range(100):
        capacity, error, proposed = theta[CAPACITY], -math.inf, math.nan
        if project(catch[:year], theta, work):
            error = math.log(work.biomass[year] / biomass)
            proposed = capacity - error * work.biomass[year] / work.biomass_slopes[year, CAPACITY]
        low, high = (capacity, high) if error < 0 else (low, capacity)
        if abs(error) < 1e-13 or proposed == capacity or high <= low * (1 + 1e-15):
            return
        proposed = min(max(proposed, space.lower[CAPACITY]), space.upper[CAPACITY])
        untried_bound = proposed != capacity and (proposed == high == space.upper[CAPACITY])
        untried_bound |= proposed != capacity and proposed == low == space.lower[CAPACITY]
        theta[CAPACITY] = proposed if low < proposed < high or untried_bound else math.sqrt(low * high)


@inner_kernel
def _movable(space: Space, phase: int, theta: Floats, at: Result, chosen: Ints) -> int:
    """Fill `chosen` with the parameters of this phase that are not pressed against a bound, and count them."""
    n = 0
    for j in range(theta.size):
        pressed = theta[j] <= space.lower[j] if at.gradient[j] > 0 else theta[j] >= space.upper[j]
        if 0 < space.phase[j] <= phase and not pressed and at.information[j, j] > 0:
            chosen[n] = j
            n += 1
    return n


@kernel
def _step(space: Space, unit: Floats, at: Result, chosen: Ints, damping: float, step: Floats) -> float:
    """Fill `step` (chosen,) on the scale of the search, and give the gain that it promises."""
    matrix = np.empty((chosen.size, chosen.size))
    for a, j in enumerate(chosen):
        step[a] = -at.gradient[j] * unit[j]
        for b, k in enumerate(chosen):
            matrix[a, b] = at.information[j, k] * unit[j] * unit[k]
        matrix[a, a] = matrix[a, a] * (1 + 1e-14) + (0.0 if space.solved[j] else damping)
    solve_in_place(matrix, step)
    gain = 0.0
    for a, j in enumerate(chosen):
        gain += ((0.0 if space.solved[j] else damping * step[a]) - at.gradient[j] * unit[j]) * step[a] / 2
    return gain


@bare_kernel
def move(
    catch: Floats, space: Space, anchor: int, chosen: Ints, step: Floats, at: Result, theta: Floats, work: Result
) -> None:
    """Take a step from `theta`, where `at` was evaluated. With an anchor, K is the first of the `chosen`."""
    capacity = theta[CAPACITY]
    for a, j in enumerate(chosen):
        before = theta[j]
        moved = before * math.exp(step[a]) if space.logged[j] else before + step[a]
        theta[j] = min(max(moved, space.lower[j]), space.upper[j])
        if anchor != NO_ANCHOR and j < at.capacity_slopes.size:
            capacity += at.capacity_slopes[j] * (at.biomass[anchor] * step[a] if a == 0 else theta[j] - before)
    if anchor != NO_ANCHOR:
        theta[CAPACITY] = min(max(capacity, space.lower[CAPACITY]), space.upper[CAPACITY])
        solve_capacity(catch, space, anchor, at.biomass[anchor] * math.exp(step[0]), theta, work)


@kernel
def minimise(problem: Problem, space: Space, phase: int, theta: Floats, at: Result, ahead: Result) -> Outcome:
    """Move `theta` downhill, with Nielsen's (1999) rule for the damping. `at` must be evaluated at `theta`."""
    n = theta.size
    trial, unit, steps, chosen = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.int64)
    value, damping, raised, steepest, anchor = math.inf, 1.0, 2.0, math.nan, NO_ANCHOR
    for iteration in range(MAX_ITERATIONS):
        year = anchor_year(space, phase, theta, at)
        if year != anchor or iteration == 0:
            anchor, value = year, evaluate(problem, theta, space.solved, year, at)
        for j in range(n):
            trial[j], unit[j] = theta[j], theta[j] if space.logged[j] else 1.0
        unit[CAPACITY] = theta[CAPACITY] if anchor == NO_ANCHOR else at.biomass[anchor]
        count = _movable(space, phase, theta, at, chosen)
        movable, step, steepest = chosen[:count], steps[:count], 0.0
        for j in movable:
            steepest = max(steepest, abs(at.gradient[j] * unit[j]))
        if steepest < GRADIENT_TOLERANCE:
            return Outcome(value, True, iteration, steepest)
        promised = _step(space, unit, at, movable, damping, step)
        if not promised > 1e-13:
            close = steepest < 100 * GRADIENT_TOLERANCE or _step(space, unit, at, movable, 0.0, step) < GAIN_TOLERANCE
            return Outcome(value, close, iteration, steepest)
        move(problem.catch, space, anchor, movable, step, at, trial, ahead)
        reached = evaluate(problem, trial, space.solved, anchor, ahead)
        if reached < value:
            damping *= max(0.1, 1 - (2 * (value - reached) / promised - 1) ** 3)
            value, at, ahead, raised = reached, ahead, at, 2.0
            for j in range(n):
                theta[j] = trial[j]
        else:
            damping, raised = max(damping, 1e-6) * raised, 2 * raised
    return Outcome(value, steepest < 100 * GRADIENT_TOLERANCE, MAX_ITERATIONS, steepest)
