"""Negative log-likelihoods of one prediction r.

Each gives the loss, its first three derivatives by r, and the derivatives of the first three of these by log sd.
"""

import math

from mse.kernels.decorators import exact_kernel, inner_kernel

ABSENT, NORMAL, CENSORED, BINOMIAL = range(4)
Loss = tuple[float, float, float, float, float, float, float]

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@inner_kernel
def normal(r: float, observed: float, sd: float, log_sd: float) -> Loss:
    precision = 1 / (sd * sd)
    slope = (r - observed) * precision
    square = slope * (r - observed)
    return 0.5 * square + log_sd + _HALF_LOG_2PI, slope, precision, 0.0, 1 - square, -2 * slope, -2 * precision


@inner_kernel
def binomial(r: float, count: float, total: float, constant: float) -> Loss:
    """`count` of `total` with logit r. Over the ages in turn, these multiply to the multinomial."""
    small = math.exp(-abs(r))
    p = (1.0 if r > 0 else small) / (1 + small)
    spread = total * small / (1 + small) ** 2
    loss = total * (max(r, 0.0) + math.log1p(small)) - count * r + constant
    return loss, total * p - count, spread, spread * (1 - 2 * p), 0.0, 0.0, 0.0


@exact_kernel
def _mills(z: float) -> float:
    """The normal's upper tail over its density, for z >= 0."""
    if z < 8:
        return 0.5 * math.erfc(z * _ROOT_HALF) * math.exp(0.5 * z * z + _HALF_LOG_2PI)
    fraction = z
    for k in range(20, 0, -1):
        fraction = z + k / fraction
    return 1 / fraction


@exact_kernel
def censored(r: float, lower: float, upper: float, sd: float) -> Loss:
    """-log(Phi((upper - r) / sd) - Phi((lower - r) / sd)), which stays finite however far r is from the bounds."""
    side = 1.0 if r - lower < upper - r else -1.0
    near, far = ((lower - r) / sd, (upper - r) / sd) if side > 0 else ((r - upper) / sd, (r - lower) / sd)
    if near < -9:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    far = min(far, abs(near) + 40)
    density_ratio = math.exp(0.5 * (near - far) * (near + far))
    if near > 0:
        at_near = 1 / (_mills(near) - density_ratio * _mills(far))
        loss = 0.5 * near * near + _HALF_LOG_2PI + math.log(at_near)
    else:
        chance = 0.5 * (math.erfc(near * _ROOT_HALF) - math.erfc(far * _ROOT_HALF))
        at_near, loss = math.exp(-0.5 * near * near - _HALF_LOG_2PI) / chance, -math.log(chance)
    at_far = at_near * density_ratio
    # The chance's derivatives over itself are Hermite polynomials at the bounds; the loss's are their cumulants.
    m1 = at_near - at_far
    m2 = near * at_near - far * at_far
    m3 = (near * near - 1) * at_near - (far * far - 1) * at_far
    m4 = near * (near * near - 3) * at_near - far * (far * far - 3) * at_far
    d1, d2, d3 = -m1, m1 * m1 - m2, 3 * m1 * m2 - m3 - 2 * m1**3
    d4 = 4 * m1 * m3 + 3 * m2 * m2 - 12 * m1 * m1 * m2 + 6 * m1**4 - m4
    # The chance solves the heat equation in r and sd, which gives the derivatives by log sd.
    unit = side / sd
    by_sd = d2 - d1 * d1, (d3 - 2 * d1 * d2) * unit, (d4 - 2 * d2 * d2 - 2 * d1 * d3) * unit**2
    return loss, d1 * unit, d2 * unit**2, d3 * unit**3, by_sd[0], by_sd[1], by_sd[2]
