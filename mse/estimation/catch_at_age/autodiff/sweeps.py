"""Kernels that run a recorded model: its values, its gradient and its Jacobian.

All numbers live in one flat array, `values`. An *operation* computes some of them. An *edge* says how a change in one
vector changes another: it is a linear map whose coefficients the operations have left in `values`. The gradient and
the Jacobian need only the edges. Changes are held in *slots*, which are used again once a vector is no longer needed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.entries import call
from mse.base.kernel import inner_kernel
from mse.base.types import Floats, Ints
from mse.base.vector_exp import exp_negative
from mse.estimation.catch_at_age.autodiff.lanes import add_multiple, load, store, zero

Table = NDArray[np.uint32]
Flags = NDArray[np.uint8]
whole: Any = np.int64
"""Tables are unsigned, so that indices made from them need no check of sign; sums of them need this type."""

# Products of a and b, as operations and as edges. SPREAD (a vector times a number) and NOTHING are edges only.
ELEMENTS, SCALE, DOT, MATRIX, SPREAD, NOTHING = range(6)
# Functions of a, which leave their derivatives at b.
EXP_NEGATIVE, EXPOSURE, LOG, RECIPROCAL, POSITIVE_PART, CURVE, SOLVE_F = range(6, 13)
# What an edge does to a chunk of the Jacobian's columns.
SKIP, ADD, SET, CLEAR = range(4)
# The columns of `Program.years`.
OPERATIONS, EDGES, PARAMETERS, OUTPUTS = range(4)


class Program(NamedTuple):
    operations: Table
    """Rows of: code, where the result goes, a, b, n, m, whether it is the first term of the result."""
    edges: Table
    """Rows of: code, the result's slot, the coefficients, the argument's slot, n, m, whether it is the first."""
    actions: Flags
    """(chunk, edge)."""
    parameters: Table
    """Rows of: where it is on the search scale and on its own, the slots of both, whether the search is in logs."""
    units: Floats
    """What one step of the search scale stands for, where that is not logarithmic."""
    years: Ints
    """(year + 1, the four columns above): how many of each come before that year."""
    local_slots: int
    """Slots below this number are spent within a year, so all chunks share them."""
    carried_slots: int
    curve_entry: int
    solver_entry: int


@inner_kernel
def run_years(program: Program, start: int, stop: int, x: Floats, values: Floats) -> float:
    """Compute the values of the years from `start` to before `stop`, at the parameters x."""
    table = program.parameters
    for i in range(program.years[start, PARAMETERS], program.years[stop, PARAMETERS]):
        values[table[i, 0]] = x[i]
        values[table[i, 1]] = math.exp(x[i]) if table[i, 4] else x[i] * program.units[i]
    table = program.operations
    for k in range(program.years[start, OPERATIONS], program.years[stop, OPERATIONS]):
        code, out, a, b = whole(table[k, 0]), whole(table[k, 1]), whole(table[k, 2]), whole(table[k, 3])
        n, m, first = whole(table[k, 4]), whole(table[k, 5]), table[k, 6] != 0
        if code >= CURVE:
            call(program.curve_entry if code == CURVE else program.solver_entry, values, out, a, b, n, m)
        elif code > MATRIX:
            _function(code, values, out, a, b, n, m)
        elif n == 1 and m == 1:
            values[out] = values[a] * values[b] + (0.0 if first else values[out])
        elif code == ELEMENTS and first:
            for i in range(n):
                values[out + i] = values[a + i] * values[b + i]
        elif code == ELEMENTS:
            for i in range(n):
                values[out + i] += values[a + i] * values[b + i]
        elif code == SCALE and first:
            factor = values[a]
            for i in range(n):
                values[out + i] = factor * values[b + i]
        elif code == SCALE:
            factor = values[a]
            for i in range(n):
                values[out + i] += factor * values[b + i]
        else:
            for j in range(m):
                total = 0.0
                for i in range(n):
                    total += values[a + j * n + i] * values[b + i]
                values[out + j] = total + (0.0 if first else values[out + j])
    return 0.0


@inner_kernel
def _function(code: int, values: Floats, out: int, a: int, b: int, n: int, m: int) -> None:
    x, y, slope = values[a : a + n], values[out : out + n], values[b : b + n]
    if code == EXP_NEGATIVE:
        exp_negative(x, y)
        for i in range(n):
            slope[i] = -y[i]
    elif code == EXPOSURE:
        survival = values[m : m + n]
        for i in range(n):
            inverse = 1 / x[i]
            y[i] = (1 - survival[i]) * inverse
            slope[i] = (survival[i] - y[i]) * inverse
    else:
        for i in range(n):
            if code == LOG:
                y[i], slope[i] = math.log(max(x[i], 1e-300)), 1 / max(x[i], 1e-300)
            elif code == RECIPROCAL:
                y[i], slope[i] = 1 / x[i], -1 / (x[i] * x[i])
            else:
                y[i], slope[i] = (0.0, 0.0) if x[i] < 0 else (x[i], 1.0)


@inner_kernel
def pull_back_year(program: Program, t: int, values: Floats, adjoint: Floats, gradient: Floats) -> None:
    """Pass the objective's derivatives by the vectors of year t, in `adjoint`, on to whatever those came from."""
    table = program.edges
    for k in range(program.years[t + 1, EDGES] - 1, program.years[t, EDGES] - 1, -1):
        code, out, c, source = (
            whole(table[k, 0]),
            whole(table[k, 1]),
            whole(table[k, 2]),
            whole(table[k, 3]),
        )
        n, m = whole(table[k, 4]), whole(table[k, 5])
        if code == NOTHING:
            pass
        elif n == 1 and m == 1:
            adjoint[source] += values[c] * adjoint[out]
        elif code == ELEMENTS:
            for i in range(n):
                adjoint[source + i] += values[c + i] * adjoint[out + i]
        elif code == SCALE:
            factor = values[c]
            for i in range(n):
                adjoint[source + i] += factor * adjoint[out + i]
        elif code == SPREAD:
            total = 0.0
            for i in range(n):
                total += values[c + i] * adjoint[out + i]
            adjoint[source] += total
        else:
            for j in range(m):
                factor = adjoint[out + j]
                for i in range(n):
                    adjoint[source + i] += factor * values[c + j * n + i]
        if table[k, 6]:
            size = m if code == DOT or code == MATRIX else n
            adjoint[out] = 0.0
            for i in range(1, size):
                adjoint[out + i] = 0.0
    table = program.parameters
    for i in range(program.years[t, PARAMETERS], program.years[t + 1, PARAMETERS]):
        slope = values[table[i, 1]] if table[i, 4] else program.units[i]
        gradient[i] = adjoint[table[i, 2]] + slope * adjoint[table[i, 3]]
        adjoint[table[i, 2]] = adjoint[table[i, 3]] = 0.0


