"""The production model's biomass and objective, with exact gradients and the expected information.

    B[1] = initial_depletion K,    B[t + 1] = B[t] + r B[t] (1 - (B[t] / K)^(n - 1)) / (n - 1) - C[t]
    log I[t] ~ Normal(log q + power log((1 - time) B[t] + time B[t + 1]), (sd + added_sd)^2 + added_variance)

A parameter vector holds the `N_STOCK` parameters of the stock and then `N_SURVEY` for each survey.

Below BMSY the recursion is unstable, so the fit to a depleted stock lies in a valley of K and r that may be a billionth
of K wide. Derivatives can therefore be *anchored*: taken by the biomass of one year in place of K, with K following
from it. In those coordinates the valley is an ordinary bowl.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.kernels.decorators import bare_kernel, inner_kernel

CAPACITY, R, SHAPE, DEPLETION = range(4)
CATCHABILITY, POWER, ADDED_SD, ADDED_VARIANCE = range(4)
N_STOCK = N_SURVEY = 4
NO_PRIOR, NORMAL, LOGNORMAL, BETA = range(4)
SHORTFALL, PRIORS, FIRST_INDEX = range(3)
"""Positions of the objective's components."""

NO_ANCHOR = -1

LEAST_ESCAPEMENT = 0.02
"""A catch that would leave less than this share of a year's biomass and production is not taken in full."""
SHORTFALL_SD = 0.05


class Problem(NamedTuple):
    """One replicate's data."""

    catch: Floats
    """(year,)."""
    log_index: Floats
    """(survey, year); NaN is missing."""
    sd: Floats
    """(survey, year)."""
    weight: Floats
    """(survey,)."""
    time: Floats
    prior: Ints
    """(parameter,)."""
    prior_numbers: Floats
    """(parameter, 4): the centre and sd, or the beta's two shapes and two ends."""


class Result(NamedTuple):
    """What `evaluate` fills. Derivatives are by the parameters on their own scale."""

    biomass: Floats
    """(year + 1,)."""
    biomass_slopes: Floats
    """(year + 1, N_STOCK)."""
    capacity_slopes: Floats
    """(N_STOCK,)."""
    components: Floats
    gradient: Floats
    information: Floats
    scratch: Floats


def new_result(years: int, surveys: int) -> Result:
    n = N_STOCK + N_SURVEY * surveys
    shapes = (years + 1, (years + 1, N_STOCK), N_STOCK, FIRST_INDEX + surveys, n, (n, n), N_STOCK + 2)
    return Result(*(np.zeros(shape) for shape in shapes))


@inner_kernel
def _growth(share: float, shape: float) -> tuple[float, float, float]:
    """(1 - share^m) / m with m = shape - 1, which tends to -log(share); then share^m and the derivative by shape."""
    m, u = shape - 1, math.log(share)
    x = m * u
    if m == 1:  # next year's biomass then need not wait for a logarithm and an exponential
        return 1 - share, share, share - 1 - u * share
    if abs(x) < 1e-4:
        rate = -u * (1 + x / 2 + x * x / 6)
        return rate, 1 - m * rate, -u * u * (1 / 2 + x / 3 + x * x / 8)
    excess = math.expm1(x)
    return -excess / m, 1 + excess, (excess - x * (1 + excess)) / (m * m)


@inner_kernel
def project(catch: Floats, theta: Floats, out: Result) -> bool:
    """Biomass, and the penalty on catch that cannot be taken. False if biomass does not stay positive."""
    capacity, r, biomass, slopes = theta[CAPACITY], theta[R], out.biomass, out.biomass_slopes
    biomass[0] = theta[DEPLETION] * capacity
    slopes[0, CAPACITY], slopes[0, R], slopes[0, SHAPE], slopes[0, DEPLETION] = theta[DEPLETION], 0.0, 0.0, capacity
    for t in range(catch.size):
        b, following = biomass[t], slopes[t + 1]
        rate, powered, by_shape = _growth(b / capacity, theta[SHAPE])
        available = b * (1 + r * rate)
        if not available > 1e-100 * capacity:
            return False
        for j in range(N_STOCK):
            following[j] = (1 + r * (rate - powered)) * slopes[t, j]
        following[CAPACITY] += r * powered * b / capacity
        following[R] += b * rate
        following[SHAPE] += r * b * by_shape
        biomass[t + 1] = available - catch[t]
        if biomass[t + 1] >= LEAST_ESCAPEMENT * available:
            continue
        # The share left falls smoothly towards zero in place of passing it, and the catch not taken is penalised.
        harvest = catch[t] / available
        left = LEAST_ESCAPEMENT / (2 - (1 - harvest) / LEAST_ESCAPEMENT)
        left_by_log = (left / LEAST_ESCAPEMENT) ** 2 * harvest
        z = math.log(harvest / (1 - left)) / SHORTFALL_SD
        z_slope = (left_by_log / (1 - left) - 1) / (available * SHORTFALL_SD)
        out.components[SHORTFALL] += z * z / 2
        for j in range(N_STOCK):
            out.gradient[j] += z * z_slope * following[j]
            for k in range(N_STOCK):
                out.information[j, k] += z_slope * z_slope * following[j] * following[k]
        biomass[t + 1] = left * available
        for j in range(N_STOCK):
            following[j] *= left + left_by_log
    return True


