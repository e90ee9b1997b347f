"""The likelihood of a production model with process error, as one operation on the tape.

The states x[t] = log B[t] are integrated out by Laplace's approximation. With m from `transition`:

    x[0] ~ Normal(log(initial_depletion K), process_sd^2),    x[t + 1] ~ Normal(m(x[t]), process_sd^2)
    log I[t] ~ Normal(log q + power ((1 - time) x[t] + time x[t + 1]), (sd + added_sd)^2 + added_variance)

If f is their negative log-density, with gradient g and tridiagonal Hessian H in the states, the objective is
f + log det H / 2 at the mode. Its derivatives by the parameters are those of f + trace(S H) / 2 - v'g, in which the
states, S = H^-1 and v = S (g + the gradient of log det H / 2) are held. The g in v makes up for an inexact mode.
"""

import math
from typing import NamedTuple

from mse.base.types import Floats
from mse.estimation.production import tridiagonal
from mse.estimation.production.results import CAPACITY, DEPLETION, PROCESS_SD, SHAPE, R
from mse.estimation.production.transition import BEND, BY_K, BY_R, BY_SHAPE, MEAN, SLOPE, THIRD, differentiate, predict
from mse.estimation.production.transition import ROWS as TRANSITION_ROWS
from mse.kernels.decorators import inline_kernel, inner_kernel, view_kernel

FIRST_INDEX = PROCESS_SD + 1
Q, POWER, ADDED_SD, ADDED_VARIANCE, PER_INDEX = range(5)
"""The operation's arguments: those of the stock, and then those of each index."""
ROOM, INDICES, STATES, OVERCAUGHT, EVALUATIONS, HEAD = range(6)
"""The most states, the indices, the states in use, how many catches before the last were more than there was, and
the evaluations since a refit began, or -1 in any other search."""
NEAR_START = 6
"""So many evaluations of a refit share the information matrix of the first."""
TIME, WEIGHT, NLL = range(3)
STATE, CATCH, DEVIATION, GRADIENT, STEP, SAVED, PULL, ADJOINT = range(8)
LOG_INDEX, GIVEN_SD, PRECISION, ERROR, CHANGE = range(5)
_AT_MODE = 1e-11
"""Twice the gain that a Newton step may still promise."""
_MOST_STEPS = 200


class Work(NamedTuple):
    """What the operation is given, and what it leaves. The last axis of a table is that of the states."""

    head: Floats
    free: Floats
    """Which arguments need derivatives."""
    indices: Floats
    """(index, `TIME` and so on)."""
    stock: Floats
    """(`STATE` and so on, state). The search for the mode starts from the states that it finds here."""
    data: Floats
    """(index, `LOG_INDEX` and so on, state)."""
    transition: Floats
    hessian: Floats
    """Factorised."""
    inverse: Floats
    """S, within the same band."""
    responses: Floats
    """(argument, state): how far the mode falls as each rises."""
    last: Floats
    """The arguments of the last evaluation."""


def work_size(room: int, indices: int) -> int:
    arguments = FIRST_INDEX + PER_INDEX * indices
    return HEAD + 2 * arguments + 3 * indices + room * (8 + 5 * indices + TRANSITION_ROWS + 4 + arguments)


@view_kernel
def work_at(values: Floats, given: int, states: int) -> Work:
    room, indices = int(values[given + ROOM]), int(values[given + INDICES])
    free, arguments = given + HEAD, FIRST_INDEX + PER_INDEX * indices
    of_indices = free + arguments
    stock = of_indices + 3 * indices
    data = stock + 8 * room
    transition = data + 5 * indices * room
    hessian = transition + TRANSITION_ROWS * room
    inverse = hessian + 2 * room
    responses = inverse + 2 * room
    last = responses + arguments * room
    return Work(
        values[given:free],
        values[free:of_indices],
        values[of_indices:stock].reshape(indices, 3),
        values[stock:data].reshape(8, room),
        values[data:transition].reshape(indices, 5, room),
        values[transition:hessian].reshape(TRANSITION_ROWS, room),
        values[hessian : hessian + 2 * states].reshape(states, 2),
        values[inverse : inverse + 2 * states].reshape(states, 2),
        values[responses:last].reshape(arguments, room),
        values[last : last + arguments],
    )


