"""Kernels that refit a block of replicates, each from its own last solution."""

import math
from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.catch_at_age.data_rules import Observations
from mse.fitting.fisher_scoring import MAX_GRADIENT, Search, minimise
from mse.fitting.likelihood_sums import CLOSED_FORM
from mse.fitting.objective import Objective
from mse.fitting.parameters import LOG_OF_ZERO
from mse.kernels.decorators import bare_kernel, inline_kernel
from mse.kernels.entries import call, entry
from mse.kernels.lanes import WIDTH, load, store


class Solutions(NamedTuple):
    """Each field has a first axis of replicates."""

    x: Floats
    matched_years: Ints
    """How many years had their whole catch when x was found; -1 where there is no solution."""
    widths: Floats
    """What a marginal fit knew of its width: see `width.unknown_width`."""


class Settings(NamedTuple):
    """What `refit_block` needs of the model."""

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
    seen: Observations,
    years: int,
    solutions: Solutions,
    results: Results,
    converged: Bools,
) -> None:
    """Improve each solution in place, now that the years after its matched ones have their catch."""
    for r in range(len(converged)):
        if not seen.possible[r] or solutions.matched_years[r] < 0:
            continue
        x, free = solutions.x[r], seen.free[r]
        _copy(seen.observed[r], objective.observed)
        _copy(seen.catches[r], objective.values[settings.catches :])
        for i in range(x.size):
            x[i] = LOG_OF_ZERO if seen.closed[r, i] else settings.start[i] if x[i] == LOG_OF_ZERO else x[i]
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


@bare_kernel
def match_catch(
    objective: Objective, search: Search, fleets: Ints, first: int, years: int, x: Floats, adjustable: Bools
) -> float:
    """From year `first` on, start each adjustable F near the one that takes its catch, or else at the last one.

    `fleets` is (year, fleet, 3): the parameter or -1, the row of the catch, and the address of the predicted catch.
    """
    for t in range(years):
        for k in range(fleets.shape[1] if t >= max(first, 1) else 0):
            i, last = fleets[t, k, 0], fleets[t - 1, k, 0]
            if i >= 0 and adjustable[i] and last >= 0 and x[last] >= search.lower[last]:
                x[i] = min(max(x[last], search.lower[i]), search.upper[i])
        for _ in range(6):
            call(objective.run_entry, objective.program, t, t + 1, x, objective.values)
            worst = 0.0
            for k in range(fleets.shape[1] if t >= first else 0):
                i, catch = fleets[t, k, 0], objective.observed[fleets[t, k, 1]]
                if i >= 0 and adjustable[i] and catch > 0 and objective.values[fleets[t, k, 2]] > 0:
                    wanted = x[i] + math.log(catch / objective.values[fleets[t, k, 2]])
                    wanted = max(min(wanted, search.upper[i], max(x[i], 0.7)), search.lower[i])
                    worst, x[i] = max(worst, abs(wanted - x[i])), wanted
            if worst < 0.02:
                break
    return 0.0
