"""The two operations that are more than arithmetic: a named curve, and the F that takes a given catch.

They are called through `entries`, and so return a number.
"""

import math

import numpy as np

from mse.base.kernel import inner_kernel
from mse.base.linear import solve_in_place
from mse.base.types import Floats
from mse.base.vector_exp import exp_negative
from mse.population.curves import LOGISTIC_95, curve

_MAX_STEPS = 50


@inner_kernel
def write_curve(values: Floats, out: int, parameters: int, slopes: int, n: int, given: int) -> float:
    """A curve at n points. At `given` stand its code, its numbers of parameters and knots, the points and the knots."""
    code, size, knots = int(values[given]), int(values[given + 1]), int(values[given + 2])
    p, x = values[parameters : parameters + size], given + 3
    derivatives = values[slopes : slopes + n * size].reshape(n, size)
    curve(code, values[x : x + n], values[x + n : x + n + knots], p, values[out : out + n], derivatives)
    if code == LOGISTIC_95 and p[1] <= p[0]:  # a search must not jump to a falling curve
        values[out] = np.nan
    return 0.0


@inner_kernel
def solve_for_f(values: Floats, out: int, given: int, room: int, fleets: int, cells: int) -> float:
    """Newton's method for each fleet's F; a fleet without a target keeps its last F.

    At `given` stand the addresses of: targets, caps, last F, numbers, M, and (fleet, cell) dead and landed weight.
    The result is the solved F (0 for a fleet that keeps its last), whether each keeps its last, and the matrix that
    turns a small excess of catch into the change of F that removes it.
    """
    target, cap, last = values[int(values[given]) :], values[int(values[given + 1]) :], values[int(values[given + 2]) :]
    f, kept = values[out : out + fleets], values[out + fleets : out + 2 * fleets]
    response = values[out + 2 * fleets : out + (2 + fleets) * fleets].reshape(fleets, fleets)
    step, per_f = values[room : room + fleets], values[room + fleets : room + 2 * fleets]
    room += 2 * fleets
    jacobian = values[room : room + fleets * fleets].reshape(fleets, fleets)
    for k in range(fleets):
        kept[k] = 1.0 if math.isnan(target[k]) else 0.0
        f[k] = last[k] if kept[k] else 0.0
    # Catch is concave in F, so from zero the steps rise to the solution without passing it.
    for _ in range(_MAX_STEPS):
        _catch_slopes(values, given, room + fleets * fleets, cells, f, per_f, response)
        for k in range(fleets):
            step[k] = target[k] - f[k] * per_f[k]
            if not target[k] > 0 or (f[k] >= cap[k] and step[k] > 0):
                step[k] = per_f[k] = 0.0
            for j in range(fleets):
                jacobian[k, j] = response[k, j] if per_f[k] > 0 else 1.0 if j == k else 0.0
                response[k, j] = jacobian[k, j]
        solve_in_place(jacobian, step)
        largest = 0.0
        for k in range(fleets):
            if per_f[k] > 0:
                largest = max(largest, abs(step[k]) / (f[k] + 1e-300))
                f[k] = min(max(f[k] + step[k], f[k] / 2), cap[k])
        if not largest > 1e-9:
            break
    inverse = values[room + fleets * fleets : room + 2 * fleets * fleets].reshape(fleets, fleets)
    for column in range(fleets):
        for k in range(fleets):
            step[k] = -1.0 if k == column and per_f[k] > 0 else 0.0
            for j in range(fleets):
                jacobian[k, j] = response[k, j]
        solve_in_place(jacobian, step)
        for k in range(fleets):
            inverse[k, column] = step[k] if per_f[k] > 0 else 0.0
    for k in range(fleets):
        f[k] *= 1 - kept[k]
        for j in range(fleets):
            response[k, j] = inverse[k, j]
    return 0.0


@inner_kernel
def _catch_slopes(values: Floats, given: int, room: int, cells: int, f: Floats, per_f: Floats, slopes: Floats) -> None:
    """Fill each fleet's catch per unit of F, and the derivatives of its catch by every fleet's F."""
    numbers, m = values[int(values[given + 3]) :], values[int(values[given + 4]) :]
    dead, landed = values[int(values[given + 5]) :], values[int(values[given + 6]) :]
    z, exposed, change = values[room : room + cells], values[room + cells :], values[room + 2 * cells :]
    for i in range(cells):
        z[i] = m[i]
    for k in range(f.size):
        selected, rate = dead[k * cells :], f[k]
        for i in range(cells):
            z[i] += rate * selected[i]
    exp_negative(z, change)
    for i in range(cells):
        inverse = 1 / z[i]
        exposed[i] = numbers[i] * (1 - change[i]) * inverse
        change[i] = (numbers[i] * change[i] - exposed[i]) * inverse
    for k in range(f.size):
        weight, total = landed[k * cells :], 0.0
        for i in range(cells):
            total += weight[i] * exposed[i]
        per_f[k] = total
        for j in range(f.size):
            selected, total = dead[j * cells :], 0.0
            for i in range(cells if f[k] > 0 else 0):
                total += weight[i] * change[i] * selected[i]
            slopes[k, j] = f[k] * total + (per_f[k] if j == k else 0.0)
