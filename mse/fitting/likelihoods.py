"""The likelihoods. To add one: give it a code, a name in `CODES`, and a branch in `amount` or `proportion`.

Each branch returns a `Score`. Its information is the expected second derivative, or any positive stand-in: it steers
the search and standardises residuals, but does not move the optimum. Terms that hold no parameter are left out.
"""

import math
from typing import NamedTuple

from mse.kernels.decorators import inline_kernel
from mse.kernels.lanes import Lanes, any_lane, spread, sqrt, where
from mse.kernels.lanes_math import log, log1p

NORMAL, LOGNORMAL, STUDENT_T, BETA, LINEAR = range(5)
MULTINOMIAL, DIRICHLET_MULTINOMIAL, SQRT_NORMAL, ADJUSTED_LOGNORMAL = range(5, 9)
CODES = {
    "lognormal": LOGNORMAL,
    "normal": NORMAL,
    "student_t": STUDENT_T,
    "multinomial": MULTINOMIAL,
    "dirichlet_multinomial": DIRICHLET_MULTINOMIAL,
    "sqrt_normal": SQRT_NORMAL,
    "adjusted_lognormal": ADJUSTED_LOGNORMAL,
}
FIRST_COMPOSITION = MULTINOMIAL
FIRST_SUM_OF_SQUARES = SQRT_NORMAL
"""From this code on, a branch gives half a squared residual, and the series' sd is found in closed form."""


class Score(NamedTuple):
    """Of one amount or, as lanes, of several groups of a sample."""

    nll: float | Lanes
    slope: float | Lanes
    """The derivative by the prediction."""
    information: float | Lanes
    departure: float | Lanes
    """The standardised residual over the root of the information."""
    scale_slope: float | Lanes
    """The derivative by the scale: a variance, or theta."""
    scale_information: float | Lanes


@inline_kernel
def amount(code: int, observed: float, predicted: float, scale: float, shape: float) -> Score:
    """One number. The lognormal has a kernel of its own, in `likelihood_sums`.

    ===========  ====================  ================================
    likelihood   scale                 shape
    ===========  ====================  ================================
    normal       variance              how many times ln sd counts
    Student-t    cv squared            degrees of freedom
    beta         first shape           second shape
    linear       none                  the factor on the prediction
    ===========  ====================  ================================
    """
    if code == LINEAR:
        return Score(shape * predicted, shape, 0.0, 0.0, 0.0, 0.0)
    if code == STUDENT_T:
        variance, r = scale * observed**2, observed - predicted
        nll = 0.5 * (shape + 1) * math.log1p(r * r / (shape * variance)) + 0.5 * math.log(variance)
        pull = (shape + 1) / (shape * variance + r * r)
        information = (shape + 1) / ((shape + 3) * variance)
        return Score(nll, -pull * r, information, r, 0.5 * (1 - pull * r * r) / scale, 0.5 / scale**2)
    if code == BETA:
        a, b, p = scale - 1, shape - 1, predicted
        nll = -a * math.log(p) - b * math.log(1 - p)
        return Score(nll, b / (1 - p) - a / p, abs(a) / p**2 + abs(b) / (1 - p) ** 2, 0.0, 0.0, 0.0)
    r, precision = observed - predicted, 1 / scale
    nll = 0.5 * r * r * precision + (0.5 * shape * math.log(scale) if shape else 0.0)
    by_scale = 0.5 * precision * (shape - r * r * precision)
    return Score(nll, -r * precision, precision, r, by_scale, 0.5 * precision**2)


@inline_kernel
def proportion(code: int, observed: Lanes, predicted: Lanes, theta: float, n: float) -> Score:
    """Groups of a sample of n fish."""
    inverse, none = 1 / predicted, spread(0.0)
    if code == DIRICHLET_MULTINOMIAL:
        information, by_theta = (1 + theta * n) / (1 + theta) * inverse, 0.5 / (theta * theta * (1 + theta))
        rise, slope = _log_gamma_rise(theta * n * predicted, n * observed)
        return Score(
            -rise,
            -slope * (theta * n),
            information,
            observed - predicted,
            -slope * n * predicted,
            where(observed > 0, by_theta, 0.0),
        )
    if code == SQRT_NORMAL:
        root = sqrt(predicted)
        r = sqrt(observed) - root
        return Score(0.5 * r * r, -0.5 * r * root * inverse, 0.25 * inverse, 2 * r * root, none, none)
    ratio = observed * inverse
    r = log(where(observed > 0, ratio, 1.0))
    if code == MULTINOMIAL:
        return Score(n * observed * r, -n * ratio, n * inverse, observed - predicted, none, none)
    return Score(0.5 * observed * r * r, -ratio * r, ratio * inverse, r * predicted, none, none)


@inline_kernel
def counts_zeros(code: int) -> bool:
    """Whether a group without fish is a datum."""
    return code != ADJUSTED_LOGNORMAL


@inline_kernel
def whole_sample(code: int, theta: float, n: float) -> tuple[Lanes, Lanes]:
    """In every lane: the part of a sample's term that belongs to no group, and its derivative by theta."""
    if code != DIRICHLET_MULTINOMIAL:
        return spread(0.0), spread(0.0)
    rise, slope = _log_gamma_rise(spread(theta * n), spread(n))
    return rise, slope * n


@inline_kernel
def log_spread(code: int, observed: Lanes) -> Lanes:
    """For a sum of squares, the log of a group's sd over that of the series."""
    return -0.5 * log(observed) if code == ADJUSTED_LOGNORMAL else spread(0.0)


@inline_kernel
def _log_gamma_rise(x: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    """ln Gamma(x + step) - ln Gamma(x), and its derivative by x: Stirling's series, once x has been raised past 8."""
    ratio, slope, x = spread(1.0), spread(0.0), where(step > 0, x, 8.0)
    for _ in range(8):
        small = x < 8
        if not any_lane(small):
            break
        both = where(small, 1 / (x * (x + step)), 0.0)
        ratio, slope, x = where(small, ratio * x * x * both, ratio), slope + step * both, where(small, x + 1, x)
    y, inverse = x + step, 1 / x
    log_ratio = log1p(step * inverse)
    (tail_x, slope_x), (tail_y, slope_y) = _stirling_tail(inverse), _stirling_tail(1 / y)
    rise = (x - 0.5) * log_ratio + step * (log(y) - 1) + (tail_y - tail_x)
    return rise + log(ratio), slope + log_ratio + (slope_y - slope_x)


@inline_kernel
def _stirling_tail(u: Lanes) -> tuple[Lanes, Lanes]:
    """At x = 1 / u: ln Gamma(x) - (x - 1/2) ln x + x - ln(2 pi) / 2, and digamma(x) - ln x."""
    v = u * u
    value = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v * (1 / 1188)))))
    return value, -0.5 * u - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v * (1 / 132)))))
