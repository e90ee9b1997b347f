"""The kernel that refits a block of replicates, each from its own last solution."""

from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.cases import CLOSED, Cases
from mse.estimation.catch_at_age.objective import Objective
from mse.estimation.catch_at_age.scoring import CLOSED_FORM
from mse.estimation.catch_at_age.search import MAX_GRADIENT, Search, match_catch, minimise
from mse.kernels.decorators import bare_kernel, inline_kernel
from mse.kernels.entries import call, entry
from mse.kernels.lanes import WIDTH, load, store


class Solutions(NamedTuple):
    """Each field has a first axis of replicates."""

    x: Floats
    matched_years: Ints
    """How many years had their whole catch when x was found; -1 where there is no solution."""


class Settings(NamedTuple):
    """What `refit_block` needs of a blueprint."""

    start: Floats
    fleets: Ints
    catches: int
    """Their address."""
    tolerance: float
    limit: int


class Results(NamedTuple):
    addresses: Ints
    values: Floats
    """(replicate, address)."""
    closed_forms: Floats
    """(replicate, term)."""


def entries(objective: Objective, search: Search, fleets: Ints) -> tuple[Any, Any]:
    x, free = np.zeros(0), np.zeros(0, bool)
    matching = entry(match_catch, objective, search, fleets, 0, 0, x, free)
    return matching, entry(minimise, objective, search, 0, x, free, 0.0, 0)


@bare_kernel
def refit_block(
    objective: Objective,
    search: Search,
    kernels: tuple[Any, Any],
    settings: Settings,
    cases: Cases,
    years: int,
    solutions: Solutions,
    results: Results,
    converged: Bools,
) -> None:
    """Improve each solution in place, now that the years after its matched ones have their catch."""
    for r in range(len(converged)):
        if not cases.possible[r] or solutions.matched_years[r] < 0:
            continue
        x, free = solutions.x[r], cases.free[r]
        _copy(cases.observed[r], objective.observed)
        _copy(cases.catches[r], objective.values[settings.catches :])
        for i in range(x.size):
            x[i] = CLOSED if cases.closed[r, i] else settings.start[i] if x[i] == CLOSED else x[i]
        call(kernels[0], objective, search, settings.fleets, solutions.matched_years[r], years, x, free)
        nll = call(kernels[1], objective, search, years, x, free, settings.tolerance, settings.limit)
        converged[r] = search.outcome[MAX_GRADIENT] <= settings.tolerance and np.isfinite(nll)
        for i in range(results.addresses.size):
            results.values[r, i] = objective.values[results.addresses[i]]
        for k in range(results.closed_forms.shape[1]):
            results.closed_forms[r, k] = objective.terms.totals[k, CLOSED_FORM]


@inline_kernel
def _copy(source: Floats, out: Floats) -> None:
    for i in range(0, source.size, WIDTH):
        store(out, i, source.size - i, load(source, i, source.size - i))
