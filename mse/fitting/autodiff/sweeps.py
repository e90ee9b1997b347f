"""Kernels that run a recorded model: its values, its gradient and its Jacobian.

All numbers live in one flat array, `values`. An *operation* computes some of them. An *edge* says how a change in one
vector changes another: it is a linear map whose coefficients the operations have left in `values`. The gradient and
the Jacobian need only the edges. Changes are held in *slots*, which are used again once a vector is no longer needed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Floats, Ints
from mse.kernels.decorators import inline_kernel, inner_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import WIDTH, load, load_block, number_at, spread, store, store_block, total, where, zero_block
from mse.kernels.lanes_math import exp

Table = NDArray[np.uint32]
Flags = NDArray[np.uint8]
whole: Any = np.int64
"""Tables are unsigned, so that indices made from them need no check of sign; sums of them need this type."""

# Products of a and b, as operations and as edges. SPREAD (a vector times a number) and NOTHING are edges only.
ELEMENTS, SCALE, DOT, MATRIX, SPREAD, NOTHING = range(6)
# Functions of a, which leave their derivatives at b.
EXP_NEGATIVE, EXPOSURE, LOG, RECIPROCAL, POSITIVE_PART = range(6, 11)
OWN_KERNEL = 11
"""This code and the next ones call the kernels of `Program.kernels`."""
# What an edge does to a chunk of the Jacobian's columns.
SKIP, ADD, SET, CLEAR = range(4)
# Added to that, for the way back: its source depends on that chunk or a later one; it is the first of a node that does.
BACK, SPENT = 4, 8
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
    kernels: Ints
    """Their `entries`."""


@inner_kernel
def run_years(program: Program, start: int, stop: int, x: Floats, values: Floats) -> float:
    """Compute the values of the years from `start` to before `stop`, at the parameters x if there are any."""
    table = program.parameters
    for i in range(program.years[start, PARAMETERS], program.years[stop, PARAMETERS] if x.size else 0):
        values[table[i, 0]] = x[i]
        values[table[i, 1]] = math.exp(x[i]) if table[i, 4] else x[i] * program.units[i]
    table = program.operations
    for k in range(program.years[start, OPERATIONS], program.years[stop, OPERATIONS]):
        code, out, a, b = whole(table[k, 0]), whole(table[k, 1]), whole(table[k, 2]), whole(table[k, 3])
        n, m, first = whole(table[k, 4]), whole(table[k, 5]), table[k, 6] != 0
        if code >= OWN_KERNEL:
            call(program.kernels[code - OWN_KERNEL], values, out, a, b, n, m)
        elif code > MATRIX:
            _function(code, values, out, a, b, n, m)
        elif n == 1 and m == 1:
            values[table[k, 1]] = values[table[k, 2]] * values[table[k, 3]] + (0.0 if first else values[table[k, 1]])
        elif code == DOT or code == MATRIX:
            for j in range(m):
                sums = spread(0.0)
                for i in range(0, n, WIDTH):
                    sums += load(values, a + j * n + i, n - i) * load(values, b + i, n - i)
                values[out + j] = total(sums) + (0.0 if first else values[out + j])
        else:
            for i in range(0, n, WIDTH):
                factor = load(values, a + i, n - i) if code == ELEMENTS else spread(number_at(values, a))
                before = spread(0.0) if first else load(values, out + i, n - i)
                store(values, out + i, n - i, before + factor * load(values, b + i, n - i))
    return 0.0


@inline_kernel
def _function(code: int, values: Floats, out: int, a: int, b: int, n: int, m: int) -> None:
    if code == LOG:
        for i in range(n):
            positive = max(values[a + i], 1e-300)
            values[out + i], values[b + i] = math.log(positive), 1 / positive
        return
    for i in range(0, n, WIDTH):
        x = load(values, a + i, n - i, 1.0)
        if code == EXP_NEGATIVE:
            y = exp(-x)
            slope = -y
        elif code == POSITIVE_PART:
            y, slope = where(x < 0, 0.0, x), where(x < 0, 0.0, 1.0)
        elif code == RECIPROCAL:
            y = 1 / x
            slope = -y * y
        else:
            survival, inverse = load(values, m + i, n - i), 1 / x
            y = (1 - survival) * inverse
            slope = (survival - y) * inverse
        store(values, out + i, n - i, y)
        store(values, b + i, n - i, slope)


@inline_kernel
def pull_back_year(program: Program, t: int, values: Floats, adjoint: Floats, gradient: Floats) -> None:
    """Pass the objective's derivatives by the vectors of year t, in `adjoint`, on to whatever those came from."""
    table = program.edges
    for k in range(program.years[t + 1, EDGES] - 1, program.years[t, EDGES] - 1, -1):
        code, out, c, source = whole(table[k, 0]), whole(table[k, 1]), whole(table[k, 2]), whole(table[k, 3])
        n, m, size = whole(table[k, 4]), whole(table[k, 5]), whole(table[k, 4])
        if code == NOTHING:
            pass
        elif n == 1 and m == 1:
            adjoint[table[k, 3]] += values[table[k, 2]] * adjoint[table[k, 1]]
        elif code == SPREAD:
            sums = spread(0.0)
            for i in range(0, n, WIDTH):
                sums += load(values, c + i, n - i) * load(adjoint, out + i, n - i)
            adjoint[table[k, 3]] += total(sums)
        elif code == DOT or code == MATRIX:
            size = m
            for i in range(0, n, WIDTH):
                sums = spread(0.0)
                for j in range(m):
                    sums += number_at(adjoint, out + j) * load(values, c + j * n + i, n - i)
                store(adjoint, source + i, n - i, load(adjoint, source + i, n - i) + sums)
        else:
            for i in range(0, n, WIDTH):
                factor = load(values, c + i, n - i) if code == ELEMENTS else spread(number_at(values, c))
                change = factor * load(adjoint, out + i, n - i)
                store(adjoint, source + i, n - i, load(adjoint, source + i, n - i) + change)
        if table[k, 6] and size == 1:
            adjoint[table[k, 1]] = 0.0
        elif table[k, 6]:
            for i in range(0, size, WIDTH):
                store(adjoint, out + i, size - i, spread(0.0))
    table = program.parameters
    for i in range(program.years[t, PARAMETERS], program.years[t + 1, PARAMETERS]):
        slope = values[table[i, 1]] if table[i, 4] else program.units[i]
        gradient[i] = adjoint[table[i, 2]] + slope * adjoint[table[i, 3]]
        adjoint[table[i, 2]] = adjoint[table[i, 3]] = 0.0