@inner_kernel
def _best_catchability(problem: Problem, s: int, own: Floats, biomass: Floats) -> float:
    total, precision, time = 0.0, 0.0, problem.time[s]
    for t in range(problem.catch.size):
        if not math.isnan(problem.log_index[s, t]):
            variance = (problem.sd[s, t] + own[ADDED_SD]) ** 2 + own[ADDED_VARIANCE]
            seen = (1 - time) * biomass[t] + time * biomass[t + 1]
            total += (problem.log_index[s, t] - own[POWER] * math.log(seen)) / variance
            precision += 1 / variance
    return math.exp(total / precision) if precision > 0 else 1.0


@inner_kernel
def _add_index(problem: Problem, s: int, theta: Floats, out: Result) -> None:
    first, time, weight = N_STOCK + N_SURVEY * s, problem.time[s], problem.weight[s]
    q, power = theta[first + CATCHABILITY], theta[first + POWER]
    log_q, slope = math.log(q), out.scratch
    for t in range(problem.catch.size):
        if math.isnan(problem.log_index[s, t]):
            continue
        sd = problem.sd[s, t] + theta[first + ADDED_SD]
        variance = sd * sd + theta[first + ADDED_VARIANCE]
        seen = (1 - time) * out.biomass[t] + time * out.biomass[t + 1]
        log_seen = math.log(seen)
        error = log_q + power * log_seen - problem.log_index[s, t]
        out.components[FIRST_INDEX + s] += weight * (math.log(variance) + error * error / variance) / 2
        for j in range(N_STOCK):
            slope[j] = power * ((1 - time) * out.biomass_slopes[t, j] + time * out.biomass_slopes[t + 1, j]) / seen
        slope[N_STOCK + CATCHABILITY], slope[N_STOCK + POWER] = 1 / q, log_seen
        for j in range(slope.size):
            row, scaled = j + N_SURVEY * s * (j >= N_STOCK), weight * slope[j] / variance
            out.gradient[row] += scaled * error
            for k in range(slope.size):
                out.information[row, k + N_SURVEY * s * (k >= N_STOCK)] += scaled * slope[k]
        by_variance, curvature = weight * (1 - error * error / variance) / (2 * variance), weight / (2 * variance**2)
        a, v = first + ADDED_SD, first + ADDED_VARIANCE
        out.gradient[a] += 2 * sd * by_variance
        out.gradient[v] += by_variance
        out.information[a, a] += 4 * sd * sd * curvature
        out.information[a, v] += 2 * sd * curvature
        out.information[v, a] += 2 * sd * curvature
        out.information[v, v] += curvature


@inner_kernel
def _prior(kind: int, p: Floats, x: float) -> tuple[float, float, float]:
    """The penalty without its constant, its slope, and a curvature that is never negative."""
    if kind == BETA:
        below, above = x - p[2], p[3] - x
        penalty = (1 - p[0]) * math.log(below / (p[3] - p[2])) + (1 - p[1]) * math.log(above / (p[3] - p[2]))
        return penalty, (1 - p[0]) / below - (1 - p[1]) / above, abs(p[0] - 1) / below**2 + abs(p[1] - 1) / above**2
    z, slope = ((x - p[0]) / p[1], 1 / p[1]) if kind == NORMAL else (math.log(x / p[0]) / p[1], 1 / (x * p[1]))
    return z * z / 2, z * slope, slope * slope


@inner_kernel
def _anchor_row(row: Floats, capacity_slopes: Floats) -> None:
    by_capacity, row[CAPACITY] = row[CAPACITY], 0.0
    for j in range(N_STOCK):
        row[j] += by_capacity * capacity_slopes[j]


@inner_kernel
def _anchor(year: int, out: Result) -> None:
    """Turn all derivatives so far into those by the biomass of this year and the other parameters."""
    slopes, information = out.capacity_slopes, out.information
    for j in range(N_STOCK):
        slopes[j] = 1.0 if j == CAPACITY else 0.0
        if year != NO_ANCHOR:
            slopes[j] = (1.0 if j == CAPACITY else -out.biomass_slopes[year, j]) / out.biomass_slopes[year, CAPACITY]
    for t in range(out.biomass.size):
        _anchor_row(out.biomass_slopes[t], slopes)
    _anchor_row(out.gradient, slopes)
    for j in range(N_STOCK):
        _anchor_row(information[j], slopes)
    for j in range(N_STOCK):
        for k in range(j):
            information[j, k], information[k, j] = information[k, j], information[j, k]
    for j in range(N_STOCK):
        _anchor_row(information[j], slopes)


@bare_kernel
def evaluate(problem: Problem, theta: Floats, solved: Bools, anchor: int, out: Result) -> float:
    """The objective, or infinity. A catchability that is NaN, or marked in `solved`, is first set to its best."""
    for j in range(theta.size):
        out.gradient[j] = 0.0
        for k in range(theta.size):
            out.information[j, k] = 0.0
    for j in range(out.components.size):
        out.components[j] = 0.0
    if not project(problem.catch, theta, out):
        return math.inf
    for s in range(problem.weight.size):
        first = N_STOCK + N_SURVEY * s
        if solved[first + CATCHABILITY] or math.isnan(theta[first + CATCHABILITY]):
            theta[first + CATCHABILITY] = _best_catchability(problem, s, theta[first:], out.biomass)
    for j in range(theta.size):
        if problem.prior[j] != NO_PRIOR:
            penalty, slope, curvature = _prior(problem.prior[j], problem.prior_numbers[j], theta[j])
            out.components[PRIORS] += penalty
            out.gradient[j] += slope
            out.information[j, j] += curvature
    _anchor(anchor, out)
    for s in range(problem.weight.size):
        if problem.weight[s] > 0:
            _add_index(problem, s, theta, out)
    total = 0.0
    for j in range(out.components.size):
        total += out.components[j]
    return total if math.isfinite(total) else math.inf
