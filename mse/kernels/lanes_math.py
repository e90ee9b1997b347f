"""The exponential and the logarithm of lanes. Numba's own call libm once for each number."""

import math

import numpy as np

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel, inline_kernel
from mse.kernels.lanes import WIDTH, Lanes, binary_exponent, load, power_of_two, store, where

_LN2_HIGH = 6.93147180369123816490e-01  # its trailing zero bits make k * _LN2_HIGH exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 6755399441055744.0  # 1.5 * 2**52: adding it leaves the nearest whole number


@inline_kernel
def exp(x: Lanes) -> Lanes:
    """Within 2 ulp for |x| <= 708, and held constant beyond. NaN stays NaN.

    With x = k ln 2 + r and |r| <= ln 2 / 2, exp(r) is its Taylor polynomial.
    """
    x = where(x < -708.0, -708.0, where(x > 708.0, 708.0, x))
    k = (x * 1.4426950408889634 + _ROUNDER) - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power_of_two(k)


@inline_kernel
def log(x: Lanes) -> Lanes:
    """Within 2 ulp from 1e-307 to 1e307, and NaN outside.

    With x = 2**k (1 + f) and s = f / (2 + f), ln(1 + f) = 2 artanh(s), whose series is short since |s| < 0.172.
    """
    k = binary_exponent(x * math.sqrt(2.0))
    f = x * power_of_two(-k) - 1.0
    s = f / (2.0 + f)
    v = s * s
    v2 = v * v
    v4 = v2 * v2
    low = (2 / 3 + v * (2 / 5)) + v2 * (2 / 7 + v * (2 / 9))
    middle = (2 / 11 + v * (2 / 13)) + v2 * (2 / 15 + v * (2 / 17))
    series = v * (low + v4 * (middle + v4 * (2 / 19 + v * (2 / 21))))
    found = k * _LN2_HIGH + (f - (s * (f - series) - k * _LN2_LOW))
    return where((x >= 1e-307) & (x <= 1e307), found, np.nan)


@inline_kernel
def log1p(x: Lanes) -> Lanes:
    """The second term makes up for what rounding 1 + x loses."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@bare_kernel
def exp_negative(z: Floats, out: Floats) -> None:
    """out = exp(-z), for one-dimensional arrays."""
    for i in range(0, z.size, WIDTH):
        store(out, i, z.size - i, exp(-load(z, i, z.size - i)))