@inline_kernel
def push_forward_year(program: Program, t: int, chunk: int, values: Floats, tangents: Floats) -> None:
    """Compute the derivatives of the vectors of year t by one chunk of the parameters."""
    table, actions, shift = program.edges, program.actions[chunk], chunk * program.carried_slots
    for k in range(np.uint64(program.years[t, EDGES]), np.uint64(program.years[t + 1, EDGES])):
        action = actions[k] % BACK
        if action == SKIP:
            continue
        code, out, c, source = whole(table[k, 0]), whole(table[k, 1]), whole(table[k, 2]), whole(table[k, 3])
        n, m, adding = whole(table[k, 4]), whole(table[k, 5]), action == ADD
        out += shift if out >= program.local_slots else 0
        source += shift if source >= program.local_slots else 0
        if action == CLEAR:
            for i in range(m if code == DOT or code == MATRIX else n):
                store_block(tangents, out + i, zero_block())
        elif code == DOT or code == MATRIX:
            _push_matrix(values, c, n, m, tangents, source, out, adding)
        else:
            next_c, next_source = whole(code != SCALE), whole(code != SPREAD)
            for i in range(out, out + n):
                before = load_block(tangents, i) if adding else zero_block()
                store_block(tangents, i, before + number_at(values, c) * load_block(tangents, source))
                c, source = c + next_c, source + next_source


@inline_kernel
def _push_matrix(values: Floats, c: int, n: int, m: int, tangents: Floats, source: int, out: int, adding: bool) -> None:
    """Four sums at a time, of four rows or of one, since one sum alone would keep the processor waiting."""
    for j in range(0, m - 3, 4):
        first = second = third = fourth = zero_block()
        for i in range(n):
            change, at = load_block(tangents, source + i), c + j * n + i
            first, second = first + number_at(values, at) * change, second + number_at(values, at + n) * change
            third = third + number_at(values, at + 2 * n) * change
            fourth = fourth + number_at(values, at + 3 * n) * change
        at = out + j
        for sums in (first, second, third, fourth):
            store_block(tangents, at, sums + load_block(tangents, at) if adding else sums)
            at += 1
    for j in range(m - m % 4, m):
        first, row = load_block(tangents, out + j) if adding else zero_block(), c + j * n
        second = third = fourth = zero_block()
        for i in range(0, n - 3, 4):
            first += number_at(values, row + i) * load_block(tangents, source + i)
            second += number_at(values, row + i + 1) * load_block(tangents, source + i + 1)
            third += number_at(values, row + i + 2) * load_block(tangents, source + i + 2)
            fourth += number_at(values, row + i + 3) * load_block(tangents, source + i + 3)
        for i in range(n - n % 4, n):
            second += number_at(values, row + i) * load_block(tangents, source + i)
        store_block(tangents, out + j, (first + second) + (third + fourth))


@inline_kernel
def pull_back_chunk(program: Program, t: int, chunk: int, values: Floats, adjoint: Floats) -> None:
    """As `pull_back_year`, for a block of adjoints, and towards the parameters of this chunk and the later ones."""
    table, actions = program.edges, program.actions[chunk]
    for k in range(program.years[t + 1, EDGES] - 1, program.years[t, EDGES] - 1, -1):
        action = actions[np.uint64(k)]
        if action < BACK:
            continue
        code, out, c, source = whole(table[k, 0]), whole(table[k, 1]), whole(table[k, 2]), whole(table[k, 3])
        n, m = whole(table[k, 4]), whole(table[k, 5])
        if not action & BACK:
            pass
        elif code == DOT or code == MATRIX:
            for j in range(m):
                change = load_block(adjoint, out + j)
                for i in range(source, source + n):
                    store_block(adjoint, i, load_block(adjoint, i) + number_at(values, c) * change)
                    c += 1
        elif code == SPREAD:
            sums = load_block(adjoint, source)
            for i in range(n):
                sums += number_at(values, c + i) * load_block(adjoint, out + i)
            store_block(adjoint, source, sums)
        else:
            for i in range(n):
                change = number_at(values, c if code == SCALE else c + i) * load_block(adjoint, out + i)
                store_block(adjoint, source + i, load_block(adjoint, source + i) + change)
        for i in range((m if code == DOT or code == MATRIX else n) if action & SPENT else 0):
            store_block(adjoint, out + i, zero_block())