@inner_kernel
def write_likelihood(values: Floats, out: int, parameters: int, slopes: int, size: int, given: int) -> float:
    """The objective; and after it zeros, whose derivatives make the information matrix: see `_steer`."""
    work = work_at(values, given, int(values[given + STATES]))
    p = values[parameters : parameters + work.free.size]
    by = values[slopes : slopes + size * p.size].reshape(size, p.size)
    _weigh_data(work, p)
    _follow(work, p)
    is_found = _find_mode(work, p)
    if not is_found:  # the last point that was tried may have left the states anywhere
        for t in range(len(work.hessian)):
            work.stock[STATE, t] = math.log(p[CAPACITY])
        is_found = _find_mode(work, p)
    values[out] = math.nan
    if is_found:
        tridiagonal.invert(work.hessian, work.inverse)
        _find_adjoint(work, p)
        values[out] = _of_process(work, p, by[0]) + _of_indices(work, p, by[0])
        if not 0 < work.head[EVALUATIONS] < NEAR_START:
            _steer(work, p, by[1:])
        work.head[EVALUATIONS] += work.head[EVALUATIONS] >= 0
        for t in range(len(work.hessian)):
            work.stock[STATE, t] -= work.stock[STEP, t]
    return 0.0


@inline_kernel
def _at_time(by_state: Floats, t: int, time: float) -> float:
    return by_state[t] + time * (by_state[t + 1] - by_state[t])


@inline_kernel
def _follow(work: Work, p: Floats) -> None:
    """In a refit, move the states to where the mode is expected."""
    for j in range(p.size):
        if work.free[j] and work.head[EVALUATIONS] > 0:
            for t in range(len(work.hessian)):
                work.stock[STATE, t] -= work.responses[j, t] * (p[j] - work.last[j])
        work.last[j] = p[j]


@inline_kernel
def _weigh_data(work: Work, p: Floats) -> None:
    """Each datum's weight over its variance, or 0 where there is none."""
    for i in range(len(work.data)):
        own, data = p[FIRST_INDEX + PER_INDEX * i :], work.data[i]
        for t in range(len(work.hessian) - 1):
            variance = (data[GIVEN_SD, t] + own[ADDED_SD]) ** 2 + own[ADDED_VARIANCE]
            is_fitted = work.indices[i, WEIGHT] > 0 and not math.isnan(data[LOG_INDEX, t])
            data[PRECISION, t] = work.indices[i, WEIGHT] / variance if is_fitted else 0.0


@inner_kernel
def _squares(work: Work, p: Floats) -> float:
    """The part of f that depends on the states. It leaves the deviations and errors."""
    n, state, deviation = len(work.hessian), work.stock[STATE], work.stock[DEVIATION]
    overcaught = predict(work.transition, n, state, work.stock[CATCH], p[CAPACITY], p[R], p[SHAPE], p[DEPLETION])
    work.head[OVERCAUGHT] = overcaught
    squares = 0.0
    for t in range(n):
        deviation[t] = state[t] - work.transition[MEAN, t]
        squares += deviation[t] ** 2
    squares /= p[PROCESS_SD] ** 2
    for i in range(len(work.data)):
        own, data, time = p[FIRST_INDEX + PER_INDEX * i :], work.data[i], work.indices[i, TIME]
        log_q, power = math.log(own[Q]), own[POWER]
        for t in range(n - 1):
            error = data[LOG_INDEX, t] - log_q - power * _at_time(state, t, time)
            data[ERROR, t] = error if data[PRECISION, t] > 0 else 0.0
            squares += data[PRECISION, t] * data[ERROR, t] ** 2
    return squares / 2


@inner_kernel
def _factorise(work: Work, p: Floats, is_exact: bool) -> bool:
    """Find g, and factorise H. Unless it `is_exact`, H is that of Gauss and Newton, which is always positive."""
    hessian, gradient, deviation = work.hessian, work.stock[GRADIENT], work.stock[DEVIATION]
    n, precision = len(hessian), p[PROCESS_SD] ** -2
    for t in range(n - 1):
        slope, ahead = work.transition[SLOPE, t + 1], deviation[t + 1]
        gradient[t] = precision * (deviation[t] - ahead * slope)
        hessian[t, 0] = precision * (1 + slope * slope - is_exact * ahead * work.transition[BEND, t + 1])
        hessian[t, 1] = -precision * slope
    gradient[n - 1] = precision * deviation[n - 1]
    hessian[n - 1, 0] = precision
    for i in range(len(work.data)):
        data, power = work.data[i], p[FIRST_INDEX + PER_INDEX * i + POWER]
        late = power * work.indices[i, TIME]
        early = power - late
        for t in range(n - 1):
            gradient[t] -= data[PRECISION, t] * data[ERROR, t] * early
            hessian[t, 0] += data[PRECISION, t] * early * early
        for t in range(n - 1 if late else 0):
            gradient[t + 1] -= data[PRECISION, t] * data[ERROR, t] * late
            hessian[t, 1] += data[PRECISION, t] * early * late
            hessian[t + 1, 0] += data[PRECISION, t] * late * late
    return tridiagonal.factor(hessian)


