"""Kernels for the production model without process error: where its search starts, how it is anchored, and which of
its results is kept. The steps themselves are those of `fisher_scoring.minimise`."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production.biomass import (
    ANCHOR,
    BEST_ANCHOR,
    FIRST_CATCH,
    GUESS,
    LAST_CAPACITY,
    LAST_SLOPES,
    NO_ANCHOR,
    YEARS,
)
from mse.estimation.production.defaults import FIRST_R
from mse.estimation.production.results import CAPACITY, R
from mse.fitting.cholesky import cholesky, dot, padded, solve
from mse.fitting.convergence import LIGHT_FISHING
from mse.fitting.fisher_scoring import ITERATIONS, MAX_GRADIENT, Search
from mse.fitting.likelihood_sums import CLOSED_FORM, FIRST_ROW, OPTION, PLAIN, SHARE, WEIGHTED_Q, Terms
from mse.fitting.objective import Objective
from mse.kernels.decorators import bare_kernel, inline_kernel, inner_kernel
from mse.kernels.entries import call

TOLERANCE = 1e-5
_ROUGH_TOLERANCE, _LEAST_GAIN = 1e-3, 1e-5
"""Where rounding stops the search sooner, this gradient will do, or a full step that promises less than this."""
_MOST_ANCHORS, _STEPS_AT_ANCHOR = 20, 25
_LAST_BIOMASS = (81.0, 27.0, 9.0, 3.0, 1.0, 1 / 3, 1 / 9)
"""Tried at a cold start, as multiples of the largest catch."""
ANCHOR_YEAR, ANCHOR_GUESS, ANCHORED, OBJECTIVE, GRADIENT, STEPS, CONVERGED = range(-7, 0)
"""A *solution* is x and then these. With an anchor, the search knew x[CAPACITY] as `ANCHORED`, the log of that year's
biomass, and began each search for K at the log `ANCHOR_GUESS`."""
NOTES = -ANCHOR_YEAR


class Plan(NamedTuple):
    """What all replicates share, and room to work. The first terms of the objective are the indices."""

    start: Floats
    is_set: Bools
    free: Bools
    solved: Bools
    """The catchabilities that are found in closed form."""
    solved_at_start: Bools
    phases: Bools
    """(phase, parameter): those that the search moves."""
    catchabilities: Ints
    given: Floats
    """Those of the objective's values that `write_biomass` is given."""
    results: Floats
    """Likewise K, and each year's biomass."""
    bounds: Floats
    """Of log K."""
    x: Floats
    solutions: Floats
    """Two."""
    minimise_entry: int


class Block(NamedTuple):
    """Each replicate's data and results."""

    catch: Floats
    indices: Floats
    bounds: Floats
    solutions: Floats
    """They come with the x of the last fit, or NaN."""
    biomass: Floats
    information: Floats
    slopes: Floats
    """Of the last year's log biomass by the stock's parameters. These two are only for a lightly fished stock."""


@bare_kernel
def solve_for(terms: Terms, catchabilities: Ints, chosen: Bools) -> None:
    """From now on, these catchabilities are multiplied by whatever suits the data best."""
    for k in range(catchabilities.size):
        terms.table[k, OPTION] = WEIGHTED_Q if chosen[catchabilities[k]] else PLAIN
    for row in range(terms.rows.shape[1]):
        terms.rows[SHARE, row] = 0.0


@bare_kernel
def take_solved(terms: Terms, catchabilities: Ints, x: Floats) -> None:
    """Move those factors into x."""
    for k in range(catchabilities.size):
        if terms.totals[k, CLOSED_FORM] > 0:
            x[catchabilities[k]] += math.log(terms.totals[k, CLOSED_FORM])


@inline_kernel
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline_kernel
def _nll(objective: Objective, x: Floats) -> float:
    found = call(objective.evaluate_entry, objective, 0, 1, x, x[:0])
    return found if math.isfinite(found) else math.inf


@inline_kernel
def _set_anchor(search: Search, plan: Plan, year: float, log_capacity: float) -> None:
    """Say what x[CAPACITY] means from now on. An anchored search does not see K's bounds."""
    plan.given[ANCHOR], plan.given[GUESS] = year, math.exp(log_capacity)
    plan.given[LAST_CAPACITY] = math.nan
    search.lower[CAPACITY] = plan.bounds[0] if year == NO_ANCHOR else -math.inf
    search.upper[CAPACITY] = plan.bounds[1] if year == NO_ANCHOR else plan.bounds[1] + 1


@inline_kernel
def _put_within_bounds(search: Search, plan: Plan, x: Floats) -> None:
    _set_anchor(search, plan, NO_ANCHOR, 0.0)
    for i in range(x.size):
        if plan.free[i] and not math.isnan(x[i]):
            x[i] = min(max(x[i], search.lower[i]), search.upper[i])


