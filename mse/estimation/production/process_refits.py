"""Kernels that take a block's fits with process error on from their last solutions."""

from typing import NamedTuple

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production.laplace import CATCH, EVALUATIONS, LOG_INDEX, OVERCAUGHT, STATE, STATES, Work
from mse.estimation.production.results import CAPACITY
from mse.fitting.fisher_scoring import MAX_GRADIENT, Search
from mse.fitting.objective import Objective
from mse.kernels.decorators import bare_kernel
from mse.kernels.entries import call

TOLERANCE, MOST_STEPS = 1e-4, 200


class Block(NamedTuple):
    """Each replicate's data, and its solution."""

    catch: Floats
    log_indices: Floats
    bounds: Floats
    """Of log K."""
    x: Floats
    states: Floats
    outcomes: Floats
    """The objective, the largest gradient, and how many catches were more than there was."""


@bare_kernel
def hold(work: Work, lower: Floats, upper: Floats, catch: Floats, log_indices: Floats, bounds: Floats) -> None:
    """Give the objective one replicate's data."""
    work.head[STATES], work.head[EVALUATIONS] = catch.size + 1, -1
    lower[CAPACITY], upper[CAPACITY] = bounds[0], bounds[1]
    for t in range(catch.size):
        work.stock[CATCH, t] = catch[t]
        for k in range(len(log_indices)):
            work.data[k, LOG_INDEX, t] = log_indices[k, t]


@bare_kernel
def descend_each(
    objective: Objective, search: Search, minimise_entry: int, work: Work, free: Bools, block: Block, chosen: Ints
) -> None:
    """Improve their solutions in place."""
    for i in chosen:
        x, states, outcome = block.x[i], block.states[i], block.outcomes[i]
        hold(work, search.lower, search.upper, block.catch[i], block.log_indices[i], block.bounds[i])
        if free[CAPACITY]:
            x[CAPACITY] = min(max(x[CAPACITY], search.lower[CAPACITY]), search.upper[CAPACITY])
        for t in range(states.size):
            work.stock[STATE, t] = states[t]
        work.head[EVALUATIONS] = 0
        outcome[0] = call(minimise_entry, objective, search, 1, x, free, TOLERANCE, MOST_STEPS)
        outcome[1], outcome[2] = search.outcome[MAX_GRADIENT], work.head[OVERCAUGHT]
        for t in range(states.size):
            states[t] = work.stock[STATE, t]
