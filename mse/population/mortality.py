"""Survival, Baranov catch and spawning within one year: the kernels that projections and equilibria share.

They work on one replicate's *cells*, the flattened (area, sex, age). Z = M + sum over fleets of F x dead. A fish alive
at the start survives with chance exp(-Z), and spends (1 - exp(-Z)) / Z of the year alive, its *exposure*.
"""

import math
from typing import NamedTuple

from numpy.polynomial import chebyshev

from mse.base.types import Floats, Ints
from mse.kernels.decorators import inline_kernel, inner_kernel, view_kernel
from mse.kernels.lanes import WIDTH, Lanes, any_lane, load, spread, store, total, where
from mse.kernels.lanes_math import exp

# The Taylor series of the exposure around Z = 1, shortened by dropping its higher Chebyshev terms.
_TAYLOR = [(-1) ** k * math.fsum(1 / math.factorial(j) for j in range(k + 1, 40)) / math.e for k in range(22)]
_EXPOSURE = tuple(float(c) for c in chebyshev.cheb2poly(chebyshev.poly2cheb(_TAYLOR)[:13]))


class Mortality(NamedTuple):
    z: Floats
    survival: Floats
    exposed: Floats
    """Numbers x exposure. Catch is F x the sum of this x landed weight."""


@view_kernel
def own(values: Floats, r: int) -> Floats:
    """Replicate r's values, or those that all replicates share."""
    return values[min(r, len(values) - 1)]


@inline_kernel
def dot(a: Floats, b: Floats, first: int, stop: int) -> float:
    """Two sums take turns, since one alone would keep the processor waiting."""
    even, odd, i = spread(0.0), spread(0.0), first
    while stop - i > 2 * WIDTH:
        even += load(a, i, WIDTH) * load(b, i, WIDTH)
        odd += load(a, i + WIDTH, WIDTH) * load(b, i + WIDTH, WIDTH)
        i += 2 * WIDTH
    if stop - i > WIDTH:
        even += load(a, i, WIDTH) * load(b, i, WIDTH)
        i += WIDTH
    return total(even + (odd + load(a, i, stop - i) * load(b, i, stop - i)))


@inline_kernel
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(0, out.size, WIDTH):
        store(out, i, out.size - i, load(a, i, out.size - i) * load(b, i, out.size - i))


@inline_kernel
def expose(
    numbers: Floats, m: Floats, dead: Floats, f: Floats, fleets: Ints, first: int, stop: int, out: Mortality
) -> None:
    """Fill a range of cells, in which only the given `fleets` fish."""
    for k in range(0, fleets.size, 2):
        one, other = fleets[k], fleets[min(k + 1, fleets.size - 1)]
        rate, other_rate, before = f[one], f[other] if other != one else 0.0, out.z if k else m
        for i in range(first, stop, WIDTH):
            z = load(before, i, stop - i) + rate * load(dead[one], i, stop - i)
            store(out.z, i, stop - i, z + other_rate * load(dead[other], i, stop - i))
    for i in range(first, stop, WIDTH):
        survival, exposure = _survival_and_exposure(load(out.z, i, stop - i))
        store(out.survival, i, stop - i, survival)
        store(out.exposed, i, stop - i, load(numbers, i, stop - i) * exposure)


@inline_kernel
def _survival_and_exposure(z: Lanes) -> tuple[Lanes, Lanes]:
    """Up to Z = 2 the exposure is a polynomial, exact to 2e-15, which needs neither an exponential nor a division."""
    c, u = _EXPOSURE, z - 1.0
    u2 = u * u
    u4 = u2 * u2
    low = (c[0] + c[1] * u) + u2 * (c[2] + c[3] * u)
    middle = (c[4] + c[5] * u) + u2 * (c[6] + c[7] * u)
    high = (c[8] + c[9] * u) + u2 * (c[10] + c[11] * u) + u4 * c[12]
    exposure = low + u4 * (middle + u4 * high)
    survival, beyond = 1.0 - z * exposure, u2 > 1.0
    if any_lane(beyond):
        survival = where(beyond, exp(-z), survival)
        exposure = where(beyond, (1.0 - survival) / where(beyond, z, 1.0), exposure)
    return survival, exposure


@inline_kernel
def log_exposure_slope(z: Lanes) -> Lanes:
    """d ln(exposure) / dZ = 1 / (exp(Z) - 1) - 1 / Z. Up to Z = 0.5 it is Bernoulli's series, exact to 1e-12."""
    v, beyond = z * z, z > 0.5
    slope = z * ((1 / 12 - v * (1 / 720)) + v * v * (1 / 30240 - v * (1 / 1209600 - v * (1 / 47900160)))) - 0.5
    if any_lane(beyond):
        z = where(beyond, z, 1.0)
        slope = where(beyond, 1 / (exp(z) - 1) - 1 / z, slope)
    return slope


@inner_kernel
def survive_until(numbers: Floats, m: Floats, z: Floats, m_before: Floats, f_before: Floats, alive: Floats) -> None:
    """Fill `alive` with the numbers that outlive the given shares of M and of F."""
    for i in range(0, z.size, WIDTH):
        left = z.size - i
        natural = load(m, i, left)
        hazard = load(m_before, i, left) * natural + load(f_before, i, left) * (load(z, i, left) - natural)
        store(alive, i, left, load(numbers, i, left) * exp(-hazard))


@inline_kernel
def sum_by_area(a: Floats, b: Floats, out: Floats) -> None:
    """Fill `out` with each area's sum of a x b."""
    size = a.size // out.size
    for area in range(out.size):
        out[area] = dot(a, b, area * size, (area + 1) * size)


@inner_kernel
def spawns_at_once(m_before: Floats, f_before: Floats) -> bool:
    return dot(m_before, m_before, 0, m_before.size) + dot(f_before, f_before, 0, f_before.size) == 0