@inline_kernel
def _log_capacity(plan: Plan) -> float:
    return math.log(plan.results[0]) if plan.results[0] > 0 else math.nan


@inline_kernel
def _rank(solution: Floats) -> float:
    """Convergence breaks near ties only: a clearly worse fit is not an answer just because its search ended."""
    return solution[OBJECTIVE] - 0.01 * solution[CONVERGED] if solution[OBJECTIVE] < math.inf else math.inf


@inner_kernel
def _descend(objective: Objective, search: Search, plan: Plan, phase: int, best: Floats) -> None:
    """From the x in a solution, anchored in the year that is most sensitive to K if K is inside its bounds.

    An anchored search may carry K past a bound. It is then put back, and the next search is not anchored.
    """
    x, found, moving, (least, most) = plan.x, plan.solutions[0], plan.phases[phase], (plan.bounds[0], plan.bounds[1])
    _copy(best, found, x.size)
    best[ANCHOR_YEAR], best[ANCHOR_GUESS], best[ANCHORED] = NO_ANCHOR, 0.0, best[CAPACITY]
    best[OBJECTIVE], best[GRADIENT], best[STEPS], best[CONVERGED] = math.nan, math.nan, 0.0, 0.0
    found[STEPS] = found[CONVERGED] = 0.0
    for attempt in range(1, _MOST_ANCHORS + 1):
        _copy(found, x, x.size)
        _put_within_bounds(search, plan, x)
        found[ANCHOR_YEAR], found[ANCHOR_GUESS] = NO_ANCHOR, 0.0
        may_anchor = moving[CAPACITY] and attempt < _MOST_ANCHORS and least < x[CAPACITY] < most
        if may_anchor and _nll(objective, x) < math.inf:
            found[ANCHOR_YEAR], found[ANCHOR_GUESS] = plan.given[BEST_ANCHOR], x[CAPACITY]
            _set_anchor(search, plan, found[ANCHOR_YEAR], x[CAPACITY])
            x[CAPACITY] = math.log(plan.results[1 + int(found[ANCHOR_YEAR])])
        found[OBJECTIVE] = call(plan.minimise_entry, objective, search, 1, x, moving, TOLERANCE, _STEPS_AT_ANCHOR)
        found[GRADIENT] = search.outcome[MAX_GRADIENT]
        found[STEPS] += search.outcome[ITERATIONS]
        _copy(x, found, x.size)
        found[ANCHORED] = x[CAPACITY]
        if found[ANCHOR_YEAR] != NO_ANCHOR:
            found[CAPACITY] = _log_capacity(plan)
            if not least <= found[CAPACITY] <= most:
                continue
        is_over = found[GRADIENT] <= TOLERANCE or not found[OBJECTIVE] < _rank(best) - 1e-7
        if is_over:
            found[CONVERGED] = math.isfinite(found[OBJECTIVE] + found[GRADIENT]) and (
                found[GRADIENT] <= _ROUGH_TOLERANCE or _promised(objective, search, x, moving) < _LEAST_GAIN
            )
        if _rank(found) <= _rank(best):
            _copy(found, best, found.size)
        if is_over:
            return


@inner_kernel
def _promised(objective: Objective, search: Search, x: Floats, moving: Bools) -> float:
    """The gain of a full scoring step from where the last search ended."""
    gradient, slopes, step, count = search.vectors[0], search.vectors[1], search.vectors[2], 0
    for i in range(x.size):
        if moving[i] and not (x[i] <= search.lower[i] if gradient[i] > 0 else x[i] >= search.upper[i]):
            search.moving[count], slopes[count], step[count] = i, gradient[i], gradient[i]
            count += 1
    call(objective.inform_entry, objective, 1, 0.0)
    width = padded(count)
    for k in range(width):
        for j in range(width):
            at = search.moving[k] * objective.stride + search.moving[j] if k <= j < count else -1
            search.factor[k * width + j] = objective.information[at] if at >= 0 else 0.0
    if not cholesky(search.factor, count):
        return math.inf
    solve(search.factor, count, step)
    return dot(slopes, 0, step, 0, count) / 2


@inline_kernel
def _load(objective: Objective, plan: Plan, block: Block, i: int) -> None:
    years = block.catch.shape[1]
    plan.given[YEARS] = years
    _copy(block.catch[i], plan.given[FIRST_CATCH:], years)
    _copy(block.bounds[i], plan.bounds, 2)
    for k in range(plan.catchabilities.size):
        observed = objective.observed[objective.terms.table[k, FIRST_ROW] :]
        for t in range(plan.results.size - 2):
            observed[t] = block.indices[i, k, t] if t < years else np.nan


