"""Kernels for the objective and its gradient."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.autodiff.sweeps import (
    OUTPUTS,
    Flags,
    Program,
    Table,
    pull_back_year,
    run_years,
    whole,
)
from mse.fitting.cholesky import add_multiple
from mse.fitting.likelihood_sums import (
    SLOPE,
    Terms,
    score,
)
from mse.kernels.decorators import bare_kernel
from mse.kernels.entries import call, entry
from mse.kernels.lanes import WIDTH, spread, store

ROUGH = 1e-7
"""What is negligible in an information matrix that only steers."""


class Objective(NamedTuple):
    """A model and its terms, with room to work. Square matrices are flat, and their rows are `stride` apart."""

    program: Program
    shortcuts: Program
    """For the Jacobian."""
    terms: Terms
    outputs: Table
    """The predictions and scales that have derivatives, by year, and then each whole index whose q is in closed form.
    Rows of: first row, rows, term, whether it is one year of such an index."""
    reach: Flags
    """(output, chunk): whether it depends on those parameters."""
    slots: Table
    """Each row's slot in each program. Those of one year's output follow each other."""
    observed: Floats
    """Each row's datum; NaN where there is none."""
    values: Floats
    adjoint: Floats
    tangents: Floats
    jacobian: Floats
    """Room for the kernels of `information`."""
    kept: Bools
    information: Floats
    stride: int
    run_entry: int = 0
    score_entry: int = 0
    evaluate_entry: int = 0
    inform_entry: int = 0


@bare_kernel
def evaluate(objective: Objective, first: int, years: int, x: Floats, gradient: Floats) -> float:
    """The objective over the first `years`. Its derivatives go into `gradient`, unless that is empty.

    The years before `first` stay as they were last evaluated, and their parameters get no derivatives.
    """
    program, outputs, adjoint = objective.program, objective.outputs, objective.adjoint
    call(objective.run_entry, program, first, years, x, objective.values)
    nll = call(objective.score_entry, objective.terms, objective.values, objective.observed, years)
    slopes = objective.terms.rows[SLOPE]
    for t in range(years - 1 if gradient.size else -1, first - 1, -1):
        for k in range(program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS]):
            row, weight = whole(outputs[k, 0]), objective.terms.weights[outputs[k, 2]]
            slot, count = whole(objective.slots[0, row]), whole(outputs[k, 1])
            if count == 1:
                adjoint[slot] += weight * slopes[row]
            else:
                add_multiple(adjoint, slot, weight, slopes, row, count)
        pull_back_year(program, t, objective.values, adjoint, gradient)
    if first > 0:
        for i in range(0, adjoint.size, WIDTH):
            store(adjoint, i, adjoint.size - i, spread(0.0))
    return nll


@bare_kernel
def inform(objective: Objective, years: int, negligible: float) -> float:
    """Fill the upper triangle of the information matrix, at the point that was last evaluated: see `information`."""
    return call(objective.inform_entry, objective, years, negligible)


@bare_kernel
def evaluate_each(
    objective: Objective,
    first_years: Ints,
    years: int,
    points: Floats,
    addresses: Ints,
    slopes: Floats,
    results: Floats,
) -> None:
    """The gradient and some values at each point, which differs from the last evaluated only from its first year on.

    The latest come first, so that each finds the years before its own as they were.
    """
    for i in range(len(points) - 1, -1, -1):
        call(objective.evaluate_entry, objective, first_years[i], years, points[i], slopes[i])
        for j in range(addresses.size):
            results[i, j] = objective.values[addresses[j]]


def with_entries(objective: Objective, informing: Callable[..., float]) -> Objective:
    x = np.zeros(0)
    return objective._replace(
        run_entry=entry(run_years, objective.program, 0, 0, x, x),
        score_entry=entry(score, objective.terms, x, x, 0),
        evaluate_entry=entry(evaluate, objective, 0, 0, x, x),
        inform_entry=entry(informing, objective, 0, 0.0),
    )
