"""Kernels that do one operation at a time on whole rows of years. They know nothing of the model.

`values` is (row, year), with the years padded to a multiple of `WIDTH`.
"""

import math
from typing import NamedTuple

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, exact_kernel, inline_kernel
from mse.kernels.lanes import WIDTH, Lanes, load, store, where
from mse.kernels.lanes_math import exp, log

MULTIPLY_ADD, EXP, EXPM1, LOG, RECIPROCAL, IS_POSITIVE, INTERVAL_LOSS, LOWER_HAZARD, UPPER_HAZARD = range(9)
"""The operations, on up to three operands. `formulas.SLOPES` has their derivatives."""
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


class Places(NamedTuple):
    """Where some rows of `values` belong in a flat array."""

    rows: Ints
    positions: Ints
    """(row, year). `scatter` passes over a position of -1."""


@bare_kernel
def gather(source: Floats, rows: Ints, positions: Ints, years: int, values: Floats) -> None:
    """Fill rows from `source`. The padding repeats the last year."""
    for i in range(rows.size):
        row = values[rows[i]]
        for t in range(row.size):
            row[t] = source[max(positions[i, min(t, years - 1)], 0)]


@bare_kernel
def scatter(target: Floats, rows: Ints, positions: Ints, years: int, values: Floats) -> None:
    """Set each element of `target` to the sum of the values that belong there."""
    for position in range(target.size):
        target[position] = 0.0
    for i in range(rows.size):
        row = values[rows[i]]
        for t in range(years):
            if positions[i, t] >= 0:
                target[positions[i, t]] += row[t]


@bare_kernel
def run(operations: Ints, values: Floats) -> None:
    """Each operation is its code, the rows of its three operands, and the row of its result."""
    width = values.shape[1]
    for k in range(len(operations)):
        code = operations[k, 0]
        a = operations[k, 1] * width
        b = operations[k, 2] * width
        c = operations[k, 3] * width
        result = operations[k, 4] * width
        if code == MULTIPLY_ADD:
            t = 0
            while t < width:  # a third faster than a range with a step
                product = load(values, a + t, WIDTH) * load(values, b + t, WIDTH)
                store(values, result + t, WIDTH, product + load(values, c + t, WIDTH))
                t += WIDTH
        elif code < INTERVAL_LOSS:
            for t in range(0, width, WIDTH):
                store(values, result + t, WIDTH, _function(code, load(values, a + t, WIDTH)))
        else:
            for t in range(width):
                found = _interval(code, values[operations[k, 1], t], values[operations[k, 2], t])
                values[operations[k, 4], t] = found


@inline_kernel
def _function(code: int, x: Lanes) -> Lanes:
    if code == RECIPROCAL:
        return 1 / x
    if code == LOG:
        return log(x)
    if code == IS_POSITIVE:
        return where(x > 0, 1.0, 0.0)
    power = where(x < -230.0, 0.0, exp(x))  # products of smaller numbers would be subnormal, which is very slow
    if code == EXP:
        return power
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return where(x * x < 1e-4, series, power - 1)


@exact_kernel
def _interval(code: int, lower: float, upper: float) -> float:
    """With P = Phi(upper) - Phi(lower): -log P, phi(lower) / P or phi(upper) / P. All are 0 if the bounds are equal.

    They stay finite however far the bounds are in a tail.
    """
    mirrored = lower + upper < 0
    near = -upper if mirrored else lower
    far = -lower if mirrored else upper
    if near < -9 or near == far:
        return 0.0
    far = min(far, abs(near) + 40)
    density_ratio = math.exp(0.5 * (near - far) * (near + far))
    if near > 0:
        near_hazard = 1 / (_mills_ratio(near) - density_ratio * _mills_ratio(far))
        loss = 0.5 * near * near + HALF_LOG_2PI + math.log(near_hazard)
    else:
        chance = 0.5 * (math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF))
        near_hazard = math.exp(-0.5 * near * near - HALF_LOG_2PI) / chance
        loss = -math.log(chance)
    if code == INTERVAL_LOSS:
        return loss
    return near_hazard if (code == UPPER_HAZARD) == mirrored else near_hazard * density_ratio


@exact_kernel
def _mills_ratio(z: float) -> float:
    """The normal's upper tail over its density, for z >= 0."""
    if z < 8:
        return 0.5 * math.erfc(z * _ROOT_HALF) * math.exp(0.5 * z * z + HALF_LOG_2PI)
    fraction = z
    for k in range(20, 0, -1):
        fraction = z + k / fraction
    return 1 / fraction