@inner_kernel
def _complete(objective: Objective, search: Search, plan: Plan, r: float, start: Floats) -> None:
    """Write the plan's start, with what is not set filled in.

    K is the best of those that leave a series of sizes of stock at the end.
    """
    x, years = plan.x, int(plan.given[YEARS])
    _copy(plan.start, x, x.size)
    x[R] = x[R] if plan.is_set[R] else math.log(r)
    _put_within_bounds(search, plan, x)
    solve_for(objective.terms, plan.catchabilities, plan.solved_at_start)
    if not plan.is_set[CAPACITY]:
        largest = 0.0
        for t in range(years):
            largest = max(largest, plan.given[FIRST_CATCH + t])
        log_capacity, best, lowest = plan.bounds[1], math.nan, math.inf
        for multiple in _LAST_BIOMASS:
            _set_anchor(search, plan, years, log_capacity)
            x[CAPACITY] = math.log(multiple * largest)
            nll, wanted = _nll(objective, x), _log_capacity(plan)
            x[CAPACITY] = log_capacity = min(wanted, plan.bounds[1]) if wanted > plan.bounds[0] else plan.bounds[0]
            _set_anchor(search, plan, NO_ANCHOR, 0.0)
            nll = nll if log_capacity == wanted else _nll(objective, x)
            if nll < lowest or math.isnan(best):
                best, lowest = log_capacity, nll
        x[CAPACITY] = best
    _nll(objective, x)
    take_solved(objective.terms, plan.catchabilities, x)
    solve_for(objective.terms, plan.catchabilities, plan.solved)
    _copy(x, start, x.size)


@bare_kernel
def cold_start(objective: Objective, search: Search, plan: Plan, block: Block) -> None:
    """Of the first replicate, into its solution."""
    _load(objective, plan, block, 0)
    _complete(objective, search, plan, FIRST_R[0], block.solutions[0])


@bare_kernel
def fit_each(objective: Objective, search: Search, plan: Plan, block: Block, chosen: Ints) -> None:
    """From the last solution and, unless that ends well inside the bounds, cold. Ends evaluated at the last result.

    A cold fit runs the phases, from several values of r if that has no start.
    """
    x, rival, last_phase = plan.x, plan.solutions[1], len(plan.phases) - 1
    for i in chosen:
        _load(objective, plan, block, i)
        best, is_done = block.solutions[i], False
        has_best = not math.isnan(best[CAPACITY])
        if has_best:
            _descend(objective, search, plan, last_phase, best)
            is_done = best[CONVERGED] != 0 and _is_inside(search, plan, best)
        for start in range(0 if is_done else 1 if plan.is_set[R] else len(FIRST_R)):
            _complete(objective, search, plan, FIRST_R[start], rival)
            for phase in range(last_phase + 1):
                _descend(objective, search, plan, phase, rival)
            if not has_best or _rank(rival) < _rank(best):
                _copy(rival, best, best.size)
                has_best = True
        if not is_done:
            _evaluate_at(objective, search, plan, best)
        years, caught, biomass = block.catch.shape[1], 0.0, 0.0
        _copy(plan.results[1:], block.biomass[i], years + 1)
        for t in range(years):
            caught, biomass = caught + block.catch[i, t], biomass + block.biomass[i, t]
        if caught < 1.001 * LIGHT_FISHING * biomass:
            _copy(best, x, x.size)
            _set_anchor(search, plan, NO_ANCHOR, 0.0)
            _nll(objective, x)
            call(objective.inform_entry, objective, 1, 0.0)
            _copy(plan.given[LAST_SLOPES:], block.slopes[i], 4)
            for j in range(x.size):
                for k in range(x.size):
                    block.information[i, j, k] = objective.information[min(j, k) * objective.stride + max(j, k)]
            if i == chosen[-1]:
                _evaluate_at(objective, search, plan, best)


@inline_kernel
def _is_inside(search: Search, plan: Plan, solution: Floats) -> bool:
    holds_capacity = plan.free[CAPACITY] and not search.lower[CAPACITY] < solution[ANCHORED] < search.upper[CAPACITY]
    return not (holds_capacity or (plan.free[R] and not search.lower[R] < solution[R] < search.upper[R]))


@inner_kernel
def _evaluate_at(objective: Objective, search: Search, plan: Plan, solution: Floats) -> None:
    """`plan.x` is left as the search knew it."""
    _set_anchor(search, plan, solution[ANCHOR_YEAR], solution[ANCHOR_GUESS])
    _copy(solution, plan.x, plan.x.size)
    plan.x[CAPACITY] = solution[ANCHORED]
    _nll(objective, plan.x)
