"""The search for a taped model: Fisher scoring within bounds, and quasi-Newton steps between information matrices.

A scoring step solves (information + damping) step = -gradient, with parameters that would cross a bound pinned to it.
Near the optimum the information changes little but is not quite the Hessian, so its factor is kept and corrected by
the gradients seen since (limited-memory BFGS; Nocedal 1980). A gradient costs a small part of an information matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.autodiff.sweeps import PARAMETERS
from mse.fitting.cholesky import add_multiple, cholesky, dot, padded, solve
from mse.fitting.objective import ROUGH, Objective
from mse.kernels.decorators import bare_kernel, inner_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import BLOCK, aligned_zeros, number_at

MEMORY = 20
"""The most quasi-Newton steps on one information matrix."""
MAX_GRADIENT, ITERATIONS = range(2)
_LONGEST_STEP = 3.0
_LEAST_DAMPING = 1e-6


class Search(NamedTuple):
    """Bounds on the search scale, and room to work."""

    lower: Floats
    upper: Floats
    moving: Ints
    """The parameters that the current factor covers."""
    factor: Floats
    vectors: Floats
    """Five, each with room for all parameters."""
    history: Floats
    """(MEMORY, step and change of gradient, moving parameter)."""
    curvatures: Floats
    """(MEMORY, 2)."""
    outcome: Floats
    """Of the last search: the two numbers named above."""
    counts: Ints
    """Of all searches: the gradients and the information matrices that they took."""
    is_informed: Bools


def new_search(lower: Floats, upper: Floats) -> Search:
    n = lower.size
    vectors, history = np.zeros((5, n)), np.zeros((MEMORY, 2, n))
    factor = aligned_zeros((n + BLOCK) ** 2)
    results = np.zeros(2), np.zeros(2, np.int64), np.zeros(1, bool)
    return Search(lower, upper, np.zeros(n, np.int64), factor, vectors, history, np.zeros((MEMORY, 2)), *results)


@bare_kernel
def minimise(
    objective: Objective, search: Search, years: int, x: Floats, free: Bools, tolerance: float, limit: int
) -> float:
    """Improve x in place, fill `search.outcome`, and return the objective, which is left evaluated at x.

    If `search.is_informed`, the first step takes the information matrix that the objective holds.
    """
    n = objective.program.years[years, PARAMETERS]
    gradient, step, trial, trial_gradient = search.vectors[0], search.vectors[1], search.vectors[2], search.vectors[3]
    for i in range(x.size):
        trial[i] = x[i]
    nll = call(objective.evaluate_entry, objective, 0, years, x, gradient)
    damping = _LEAST_DAMPING
    outdated = True
    due = 0.0  # the most that a step should gain while the old information still serves
    iterations = moving = pairs = failures = 0
    patience = min(5 + n // 24, MEMORY)  # about as many gradients as one information matrix costs
    while True:
        largest = _largest_gradient(search, x, free, n)
        if not (largest > tolerance and math.isfinite(nll + largest)) or iterations == limit or failures == 8:
            search.outcome[MAX_GRADIENT] = largest
            search.outcome[ITERATIONS] = iterations
            return nll
        iterations += 1
        if outdated or pairs == patience or not _quasi_newton_step(search, x, n, moving, pairs, largest):
            if iterations > 1 or not search.is_informed[0]:
                call(objective.inform_entry, objective, years, ROUGH)
                search.counts[1] += 1
            moving, damping = _scoring_step(search, objective.information, objective.stride, x, free, n, damping)
            pairs = 0
        share, reached = _line_search(objective, search, years, x, n, nll)
        if share == 0:
            nll = call(objective.evaluate_entry, objective, 0, years, x, gradient)
            damping = max(damping * 100, 1.0)
            outdated = True
            failures += 1
            continue
        curved = _remember(search, x, moving, pairs)
        gain = nll - reached
        length = 0.0
        for i in range(n):
            length = max(length, abs(share * step[i]))
            x[i], gradient[i] = trial[i], trial_gradient[i]
        if pairs == 0:
            damping = max(damping / 10, _LEAST_DAMPING) if share == 1 else max(damping * 4, 0.01)
            due = gain
        # The information is out of date after a long step that gained much, or once the gains stop falling fast.
        moved_far = length > 0.3 and gain > 30
        is_slow = pairs >= 3 and gain > max(due, 1e-3)
        outdated = moved_far or is_slow or not curved
        nll = reached
        pairs += 1
        due *= 0.6


@inner_kernel
def _presses(search: Search, x: Floats, i: int) -> bool:
    """Whether a parameter is on a bound that it would cross."""
    slope = search.vectors[0, i]
    return (x[i] <= search.lower[i] and slope >= 0) or (x[i] >= search.upper[i] and slope <= 0)


@inner_kernel
def _largest_gradient(search: Search, x: Floats, free: Bools, n: int) -> float:
    largest = 0.0
    for i in range(n):
        if free[i] and not _presses(search, x, i):
            if math.isnan(search.vectors[0, i]):
                return np.nan
            largest = max(largest, abs(search.vectors[0, i]))
    return largest


@inner_kernel
def _scoring_step(
    search: Search, information: Floats, stride: int, x: Floats, free: Bools, n: int, damping: float
) -> tuple[int, float]:
    """Find a step downhill of a modest length. Returns how many parameters are not pinned, and the damping it took."""
    gradient, step, moving, solution = search.vectors[0], search.vectors[1], search.moving, search.vectors[4]
    count = 0
    for _ in range(40):
        count = 0
        for i in range(n):
            step[i] = 0.0
            if free[i] and not _presses(search, x, i):
                moving[count], solution[count] = i, 0.0
                count += 1
        longest = math.inf
        while _factorise(search, information, stride, count, damping):
            for k in range(count):
                solution[k] = -gradient[moving[k]]
            for j in range(n):
                for k in range(count if step[j] != 0 else 0):
                    solution[k] -= information[min(j, moving[k]) * stride + max(j, moving[k])] * step[j]
            solve(search.factor, count, solution)
            before, count, longest = count, 0, 0.0
            for k in range(before):
                i = moving[k]
                allowed = min(max(solution[k], search.lower[i] - x[i]), search.upper[i] - x[i])
                longest = max(longest, abs(allowed))
                if allowed == solution[k]:
                    moving[count] = i
                    count += 1
                else:
                    step[i] = allowed
            if count == before or longest > _LONGEST_STEP:
                break
            longest = math.inf
        for k in range(count):
            step[moving[k]] = solution[k]
        if longest <= _LONGEST_STEP and _dot(gradient, step, n) < 0:
            break
        damping = max(
            damping * min(max(2 * longest / _LONGEST_STEP, 4.0), 100.0), 0.01 * min(_dot(gradient, gradient, n), 1.0)
        )
    return count, damping


@inner_kernel
def _factorise(search: Search, information: Floats, stride: int, count: int, damping: float) -> bool:
    moving, width = search.moving, padded(count)
    for k in range(count):
        line, row = information[moving[k] * stride :], search.factor[k * width :]
        for j in range(k - k % BLOCK, width):
            row[j] = number_at(line, moving[j]) if k < j < count else 0.0
        # The gradient's share keeps a parameter about which little is known from leaping on its own.
        row[k] = max(line[moving[k]], abs(search.vectors[0, moving[k]])) * (1 + 1e-12) + damping
    return cholesky(search.factor, count)


@inner_kernel
def _quasi_newton_step(search: Search, x: Floats, n: int, count: int, pairs: int, largest: float) -> bool:
    """Find the next step from the old factor. False if it has no room, or the wrong parameters are pinned."""
    step, solution, history, curvatures = search.vectors[1], search.vectors[4], search.history, search.curvatures
    steepest, share = 0.0, 1.0
    for k in range(count):
        solution[k] = -search.vectors[0, search.moving[k]]
        steepest = max(steepest, abs(solution[k]))
    for j in range(pairs - 1, -1, -1):
        curvatures[j, 1] = _dot(history[j, 0], solution, count) / curvatures[j, 0]
        _add(solution, -curvatures[j, 1], history[j, 1], count)
    solve(search.factor, count, solution)
    for j in range(pairs):
        _add(solution, curvatures[j, 1] - _dot(history[j, 1], solution, count) / curvatures[j, 0], history[j, 0], count)
    for i in range(n):
        step[i] = 0.0
    for k in range(count):
        i = search.moving[k]
        step[i] = solution[k]
        room = min(search.upper[i] - x[i] if step[i] > 0 else x[i] - search.lower[i], _LONGEST_STEP)
        if abs(step[i]) * share > room:
            share = room / abs(step[i])
    for i in range(n):
        step[i] *= share
    return steepest > 0.1 * largest and share >= 0.1


@inner_kernel
def _line_search(
    objective: Objective, search: Search, years: int, x: Floats, n: int, nll: float
) -> tuple[float, float]:
    """The share of the step to take, 0 if none helps, and the objective there."""
    step, trial, trial_gradient = search.vectors[1], search.vectors[2], search.vectors[3]
    slope, share = _dot(search.vectors[0], step, n), 1.0
    for _ in range(12 if slope < 0 else 0):
        for i in range(n):
            trial[i] = x[i] + share * step[i]
            if step[i] < 0 and trial[i] < search.lower[i] + 1e-12:
                trial[i] = search.lower[i]
            elif step[i] > 0 and trial[i] > search.upper[i] - 1e-12:
                trial[i] = search.upper[i]
        reached = call(objective.evaluate_entry, objective, 0, years, trial, trial_gradient)
        search.counts[0] += 1
        change = reached - nll
        if abs(change) < 1e-11 * (1 + abs(nll)):  # lost in rounding, so it is judged by the slopes at both ends
            change = 0.5 * share * (slope + _dot(trial_gradient, step, n))
        if change <= 1e-4 * share * slope and math.isfinite(change + _dot(trial_gradient, trial_gradient, n)):
            return share, reached
        lowest = -0.5 * slope * share / (change - slope * share)
        share *= min(lowest, 0.5) if lowest > 0.1 else 0.1 if math.isfinite(change) else 0.3
    return 0.0, nll


@inner_kernel
def _remember(search: Search, x: Floats, count: int, pair: int) -> bool:
    """Keep the step to the trial point and the change of gradient. False unless the objective curved upwards."""
    moved, changed = search.history[pair, 0], search.history[pair, 1]
    for k in range(count):
        i = search.moving[k]
        moved[k], changed[k] = search.vectors[2, i] - x[i], search.vectors[3, i] - search.vectors[0, i]
    search.curvatures[pair, 0] = _dot(moved, changed, count)
    return search.curvatures[pair, 0] > 0


@inner_kernel
def _dot(a: Floats, b: Floats, n: int) -> float:
    return dot(a, 0, b, 0, n)


@inner_kernel
def _add(a: Floats, factor: float, b: Floats, n: int) -> None:
    add_multiple(a, 0, factor, b, 0, n)
