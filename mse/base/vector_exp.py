"""An exponential that vectorises. Numba's own calls libm once for each element."""

import numpy as np

from mse.base.kernel import exact_kernel
from mse.base.types import Floats

_LN2_HIGH = 6.93147180369123816490e-01  # its trailing zero bits make k * _LN2_HIGH exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 6755399441055744.0  # 1.5 * 2**52: adding it leaves the nearest integer in the low bits


@exact_kernel
def exp_negative(z: Floats, out: Floats) -> None:
    """out = exp(-z) for one-dimensional arrays, within 2 ulp for |z| <= 708 and held constant beyond. NaN stays NaN.

    With -z = k ln 2 + r and |r| <= ln 2 / 2, exp(r) is its Taylor polynomial and 2**k is written bit by bit.
    """
    for i in range(z.size):
        x = -z[i]
        x = -708.0 if x < -708.0 else x
        x = 708.0 if x > 708.0 else x
        shifted = x * 1.4426950408889634 + _ROUNDER
        k = shifted - _ROUNDER
        r = (x - k * _LN2_HIGH) - k * _LN2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
        middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
        high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
        power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        out[i] = (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power
