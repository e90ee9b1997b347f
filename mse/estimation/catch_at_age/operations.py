"""The operations on the tape that are more than arithmetic: a named curve, and the F that takes a given catch."""

import math

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import inner_kernel, view_kernel
from mse.kernels.lanes import WIDTH, load, store
from mse.kernels.lanes_math import exp
from mse.kernels.linear import solve_in_place
from mse.population.curves import LOGISTIC_95, LOGISTIC_WIDTH, RETENTION, curve
from mse.population.hybrid_f import Fleets, Scratch, find_crowding, ground_of, is_free, solve_f


@inner_kernel
def write_curve(values: Floats, out: int, parameters: int, slopes: int, n: int, given: int) -> float:
    """A curve at n points. At `given` stand its code, its numbers of parameters and knots, the points and the knots."""
    code, size, knots = int(values[given]), int(values[given + 1]), int(values[given + 2])
    p, x = values[parameters : parameters + size], given + 3
    derivatives = values[slopes : slopes + n * size].reshape(n, size)
    curve(code, values[x : x + n], values[x + n : x + n + knots], p, values[out : out + n], derivatives)
    is_falling = p[1] <= p[0] if code == LOGISTIC_95 else (code == LOGISTIC_WIDTH or code == RETENTION) and p[1] <= 0
    if is_falling:  # a search must not jump to such a curve
        values[out] = np.nan
    return 0.0


def room_for_solver(fleets: int, cells: int) -> int:
    return 4 * cells + 2 * fleets * (1 + fleets)


@inner_kernel
def solve_for_f(values: Floats, out: int, given: int, room: int, n: int, cells: int) -> float:
    """The F of each of n fleets, by the operating model's solver; a fleet without a target keeps its last F.

    At `given` stand the addresses of: targets, caps, last F, numbers, M, (fleet, cell) dead and landed weight, and the
    whole numbers of `Fleets`, after the length of its `grounds`. The result is F, and three matrices: the change
    in F that removes a small excess of catch, that which follows a change in the last F, and catch's slopes by F.
    """
    target, cap, last = _input(values, given, n), _input(values, given + 1, n), _input(values, given + 2, n)
    numbers, m = _input(values, given + 3, cells), _input(values, given + 4, cells)
    dead = _input(values, given + 5, n * cells).reshape(n, cells)
    landed = _input(values, given + 6, n * cells).reshape(n, cells)
    edges = _input(values, given + 7, 1).view(np.int64)[0]
    layout = _input(values, given + 7, 1 + 3 * n + 2 * edges).view(np.int64)[1:]
    fleets = Fleets(layout[: 2 * n].reshape(n, 2), layout[2 * n : 3 * n], layout[3 * n :].reshape(edges, 2), cap)
    a = values[room : room + 4 * cells].reshape(4, cells)
    b = values[room + 4 * cells : room + 4 * cells + 2 * n * (1 + n)].reshape(2 + 2 * n, n)
    work = Scratch(a[0], a[1], a[2], a[3], b[0], b[1], b[2 : 2 + n], b[2 + n :])
    result = values[out : out + (1 + 3 * n) * n].reshape(1 + 3 * n, n)
    f, by_catch, by_last, by_f = result[0], result[1 : 1 + n], result[1 + n : 1 + 2 * n], result[1 + 2 * n :]
    for k in range(n):
        f[k] = last[k]
    for i in range(0, cells, WIDTH):
        store(work.slope, i, cells - i, load(numbers, i, cells - i) * exp(-0.5 * load(m, i, cells - i)))
    solve_f(numbers, m, dead, landed, target, fleets, work, f)
    for ground in range(edges - 1):
        members, first, stop = ground_of(fleets, ground)
        find_crowding(members, first, stop, dead, landed, fleets.reach, work)
        _find_response(members, target, fleets, work, f, by_catch, by_last)
        for k in members:
            for j in members:
                by_f[k, j] = work.per_f[k] * ((k == j) + f[k] * work.crowding[k, j])
    for k in range(n):
        work.step[k] = f[k] * work.per_f[k] - target[k] if target[k] > 0 else 0.0
    for k in range(n):
        for j in range(n):
            f[k] += by_catch[k, j] * work.step[j]  # so that the objective is smooth to the last digits
    return 0.0


@view_kernel
def _input(values: Floats, address: int, size: int) -> Floats:
    return values[int(values[address]) : int(values[address]) + size]


@inner_kernel
def _find_response(
    members: Ints, target: Floats, fleets: Fleets, work: Scratch, f: Floats, by_catch: Floats, by_last: Floats
) -> None:
    """Fill one ground's part of the two matrices. Between grounds they stay 0."""
    n = members.size
    jacobian, step = work.jacobian[:n, :n], work.step[:n]
    for cause in members:
        for row, k in enumerate(members):
            free = is_free(k, target, fleets, work, f) and work.per_f[k] > 0
            for column, j in enumerate(members):
                jacobian[row, column] = f[k] * work.crowding[k, j] if free else 0.0
            jacobian[row, row] += 1.0
            step[row] = k == cause
        solve_in_place(jacobian, step)
        free = is_free(cause, target, fleets, work, f) and work.per_f[cause] > 0
        for row, k in enumerate(members):
            by_catch[k, cause] = -step[row] / work.per_f[cause] if free else 0.0
            by_last[k, cause] = step[row] if math.isnan(target[cause]) else 0.0
