"""Stock-recruit curves, and the recruitment at which a population replaces itself.

Each curve has two coefficients: p, spawners per recruit at the origin, and q.

=============  ===================
Beverton-Holt  S / (p + q S)
Ricker         S exp(-q S) / p
hockey stick   min(S / p, 1 / q)
mean           1 / q, while S > 0
=============  ===================
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inner_kernel
from mse.kernels.linear import solve_in_place

BEVERTON_HOLT, RICKER, HOCKEY_STICK, MEAN = range(4)
CODES = {"beverton_holt": BEVERTON_HOLT, "ricker": RICKER, "hockey_stick": HOCKEY_STICK, "mean": MEAN}


class StockRecruit(NamedTuple):
    """Arrays are (replicate or 1, stock). If one curve is the mean, all are."""

    code: Ints
    p: Floats
    q: Floats

    def __call__(self, spawners: Floats) -> Floats:
        """Recruits (replicate, stock)."""
        recruits = np.empty(spawners.shape)
        _block(self.code, self.p, self.q, np.require(spawners, requirements=["C", "W"]), recruits)
        return recruits

    def times(self, factor: Floats | float) -> "StockRecruit":
        """The curve that gives `factor` times the recruits."""
        return make(self.code, self.p / factor, np.where(self.code == RICKER, self.q, self.q / factor))


def make(code: Ints | int, p: Floats, q: Floats) -> StockRecruit:
    codes, p, q = np.broadcast_arrays(code, p, q)
    return StockRecruit(
        np.array(codes, np.int64, order="C"), np.array(p, float, order="C"), np.array(q, float, order="C")
    )


def from_steepness(code: int, r0: Floats, steepness: Floats, spawners0: Floats) -> StockRecruit:
    """The curve through (spawners0, r0) and (0.2 spawners0, steepness x r0)."""
    h, per_recruit = steepness, spawners0 / r0
    if code == BEVERTON_HOLT:
        return make(code, per_recruit * (1 - h) / (4 * h), (5 * h - 1) / (4 * h * r0))
    if code == RICKER:
        return make(code, per_recruit / (5 * h) ** 1.25, 1.25 * np.log(5 * h) / spawners0)
    return make(code, 0.2 * per_recruit / h if code == HOCKEY_STICK else 0 * r0, 1 / r0)


def from_alpha_beta(code: int, alpha: Floats, beta: Floats) -> StockRecruit:
    return make(code, 1 / alpha, beta if code == RICKER else beta / alpha)


def from_break_point(r0: Floats, break_point: Floats) -> StockRecruit:
    """The hockey stick that gives r0 from `break_point` spawners up."""
    return make(HOCKEY_STICK, break_point / r0, 1 / r0)


@inner_kernel
def recruits_and_slope(code: int, p: float, q: float, spawners: float) -> tuple[float, float]:
    if spawners <= 0:
        return 0.0, 0.0
    if code == BEVERTON_HOLT:
        return spawners / (p + q * spawners), p / (p + q * spawners) ** 2
    if code == RICKER:
        per_spawner = math.exp(-q * spawners) / p
        return spawners * per_spawner, (1 - q * spawners) * per_spawner
    if code == HOCKEY_STICK and spawners * q < p:
        return spawners / p, 1 / p
    return 1 / q, 0.0


@bare_kernel
def _block(code: Ints, p: Floats, q: Floats, spawners: Floats, recruits: Floats) -> None:
    for r in range(spawners.shape[0]):
        b = min(r, len(p) - 1)
        for k in range(spawners.shape[1]):
            recruits[r, k] = recruits_and_slope(code[b, k], p[b, k], q[b, k], spawners[r, k])[0]


@inner_kernel
def closed_replacement(code: int, p: float, q: float, per_recruit: float) -> float:
    """The largest R = curve(per_recruit R)."""
    if per_recruit <= p:
        return 0.0
    if code == BEVERTON_HOLT:
        return (per_recruit - p) / (q * per_recruit)
    return math.log(per_recruit / p) / (q * per_recruit) if code == RICKER else 1 / q


@inner_kernel
def joint_replacement(code: Ints, p: Floats, q: Floats, per_recruit: Floats, room: Floats, recruits: Floats) -> float:
    """Likewise for stocks that exchange fish, with per_recruit (spawning stock, natal stock). Gives the last step."""
    n, largest = recruits.size, 0.0
    ceiling, step, jacobian = room[0], room[1], room[2:]
    # From above, Newton's method falls steadily to the largest root of a concave curve. Ricker's is not concave, so
    # damped iteration brings it close first.
    damped = 0
    for k in range(n):
        recruits[k] = ceiling[k] = 1 / (math.e * p[k] * q[k]) if code[k] == RICKER else 1 / q[k]
        damped = 30 if code[k] == RICKER else damped
    for attempt in range(damped + 100):
        for k in range(n):
            spawners = 0.0
            for j in range(n):
                spawners += per_recruit[k, j] * recruits[j]
            value, slope = recruits_and_slope(code[k], p[k], q[k], spawners)
            step[k] = math.sqrt(value * recruits[k]) - recruits[k] if attempt < damped else value - recruits[k]
            for j in range(n):
                jacobian[k, j] = (1.0 if j == k else 0.0) - slope * per_recruit[k, j]
        if attempt >= damped:
            solve_in_place(jacobian, step)
        largest = 0.0
        for k in range(n):
            recruits[k] += step[k]
            if not recruits[k] > 1e-13 * ceiling[k]:
                recruits[k] = 0.0
            largest = max(largest, abs(step[k]) / ceiling[k])
        if attempt >= damped and largest < 1e-13:
            break
    return largest