@inner_kernel
def _find_mode(work: Work, p: Floats) -> bool:
    """Newton's method, with steps halved until they gain. The last step is found but not taken."""
    state, step, saved = work.stock[STATE], work.stock[STEP], work.stock[SAVED]
    n, squares = len(work.hessian), _squares(work, p)
    for _ in range(_MOST_STEPS):
        is_exact = _factorise(work, p, True)
        if not (math.isfinite(squares) and (is_exact or _factorise(work, p, False))):
            return False
        promised = tridiagonal.solve(work.hessian, work.stock[GRADIENT], step)
        if promised < _AT_MODE:
            return is_exact
        for t in range(n):
            saved[t] = state[t]
        share, before = 1.0, squares * (1 + 1e-12)
        while True:
            for t in range(n):
                state[t] = saved[t] - share * step[t]
            squares = _squares(work, p)
            if squares <= before - 1e-4 * share * promised:
                break
            share /= 2
            if share < 1e-9:
                return False
    return False


@inline_kernel
def _find_adjoint(work: Work, p: Floats) -> None:
    """v. Only the process makes H depend on the states."""
    pull, inverse, transition = work.stock[PULL], work.inverse, work.transition
    n, precision = len(work.hessian), p[PROCESS_SD] ** -2
    differentiate(transition, n, work.stock[STATE], p[CAPACITY], p[R], p[SHAPE], work.free[SHAPE] != 0)
    pull[0] = work.stock[GRADIENT, 0]
    for t in range(1, n):
        slope, bend, third = transition[SLOPE, t], transition[BEND, t], transition[THIRD, t]
        variance, covariance = inverse[t - 1, 0], inverse[t - 1, 1]
        by_earlier = (1.5 * variance * slope - covariance) * bend - variance * work.stock[DEVIATION, t] * third / 2
        pull[t - 1] += precision * by_earlier
        pull[t] = work.stock[GRADIENT, t] - precision * variance * bend / 2
    tridiagonal.solve(work.hessian, pull, work.stock[ADJOINT])


@inline_kernel
def _of_process(work: Work, p: Floats, by: Floats) -> float:
    """The process' part of the objective, with the log-determinant, and the derivatives by the stock's parameters."""
    adjoint, inverse, transition = work.stock[ADJOINT], work.inverse, work.transition
    n, precision = len(work.hessian), p[PROCESS_SD] ** -2
    first = work.stock[DEVIATION, 0]
    by_first = -precision * (first - adjoint[0])
    squares = first * first
    spread = inverse[0, 0] / 2 - first * adjoint[0]
    by_k = by_r = by_shape = 0.0
    for t in range(1, n):
        deviation, slope, bend = work.stock[DEVIATION, t], transition[SLOPE, t], transition[BEND, t]
        variance, covariance, moved = inverse[t - 1, 0], inverse[t - 1, 1], adjoint[t] - slope * adjoint[t - 1]
        squares += deviation * deviation
        spread += (variance * (slope * slope - deviation * bend) + inverse[t, 0]) / 2
        spread -= covariance * slope + deviation * moved
        by_mean = variance * bend / 2 + moved - deviation
        by_slope = variance * slope - covariance + deviation * adjoint[t - 1]
        by_bend = -variance * deviation / 2
        by_k += _chained(transition, BY_K, t, by_mean, by_slope, by_bend)
        by_r += _chained(transition, BY_R, t, by_mean, by_slope, by_bend)
        by_shape += _chained(transition, BY_SHAPE, t, by_mean, by_slope, by_bend)
    by[CAPACITY] = (precision * by_k + by_first) / p[CAPACITY]
    by[R] = precision * by_r
    by[SHAPE] = precision * by_shape
    by[DEPLETION] = by_first / p[DEPLETION]
    by[PROCESS_SD] = (n - precision * (squares + 2 * spread)) / p[PROCESS_SD]
    log_determinant, product, inexact = 0.0, 1.0, 0.0
    for t in range(n):
        inexact += (work.stock[STEP, t] / 2 - adjoint[t]) * work.stock[GRADIENT, t]
        product *= work.hessian[t, 0] * precision
        if t == n - 1 or not 1e-100 < product < 1e100:
            log_determinant -= math.log(product)
            product = 1.0
    return (precision * squares + log_determinant) / 2 + inexact


@inline_kernel
def _chained(transition: Floats, row: int, t: int, by_mean: float, by_slope: float, by_bend: float) -> float:
    return by_mean * transition[row, t] + by_slope * transition[row + 1, t] + by_bend * transition[row + 2, t]


