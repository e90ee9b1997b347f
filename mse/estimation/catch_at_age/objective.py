"""Kernels for the objective, its gradient and its information matrix."""

import math
from typing import NamedTuple

from mse.base.kernel import bare_kernel, inner_kernel
from mse.base.types import Floats, Ints
from mse.estimation.catch_at_age.autodiff.lanes import WIDTH, add_multiple, add_products, load, store, zero
from mse.estimation.catch_at_age.autodiff.sweeps import (
    OUTPUTS,
    PARAMETERS,
    Flags,
    Program,
    pull_back_year,
    push_forward_year,
    run_year,
)
from mse.estimation.catch_at_age.scoring import (
    FIRST_ROW,
    MEAN_Q,
    OPTION,
    PULL,
    SAMPLES,
    SHARE,
    SLOPE,
    WEIGHT,
    WEIGHTED_Q,
    Terms,
    score,
)


class Objective(NamedTuple):
    """A model and its terms, with room to work. Square matrices are flat, and their rows are `stride` apart."""

    program: Program
    terms: Terms
    outputs: Ints
    """The predictions and scales that have derivatives, by year. Rows of: first row, rows, term, whether it lasts."""
    reach: Flags
    """(output, chunk): whether it depends on those parameters."""
    slots: Ints
    """Each row's slot."""
    observed: Floats
    """Each row's datum; NaN where there is none."""
    values: Floats
    adjoint: Floats
    tangents: Floats
    jacobian: Floats
    """Rows that wait to enter the information matrix."""
    information: Floats
    stride: int


@bare_kernel
def evaluate(objective: Objective, years: int, x: Floats, gradient: Floats) -> float:
    """The objective over the first `years`. Its derivatives go into `gradient`, unless that is empty."""
    program, outputs, adjoint = objective.program, objective.outputs, objective.adjoint
    for t in range(years):
        run_year(program, t, x, objective.values)
    nll = score(objective.terms, objective.values, objective.observed, years)
    for t in range(years - 1 if gradient.size else -1, -1, -1):
        for k in range(program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS]):
            row, weight = outputs[k, 0], objective.terms.weights[outputs[k, 2]]
            target, slopes = adjoint[objective.slots[row] :], objective.terms.rows[SLOPE, row:]
            for i in range(outputs[k, 1]):
                target[i] += weight * slopes[i]
        pull_back_year(program, t, objective.values, adjoint, gradient)
    return nll


@bare_kernel
def inform(objective: Objective, years: int) -> None:
    """Fill the lower triangle of the information matrix, at the point that was last evaluated.

    A year's rows have no derivatives by the parameters of later years, and are multiplied out without those columns.
    """
    program, outputs, terms, stride = objective.program, objective.outputs, objective.terms, objective.stride
    n = program.years[years, PARAMETERS]
    for i in range(n):
        line = objective.information[i * stride :]
        for j in range(i + 1):
            line[j] = 0.0
    _seed(program, n, objective.values, objective.tangents)
    waiting = columns = 0
    for t in range(years):
        first, stop, now = program.years[t, OUTPUTS], program.years[t + 1, OUTPUTS], program.years[t + 1, PARAMETERS]
        chunks, filled = -(-now // WIDTH), waiting
        for k in range(first, stop):
            filled += outputs[k, 1]
        if waiting and (chunks * WIDTH >= columns + WIDTH or filled * stride > objective.jacobian.size):
            add_products(objective.information, objective.jacobian, columns, waiting, stride)
            waiting = 0
        filled, columns = waiting, now
        for chunk in range(chunks):
            push_forward_year(program, t, chunk, objective.values, objective.tangents)
            filled = waiting
            for k in range(first, stop):
                if not outputs[k, 3]:
                    reached = objective.reach[k, chunk] != 0
                    filled = _write_rows(objective, outputs[k, 0], outputs[k, 1], outputs[k, 2], chunk, reached, filled)
        waiting = filled
    for k in range(terms.weights.size):
        if terms.weights[k] > 0 and (terms.table[k, OPTION] == WEIGHTED_Q or terms.table[k, OPTION] == MEAN_Q):
            if (waiting + terms.table[k, SAMPLES]) * stride > objective.jacobian.size:
                add_products(objective.information, objective.jacobian, n, waiting, stride)
                waiting = 0
            filled = waiting
            for chunk in range(-(-n // WIDTH)):
                row, count = terms.table[k, FIRST_ROW], terms.table[k, SAMPLES]
                filled = _write_rows(objective, row, count, k, chunk, True, waiting)
            waiting = filled
    add_products(objective.information, objective.jacobian, n, waiting, stride)


@inner_kernel
def _seed(program: Program, n: int, values: Floats, tangents: Floats) -> None:
    table = program.parameters
    for i in range(n):
        lane = (i // WIDTH) * program.carried_slots * WIDTH + i % WIDTH
        tangents[lane + WIDTH * int(table[i, 2])] = 1.0
        tangents[lane + WIDTH * int(table[i, 3])] = values[table[i, 1]] if table[i, 4] else program.units[i]


@inner_kernel
def _write_rows(objective: Objective, row: int, count: int, term: int, chunk: int, reached: bool, filled: int) -> int:
    """Write one chunk of the weighted and centred rows of the Jacobian, after `filled` others. Returns the new count."""
    rows, slots, tangents = objective.terms.rows, objective.slots[row:], objective.tangents
    weight, pull, share = rows[WEIGHT, row:], rows[PULL, row:], rows[SHARE, row:]
    local, shift = objective.program.local_slots, chunk * objective.program.carried_slots
    centre = zero()
    for i in range(count if reached else 0):
        if share[i] != 0:
            centre = add_multiple(centre, share[i], load(tangents, slots[i] + (shift if slots[i] >= local else 0)))
    for i in range(count):
        if weight[i] > 0:
            result = zero()
            if reached:
                change = load(tangents, slots[i] + (shift if slots[i] >= local else 0))
                root = math.sqrt(weight[i] * objective.terms.weights[term])
                result = add_multiple(result, root, add_multiple(change, -pull[i], centre))
            store(objective.jacobian, filled * (objective.stride // WIDTH) + chunk, result)
            filled += 1
    return filled
