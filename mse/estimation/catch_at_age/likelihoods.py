"""The likelihoods. To add one: give it a code, a name in `CODES`, and a branch in `amount` or `proportion`.

Each branch returns a `Score`. Its information is the expected second derivative, or any positive stand-in: it steers
the search and standardises residuals, but does not move the optimum. Terms that hold no parameter are left out.
"""

import math
from typing import NamedTuple

from mse.base.kernel import inline_kernel, inner_kernel

NORMAL, LOGNORMAL, STUDENT_T, BETA, MULTINOMIAL, DIRICHLET_MULTINOMIAL, SQRT_NORMAL, ADJUSTED_LOGNORMAL = range(8)
CODES = {
    "lognormal": LOGNORMAL,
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
    nll: float
    slope: float
    """The derivative by the prediction."""
    information: float
    departure: float
    """The standardised residual over the root of the information."""
    scale_slope: float
    """The derivative by the scale: a variance, or theta."""
    scale_information: float


@inline_kernel
def amount(code: int, observed: float, predicted: float, scale: float, shape: float) -> Score:
    """One number.

    ===========  ====================  ================================
    likelihood   scale                 shape
    ===========  ====================  ================================
    normal       variance              how many times ln sd counts
    lognormal    variance of the log   the same
    Student-t    cv squared            degrees of freedom
    beta         first shape           second shape
    ===========  ====================  ================================
    """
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
    unit = predicted if code == LOGNORMAL else 1.0
    r = math.log(observed / predicted) if code == LOGNORMAL else observed - predicted
    precision = 1 / scale
    nll = 0.5 * r * r * precision + (0.5 * shape * math.log(scale) if shape else 0.0)
    by_scale = 0.5 * precision * (shape - r * r * precision)
    return Score(nll, -r * precision / unit, precision / unit**2, r * unit, by_scale, 0.5 * precision**2)


@inline_kernel
def proportion(code: int, observed: float, predicted: float, theta: float, n: float) -> Score:
    """One group of a sample of n fish. An information of 0 leaves the group out."""
    if code == MULTINOMIAL:
        information = n / predicted
        nll = n * observed * math.log(observed / predicted) if observed > 0 else 0.0
        return Score(nll, -information * observed, information, observed - predicted, 0.0, 0.0)
    if code == DIRICHLET_MULTINOMIAL:
        information = (1 + theta * n) / ((1 + theta) * predicted)
        if observed == 0:
            return Score(0.0, 0.0, information, -predicted, 0.0, 0.0)
        rise, slope = _log_gamma_rise(theta * n * predicted, n * observed)
        by_theta = 0.5 / (theta * (1 + theta)) ** 2 * (1 + theta)
        return Score(-rise, -slope * theta * n, information, observed - predicted, -slope * n * predicted, by_theta)
    if code == SQRT_NORMAL:
        root = math.sqrt(predicted)
        r = math.sqrt(observed) - root
        return Score(0.5 * r * r, -0.5 * r / root, 0.25 / predicted, 2 * r * root, 0.0, 0.0)
    if observed == 0:
        return Score(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    r = math.log(observed / predicted)
    return Score(0.5 * observed * r * r, -observed * r / predicted, observed / predicted**2, r * predicted, 0.0, 0.0)


@inline_kernel
def whole_sample(code: int, theta: float, n: float) -> tuple[float, float]:
    """The part of a sample's negative log-likelihood that belongs to no group, and its derivative by theta."""
    if code != DIRICHLET_MULTINOMIAL:
        return 0.0, 0.0
    rise, slope = _log_gamma_rise(theta * n, n)
    return rise, slope * n


@inline_kernel
def log_spread(code: int, observed: float) -> float:
    """For a sum of squares, the log of a group's sd over that of the series."""
    return -0.5 * math.log(observed) if code == ADJUSTED_LOGNORMAL else 0.0


@inner_kernel
def _log_gamma_rise(x: float, step: float) -> tuple[float, float]:
    """ln Gamma(x + step) - ln Gamma(x), and its derivative by x: Stirling's series, once x has been raised past 8."""
    ratio, slope = 1.0, 0.0
    while x < 8:
        both = 1 / (x * (x + step))
        ratio *= x * x * both
        slope += step * both
        x += 1
    y = x + step
    log_ratio = math.log1p(step / x)
    (tail_x, slope_x), (tail_y, slope_y) = _stirling_tail(1 / x), _stirling_tail(1 / y)
    rise = (x - 0.5) * log_ratio + step * (math.log(y) - 1) + tail_y - tail_x
    return rise + (math.log(ratio) if ratio != 1 else 0.0), slope + log_ratio + slope_y - slope_x


@inline_kernel
def _stirling_tail(u: float) -> tuple[float, float]:
    """At x = 1 / u: ln Gamma(x) - (x - 1/2) ln x + x - ln(2 pi) / 2, and digamma(x) - ln x."""
    v = u * u
    value = u * (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v * (1 / 1188)))))
    return value, -0.5 * u - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v * (1 / 132)))))