@inline_kernel
def _of_indices(work: Work, p: Floats, by: Floats) -> float:
    """Likewise for the indices."""
    inverse, total = work.inverse, 0.0
    for i in range(len(work.data)):
        first, data = FIRST_INDEX + PER_INDEX * i, work.data[i]
        time, weight, power = work.indices[i, TIME], work.indices[i, WEIGHT], p[first + POWER]
        nll = by_log_q = by_power = by_sd = by_variance = known = log_variance = 0.0
        for t in range(len(work.hessian) - 1):
            precision, error = data[PRECISION, t], data[ERROR, t]
            if precision == 0:
                continue
            if precision != known:
                known, log_variance = precision, math.log(weight / precision)
            nll += (precision * error * error + weight * log_variance) / 2
            of_state = (1 - time) * ((1 - time) * inverse[t, 0] + 2 * time * inverse[t, 1])
            of_state += time * time * inverse[t + 1, 0]
            moved = _at_time(work.stock[ADJOINT], t, time)
            pulled = error + power * moved
            by_log_q -= precision * pulled
            by_power += precision * (power * of_state + error * moved - _at_time(work.stock[STATE], t, time) * pulled)
            expected = error * (error + 2 * power * moved) + power * power * of_state
            slope = precision * (1 - precision * expected / weight) / 2
            by_variance += slope
            by_sd += 2 * slope * (data[GIVEN_SD, t] + p[first + ADDED_SD])
        by[first + Q] = by_log_q / p[first + Q]
        by[first + POWER] = by_power
        by[first + ADDED_SD] = by_sd
        by[first + ADDED_VARIANCE] = by_variance
        work.indices[i, NLL] = nll
        total += nll
    return total


@inner_kernel
def _steer(work: Work, p: Floats, by: Floats) -> None:
    """How the standardised deviations and errors change with each parameter, once the mode has moved to suit it.

    Their products are the average information matrix, in which the change through an sd counts twice.
    """
    n, room, sd = len(work.hessian), work.stock.shape[1], p[PROCESS_SD]
    change, pull, slope = work.stock[SAVED], work.stock[PULL], work.transition[SLOPE]
    for j in range(p.size):
        if not work.free[j]:
            continue
        _change_deviations(work, p, j, change)
        for t in range(n - 1):
            pull[t] = (change[t] - slope[t + 1] * change[t + 1]) / sd**2
        pull[n - 1] = change[n - 1] / sd**2
        for i in range(len(work.data)):
            data, time, power = work.data[i], work.indices[i, TIME], p[FIRST_INDEX + PER_INDEX * i + POWER]
            if _change_errors(work, p, j, i):
                for t in range(n - 1):
                    pull[t] -= data[PRECISION, t] * data[CHANGE, t] * power * (1 - time)
                    pull[t + 1] -= data[PRECISION, t] * data[CHANGE, t] * power * time
        moved = work.responses[j]
        tridiagonal.solve(work.hessian, pull, moved)
        by[0, j] = (change[0] - moved[0]) / sd
        for t in range(1, n):
            by[t, j] = (change[t] - moved[t] + slope[t] * moved[t - 1]) / sd
        for i in range(len(work.data)):
            data, time, power = work.data[i], work.indices[i, TIME], p[FIRST_INDEX + PER_INDEX * i + POWER]
            for t in range(n - 1):
                error = data[CHANGE, t] + power * _at_time(moved, t, time)
                by[(1 + i) * room + t, j] = math.sqrt(data[PRECISION, t]) * error
        if j >= PROCESS_SD and (j - FIRST_INDEX) % PER_INDEX > POWER:  # an sd acts twice on g
            for t in range(n):
                moved[t] *= math.sqrt(2.0)


@inline_kernel
def _change_deviations(work: Work, p: Floats, j: int, change: Floats) -> None:
    """By parameter j, with the states held."""
    source, factor = work.stock[DEVIATION], -math.sqrt(2.0) / p[j] if j == PROCESS_SD else 0.0
    if j <= SHAPE:
        source, factor = work.transition[BY_K + 3 * j], -1 / p[j] if j == CAPACITY else -1.0
    for t in range(len(work.hessian)):
        change[t] = factor * source[t]
    if j in (CAPACITY, DEPLETION):
        change[0] = -1 / p[j]


@inline_kernel
def _change_errors(work: Work, p: Floats, j: int, i: int) -> bool:
    """Likewise for index i. False if the parameter is not its own."""
    data, first = work.data[i], FIRST_INDEX + PER_INDEX * i
    is_own = first <= j < first + PER_INDEX and work.indices[i, WEIGHT] > 0
    for t in range(len(work.hessian) - 1):
        data[CHANGE, t] = -1 / p[j] if j == first + Q else 0.0
    for t in range(len(work.hessian) - 1 if is_own and j != first + Q else 0):
        by_variance = -data[ERROR, t] * data[PRECISION, t] / (math.sqrt(2.0) * work.indices[i, WEIGHT])
        if j == first + POWER:
            data[CHANGE, t] = -_at_time(work.stock[STATE], t, work.indices[i, TIME])
        else:
            data[CHANGE, t] = by_variance * (2 * (data[GIVEN_SD, t] + p[j]) if j == first + ADDED_SD else 1.0)
    return is_own
