"""Survival, Baranov catch and spawning within one year: the kernels that projections and equilibria share.

They work on one replicate's *cells*, the flattened (area, sex, age). Z = M + sum over fleets of F x dead. A fish alive
at the start survives with chance exp(-Z), and spends (1 - exp(-Z)) / Z of the year alive, its *exposure*.
"""

import math

from numpy.polynomial import chebyshev

from mse.base.kernel import inline_kernel, inner_kernel
from mse.base.types import Floats, Ints
from mse.base.vector_exp import exp_negative

# The Taylor series of the exposure around Z = 1, shortened by dropping its higher Chebyshev terms.
_TAYLOR = [(-1) ** k * math.fsum(1 / math.factorial(j) for j in range(k + 1, 40)) / math.e for k in range(22)]
_EXPOSURE = tuple(float(c) for c in chebyshev.cheb2poly(chebyshev.poly2cheb(_TAYLOR)[:13]))


@inline_kernel
def own(values: Floats, r: int) -> Floats:
    """Replicate r's values, or those that all replicates share."""
    return values[min(r, len(values) - 1)]


@inline_kernel
def dot(a: Floats, b: Floats, first: int, stop: int) -> float:
    total = 0.0
    a, b = a[first:stop], b[first:stop]
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inner_kernel
def total_mortality(m: Floats, f: Floats, dead: Floats, reach: Ints, z: Floats) -> None:
    """Fill z. `reach` (fleet, 2) is the range of cells outside which a fleet catches nothing."""
    for i in range(z.size):
        z[i] = m[i]
    for fleet in range(f.size):
        first, stop, rate = reach[fleet, 0], reach[fleet, 1], f[fleet]
        part, selected = z[first:stop], dead[fleet, first:stop]
        for i in range(part.size):
            part[i] += rate * selected[i]


@inner_kernel
def expose(numbers: Floats, z: Floats, survival: Floats, exposed: Floats) -> None:
    """Fill `survival`, and `exposed` = numbers x exposure. Catch is F x the sum of exposed x landed weight.

    Up to Z = 2 the exposure is a polynomial, exact to 2e-15, which needs neither an exponential nor a division.
    """
    c, beyond = _EXPOSURE, 0
    for i in range(z.size):
        u = z[i] - 1
        u2 = u * u
        u4 = u2 * u2
        low = (c[0] + c[1] * u) + u2 * (c[2] + c[3] * u)
        middle = (c[4] + c[5] * u) + u2 * (c[6] + c[7] * u)
        high = (c[8] + c[9] * u) + u2 * (c[10] + c[11] * u) + u4 * c[12]
        exposure = low + u4 * (middle + u4 * high)
        exposed[i], survival[i] = numbers[i] * exposure, 1 - z[i] * exposure
        beyond += u2 > 1
    if beyond:
        exp_negative(z, survival)
        for i in range(z.size):
            exposed[i] = numbers[i] * (1 - survival[i]) / z[i]


@inner_kernel
def survive_until(m: Floats, z: Floats, m_before: Floats, f_before: Floats, work: Floats, alive: Floats) -> None:
    """Fill `alive` with the chance of outliving the given shares of M and of F."""
    for i in range(z.size):
        work[i] = m_before[i] * m[i] + f_before[i] * (z[i] - m[i])
    exp_negative(work, alive)


@inner_kernel
def sum_by_area(a: Floats, b: Floats, out: Floats) -> None:
    """Fill `out` with each area's sum of a x b."""
    size = a.size // out.size
    for area in range(out.size):
        out[area] = dot(a, b, area * size, (area + 1) * size)


@inner_kernel
def spawns_at_once(m_before: Floats, f_before: Floats) -> bool:
    total = 0.0
    for i in range(m_before.size):
        total += m_before[i] + f_before[i]
    return total == 0
