"""Named curves of age, length or year, each with its derivatives.

To add one: write its function, give it a branch in `_point` and a row in `FORMS`. The scenario reader, the operating
model and the estimators all take it from here.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel, inner_kernel

LOGISTIC, LOGISTIC_95, DOUBLE_LOGISTIC, NORMAL, SPLIT_NORMAL, GAMMA, POWER, PIECEWISE_LINEAR, FREE = range(9)
LOGISTIC_WIDTH, RETENTION, DOUBLE_NORMAL, LOG_STEPS = range(9, 13)
_NO_END = -999.0


class Form(NamedTuple):
    """One way to write a curve. `parameters` is empty for the curves that take `values` at knots."""

    name: str
    code: int
    parameters: tuple[str, ...]
    positive: tuple[str, ...]
    equation: str
    defaults: Mapping[str, float] = {}
    """Of the parameters that may be left out, and are then never estimated."""


FORMS = (
    Form("logistic", LOGISTIC, ("at50", "slope"), ("slope",), "1 / (1 + exp(-slope (x - at50)))"),
    Form("logistic", LOGISTIC_95, ("at50", "at95"), (), "the same, with slope = ln 19 / (at95 - at50)"),
    Form(
        "logistic",
        LOGISTIC_WIDTH,
        ("at50", "width", "height"),
        ("width", "height"),
        "the same times height (default 1), with slope = ln 19 / width",
        {"height": 1.0},
    ),
    Form(
        "retention",
        RETENTION,
        ("at50", "scale", "height_logit"),
        ("scale",),
        "s(height_logit) s((x - at50) / scale), with s(z) = 1 / (1 + exp(-z)); without height_logit the height is 1",
        {"height_logit": 999.0},
    ),
    Form(
        "double_normal",
        DOUBLE_NORMAL,
        ("peak", "top_logit", "rise_log", "fall_log", "first_logit", "last_logit", "height"),
        ("height",),
        "a normal rise, a plateau and a normal fall, [on Stock Synthesis's scales](model.md#the-double-normal)",
        {"first_logit": _NO_END, "last_logit": _NO_END, "height": 1.0},
    ),
    Form(
        "double_logistic",
        DOUBLE_LOGISTIC,
        ("at50", "slope", "falling_at50", "falling_slope"),
        ("slope", "falling_slope"),
        "a rising times a falling logistic, divided by its largest value over the ages or bins",
    ),
    Form("normal", NORMAL, ("peak", "sd"), ("sd",), "exp(-((x - peak) / sd)^2 / 2)"),
    Form(
        "split_normal",
        SPLIT_NORMAL,
        ("peak", "sd", "sd_above", "floor"),
        ("sd", "sd_above"),
        "normal below the peak; floor + (1 - floor) normal, with sd_above, above it",
    ),
    Form("gamma", GAMMA, ("peak", "scale"), ("peak", "scale"), "(x / peak)^(peak / scale) exp((peak - x) / scale)"),
    Form("power", POWER, ("a", "b"), ("a",), "a x^b"),
    Form("piecewise_linear", PIECEWISE_LINEAR, (), (), "linear between `values` at `knots`, constant outside them"),
    Form("free", FREE, (), (), "`values` for the ages from `first_age` on; 0 below them and constant above"),
    Form(
        "log_steps",
        LOG_STEPS,
        (),
        (),
        "`values` are the steps in its log from each age to the next, from `first_age` on; its largest value is 1",
    ),
)


@inner_kernel
def _logistic(x: float, at50: float, slope: float) -> tuple[float, float, float]:
    value = 1 / (1 + math.exp(min(-slope * (x - at50), 700.0)))
    return value, -slope * value * (1 - value), (x - at50) * value * (1 - value)


@inner_kernel
def _normal(x: float, peak: float, sd: float) -> tuple[float, float, float]:
    z = (x - peak) / sd
    value = math.exp(-0.5 * z * z)
    return value, value * z / sd, value * z * z / sd


@inner_kernel
def _share(logit: float) -> tuple[float, float]:
    value, _, _ = _logistic(logit, 0.0, 1.0)
    return value, value * (1 - value)


@inner_kernel
def _descent(x: float, top: float, log_width: float, end: float, has_end: bool) -> tuple[float, float, float]:
    """How far a normal limb has come down: 0 at its top, and 1 at its end or at infinity. Then the derivatives."""
    inverse = math.exp(-log_width)
    a = (x - top) ** 2 * inverse
    value, left = -math.expm1(-a), math.exp(-a)
    by_top, by_width = -2 * (x - top) * inverse * left, -a * left
    if not has_end:
        return value, by_top, by_width
    a = (end - top) ** 2 * inverse
    whole, left = max(-math.expm1(-a), 1e-100), math.exp(-a)
    value /= whole
    return value, (by_top + value * 2 * (end - top) * inverse * left) / whole, (by_width + value * a * left) / whole


@inner_kernel
def _joint(z: float) -> tuple[float, float]:
    """A steep but smooth step from 0 to 1 at z = 0, and its derivative."""
    value, slope = _share(20 * z / (1 + abs(z)))
    return value, slope * 20 / (1 + abs(z)) ** 2


@inner_kernel
def _double_normal(x: float, frame: Floats, p: Floats, d: Floats) -> float:
    """`frame` is the first and last x, the step between two, and whether the last value is a share of the height."""
    first, last, step, is_relative = frame[0], frame[1], frame[2], frame[3] != 0
    shrunk, x = (x / first) ** 2 if x < first else 1.0, max(x, first)
    peak, height, room = p[0], p[6], 0.99 * last - p[0] - step
    plateau, plateau_slope = _share(p[1])
    top = peak + step + room * plateau
    (start, start_slope), (end, end_slope) = _share(p[4]), _share(p[5])
    end_scale = height if is_relative else 1.0
    rise, rise_peak, rise_width = _descent(x, peak, p[2], first, p[4] > _NO_END)
    fall, fall_top, fall_width = _descent(x, top, p[3], last, p[5] > _NO_END)
    (past_peak, peak_slope), (past_top, top_slope) = _joint(x - peak), _joint(x - top)
    rising, falling = 1 - past_peak, past_peak * past_top
    drop_before, drop_after = start - height, end * end_scale - height
    value = height + rising * drop_before * rise + falling * drop_after * fall
    if value < 0:  # by the joints' tails, where the curve is all but 0
        return 0.0
    by_top = drop_after * past_peak * (past_top * fall_top - top_slope * fall)
    by_peak = drop_before * (rising * rise_peak + peak_slope * rise) - peak_slope * past_top * drop_after * fall
    d[0], d[1] = by_peak + by_top * (1 - plateau), by_top * room * plateau_slope
    d[2], d[3] = rising * drop_before * rise_width, falling * drop_after * fall_width
    d[4], d[5] = rising * rise * start_slope, falling * fall * end_slope * end_scale
    d[6] = 1 - rising * rise - falling * fall * (1 - end * is_relative)
    for j in range(7):
        d[j] *= shrunk
    return value * shrunk


@inner_kernel
def _between_knots(x: float, knots: Floats, p: Floats, d: Floats) -> float:
    upper = 0
    while upper < knots.size and knots[upper] <= x:
        upper += 1
    if upper == 0 or upper == knots.size:
        end = max(upper - 1, 0)
        d[end] = 1.0
        return p[end]
    share = (x - knots[upper - 1]) / (knots[upper] - knots[upper - 1])
    d[upper - 1], d[upper] = 1 - share, share
    return (1 - share) * p[upper - 1] + share * p[upper]


@inner_kernel
def _point(code: int, x: float, knots: Floats, p: Floats, d: Floats) -> float:
    """The curve at x. Its derivatives by the parameters p go into d, which starts as zeros."""
    value = 0.0
    if code == LOGISTIC:
        value, d[0], d[1] = _logistic(x, p[0], p[1])
    elif code == LOGISTIC_95:
        slope = math.log(19.0) / (p[1] - p[0])
        value, by_at50, by_slope = _logistic(x, p[0], slope)
        d[1] = -by_slope * slope / (p[1] - p[0])
        d[0] = by_at50 - d[1]
    elif code == LOGISTIC_WIDTH or code == RETENTION:
        slope = (1.0 if code == RETENTION else math.log(19.0)) / p[1]
        height, by_height = _share(p[2]) if code == RETENTION else (p[2], 1.0)
        value, by_at50, by_slope = _logistic(x, p[0], slope)
        d[0], d[1], d[2] = height * by_at50, -height * by_slope * slope / p[1], value * by_height
        value *= height
    elif code == DOUBLE_NORMAL:
        value = _double_normal(x, knots, p, d)
    elif code == DOUBLE_LOGISTIC:
        rise, rise_at50, rise_slope = _logistic(x, p[0], p[1])
        fall, fall_at50, fall_slope = _logistic(x, p[2], -p[3])
        value = rise * fall
        d[0], d[1], d[2], d[3] = rise_at50 * fall, rise_slope * fall, fall_at50 * rise, -fall_slope * rise
    elif code == NORMAL or (code == SPLIT_NORMAL and x <= p[0]):
        value, d[0], d[1] = _normal(x, p[0], p[1])
    elif code == SPLIT_NORMAL:
        dome, by_peak, by_sd = _normal(x, p[0], p[2])
        value = p[3] + (1 - p[3]) * dome
        d[0], d[2], d[3] = (1 - p[3]) * by_peak, (1 - p[3]) * by_sd, 1 - dome
    elif code == GAMMA and x > 0:
        exponent = (p[0] * math.log(x / p[0]) + p[0] - x) / p[1]
        value = math.exp(exponent)
        d[0], d[1] = value * math.log(x / p[0]) / p[1], -value * exponent / p[1]
    elif code == POWER and x > 0:
        value = p[0] * x ** p[1]
        d[0], d[1] = value / p[0], value * math.log(x)
    elif code == LOG_STEPS and x >= knots[0]:
        taken, log_value = min(int(x - knots[0]) + 1, p.size), 0.0
        for j in range(taken):
            log_value += p[j]
        value = math.exp(log_value)
        for j in range(taken):
            d[j] = value
    elif code == PIECEWISE_LINEAR or (code == FREE and x >= knots[0]):
        value = _between_knots(x, knots, p, d)
    return value


@bare_kernel
def curve(code: int, x: Floats, knots: Floats, p: Floats, values: Floats, derivatives: Floats) -> None:
    """Fill `values` (x) and `derivatives` (x, parameter) for one set of parameters."""
    top = 0
    for i in range(x.size):
        for j in range(p.size):
            derivatives[i, j] = 0.0
        values[i] = _point(code, x[i], knots, p, derivatives[i])
        if values[i] > values[top]:
            top = i
    if code == DOUBLE_LOGISTIC or code == LOG_STEPS:
        largest = values[top]
        for i in range(x.size):
            values[i] /= largest
        for j in range(p.size):
            at_top = derivatives[top, j]
            for i in range(x.size):
                derivatives[i, j] = (derivatives[i, j] - values[i] * at_top) / largest


def curves(code: int, x: Floats, knots: Floats, p: Floats) -> Floats:
    """Values (replicate, row, x) for x (replicate or 1, row, x) and parameters (replicate or 1, parameter)."""
    values = np.empty((max(len(x), len(p)), *x.shape[1:]))
    _curves(code, x, knots, p, values, np.empty((x.shape[2], p.shape[1])))
    return values


@bare_kernel
def _curves(code: int, x: Floats, knots: Floats, p: Floats, values: Floats, derivatives: Floats) -> None:
    for r in range(len(values)):
        for row in range(x.shape[1]):
            curve(code, x[min(r, len(x) - 1), row], knots, p[min(r, len(p) - 1)], values[r, row], derivatives)