@inner_kernel
def push_forward_year(program: Program, t: int, chunk: int, values: Floats, tangents: Floats) -> None:
    """Compute the derivatives of the vectors of year t by one chunk of the parameters."""
    table, actions, shift = program.edges, program.actions[chunk], chunk * program.carried_slots
    for k in range(program.years[t, EDGES], program.years[t + 1, EDGES]):
        action = actions[k]
        if action == SKIP:
            continue
        code, out, c, source = (
            whole(table[k, 0]),
            whole(table[k, 1]),
            whole(table[k, 2]),
            whole(table[k, 3]),
        )
        n, m, adding = whole(table[k, 4]), whole(table[k, 5]), action == ADD
        out += shift if out >= program.local_slots else 0
        source += shift if source >= program.local_slots else 0
        if action == CLEAR:
            for i in range(m if code == DOT or code == MATRIX else n):
                store(tangents, out + i, zero())
        elif code == DOT or code == MATRIX:
            for j in range(m):
                total = load(tangents, out + j) if adding else zero()
                for i in range(n):
                    total = add_multiple(total, values[c + j * n + i], load(tangents, source + i))
                store(tangents, out + j, total)
        else:
            next_c, next_source = whole(code != SCALE), whole(code != SPREAD)
            for i in range(n):
                total = load(tangents, out + i) if adding else zero()
                change = load(tangents, source + i * next_source)
                store(tangents, out + i, add_multiple(total, values[c + i * next_c], change))
