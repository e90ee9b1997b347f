"""Kernels for the objective, its gradient and its information matrix."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.autodiff.sweeps import (
    OUTPUTS,
    PARAMETERS,
    Flags,
    Program,
    Table,
    pull_back_year,
    push_forward_year,
    run_years,
    whole,
)
from mse.fitting.cholesky import add_multiple, add_products
from mse.fitting.likelihood_sums import (
    PULL,
    ROOT,
    SHARE,
    SLOPE,
    WEIGHT,
    Terms,
    score,
)
from mse.kernels.decorators import bare_kernel, inline_kernel
from mse.kernels.entries import call, entry
from mse.kernels.lanes import BLOCK, WIDTH, load, load_block, spread, sqrt, store, store_block, zero_block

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
    """Rows that wait to enter the information matrix, as `add_products` takes them."""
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
    """Fill the upper triangle of the information matrix, at the point that was last evaluated.

    A year's rows have no derivatives by the parameters of later years, and are multiplied out without those columns.
    Indices whose q is in closed form tie all years together, so their rows come last. A year's effect on much
    later data may be `negligible` (see `add_products`), which saves most of the work in a long series.
    """
    program, outputs, stride, tangents = objective.shortcuts, objective.outputs, objective.stride, objective.tangents
    table, n = program.parameters, program.years[years, PARAMETERS]
    for i in range(n):
        lane = (i // BLOCK) * program.carried_slots * BLOCK + i % BLOCK
        tangents[lane + BLOCK * whole(table[i, 2])] = 1.0
        tangents[lane + BLOCK * whole(table[i, 3])] = objective.values[table[i, 1]] if table[i, 4] else program.units[i]
        for block in range(i // BLOCK, stride // BLOCK):
            store_block(objective.information, i * (stride // BLOCK) + block, zero_block())
    weights, roots = objective.terms.rows[WEIGHT], objective.terms.rows[ROOT]
    for k in range(program.years[years, OUTPUTS]):
        stop, weight = whole(outputs[k, 0]) + whole(outputs[k, 1]), objective.terms.weights[outputs[k, 2]]
        for i in range(whole(outputs[k, 0]), stop, WIDTH):
            store(roots, i, stop - i, sqrt(load(weights, i, stop - i) * weight))
    waiting = columns = 0
    for t in range(years + 1):
        last = t == years
        first, stop = (
            (program.years[-1, OUTPUTS], len(outputs))
            if last
            else (program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS])
        )
        now, filled = program.years[min(t + 1, years), PARAMETERS], waiting
        for k in range(first, stop):
            filled += whole(outputs[k, 1])
        if waiting and ((now - 1) // BLOCK > (columns - 1) // BLOCK or filled * stride > objective.jacobian.size):
            add_products(
                objective.information, stride, columns, objective.jacobian, waiting, negligible, objective.kept
            )
            waiting = 0
        filled, columns = waiting, now
        if not last:
            call(objective.run_entry, program, t, t + 1, tangents[:0], objective.values)
        for chunk in range((now - 1) // BLOCK + 1):
            if not last:
                push_forward_year(program, t, chunk, objective.values, tangents)
            filled = _write_rows(objective, first, stop, chunk, waiting)
        waiting = filled
    add_products(objective.information, stride, n, objective.jacobian, waiting, negligible, objective.kept)
    return 0.0


@inline_kernel
def _write_rows(objective: Objective, first: int, stop: int, chunk: int, filled: int) -> int:
    """Write one chunk of some outputs' weighted, centred rows, after `filled` others. Returns the new count."""
    rows, outputs, tangents, slots = objective.terms.rows, objective.outputs, objective.tangents, objective.slots[1]
    weights, roots, pulls, shares = rows[WEIGHT], rows[ROOT], rows[PULL], rows[SHARE]
    local, shift = objective.shortcuts.local_slots, chunk * objective.shortcuts.carried_slots
    panel = chunk * (objective.jacobian.size // objective.stride)
    for k in range(first, stop):
        row, reached, centre = np.uint64(outputs[k, 0]), objective.reach[k, chunk], zero_block()
        end = row if outputs[k, 3] else row + np.uint64(outputs[k, 1])
        for i in range(row, end if reached else row):
            if shares[i] != 0:
                centre += shares[i] * load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
        for i in range(row, end):
            if weights[i] > 0:
                result = zero_block()
                if reached:
                    change = load_block(tangents, slots[i] + (shift if slots[i] >= local else 0))
                    result = roots[i] * (change - pulls[i] * centre)
                store_block(objective.jacobian, panel + filled, result)
                filled += 1
    return filled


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


def with_entries(objective: Objective) -> Objective:
    x = np.zeros(0)
    return objective._replace(
        run_entry=entry(run_years, objective.program, 0, 0, x, x),
        score_entry=entry(score, objective.terms, x, x, 0),
        evaluate_entry=entry(evaluate, objective, 0, 0, x, x),
        inform_entry=entry(inform, objective, 0, 0.0),
    )
