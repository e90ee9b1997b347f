"""Stock-recruit curves, and the recruitment at which a population replaces itself.

Each curve has two coefficients: p, spawners per recruit at the origin, and q. The last three also have a power c.

=============  ===============================================================
Beverton-Holt  S / (p + q S)
Ricker         S exp(-q S) / p
hockey stick   min(S / p, 1 / q)
mean           1 / q, while S > 0
Shepherd       S / (p + q S^c)
survivorship   S exp(-(q S)^c) / p
Ricker-power   x exp(-depth (1 - (1 - x)^c)) / (p q), with x = min(q S, 1)
=============  ===============================================================
"""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inner_kernel
from mse.kernels.linear import solve_in_place

_NAMES = ("beverton_holt", "ricker", "hockey_stick", "mean", "shepherd", "survivorship", "ricker_power")
BEVERTON_HOLT, RICKER, HOCKEY_STICK, MEAN, SHEPHERD, SURVIVORSHIP, RICKER_POWER = range(len(_NAMES))
CODES = {name: code for code, name in enumerate(_NAMES)}
SHAPED = _NAMES[SHEPHERD:]
"""The curves with a `shape`, which is c."""


class StockRecruit(NamedTuple):
    """Arrays are (replicate or 1, stock). If one curve is the mean, all are."""

    code: Ints
    p: Floats
    q: Floats
    shape: Floats
    """(replicate or 1, stock, 2): c and depth."""

    def __call__(self, spawners: Floats) -> Floats:
        """Recruits (replicate, stock)."""
        recruits = np.empty(spawners.shape)
        _block(self.code, self.p, self.q, self.shape, np.require(spawners, requirements=["C", "W"]), recruits)
        return recruits

    def times(self, factor: Floats | float) -> "StockRecruit":
        """The curve that gives `factor` times the recruits."""
        keeps_q = (self.code == RICKER) | (self.code >= SURVIVORSHIP)
        q = np.where(keeps_q, self.q, self.q / factor)
        return make(self.code, self.p / factor, q, self.shape[..., 0], self.shape[..., 1])


def make(code: Ints | int, p: Floats, q: Floats, c: Floats | float = 1.0, depth: Floats | float = 0.0) -> StockRecruit:
    codes, p, q, c, depth = np.broadcast_arrays(code, p, q, c, depth)
    return StockRecruit(
        np.array(codes, np.int64, order="C"),
        np.array(p, float, order="C"),
        np.array(q, float, order="C"),
        np.array(np.stack([c, depth], axis=-1), float, order="C"),
    )


def from_steepness(code: int, r0: Floats, steepness: Floats, spawners0: Floats, c: float = 1.0) -> StockRecruit:
    """The curve through (spawners0, r0) and (0.2 spawners0, steepness x r0)."""
    h, per_recruit, k = steepness, spawners0 / r0, 0.2**c
    if code == BEVERTON_HOLT:
        return make(code, per_recruit * (1 - h) / (4 * h), (5 * h - 1) / (4 * h * r0))
    if code == RICKER:
        return make(code, per_recruit / (5 * h) ** 1.25, 1.25 * np.log(5 * h) / spawners0)
    if code == SHEPHERD:
        p = per_recruit * np.maximum(1 - 5 * h * k, 0.0) / (5 * h * (1 - k))
        return make(code, p, (per_recruit - p) / spawners0**c, c)
    if code == SURVIVORSHIP:
        depth = np.log(5 * h) / (1 - k)
        return make(code, per_recruit * np.exp(-depth), depth ** (1 / c) / spawners0, c)
    if code == RICKER_POWER:
        depth = np.log(5 * h) / 0.8**c
        return make(code, per_recruit * np.exp(-depth), 1 / spawners0, c, depth)
    return make(code, 0.2 * per_recruit / h if code == HOCKEY_STICK else 0 * r0, 1 / r0)


def steepest(curve: str, c: float) -> float:
    """The largest steepness that a curve can have."""
    return 0.2 ** (1 - c) if curve == "shepherd" else math.inf if curve in ("ricker", *SHAPED) else 1.0


def from_alpha_beta(code: int, alpha: Floats, beta: Floats) -> StockRecruit:
    return make(code, 1 / alpha, beta if code == RICKER else beta / alpha)


def from_break_point(r0: Floats, break_point: Floats) -> StockRecruit:
    """The hockey stick that gives r0 from `break_point` spawners up."""
    return make(HOCKEY_STICK, break_point / r0, 1 / r0)


@inner_kernel
def _shaped(code: int, p: float, q: float, c: float, depth: float, spawners: float) -> tuple[float, float]:
    """`recruits_and_slope` of the curves with a power."""
    if code == SHEPHERD:
        crowding = q * spawners**c
        return spawners / (p + crowding), (p + (1 - c) * crowding) / (p + crowding) ** 2
    if code == SURVIVORSHIP:
        crowding = (q * spawners) ** c
        per_spawner = math.exp(-crowding) / p
        return spawners * per_spawner, (1 - c * crowding) * per_spawner
    room = 1 - q * spawners
    if room <= 0:
        return math.exp(-depth) / (p * q), 0.0
    per_spawner = math.exp(-depth * (1 - room**c)) / p
    return spawners * per_spawner, (1 - depth * c * (1 - room) * room ** (c - 1)) * per_spawner


@inner_kernel
def recruits_and_slope(code: int, p: float, q: float, c: float, depth: float, spawners: float) -> tuple[float, float]:
    if spawners <= 0:
        return 0.0, 0.0
    if code == BEVERTON_HOLT:
        return spawners / (p + q * spawners), p / (p + q * spawners) ** 2
    if code == RICKER:
        per_spawner = math.exp(-q * spawners) / p
        return spawners * per_spawner, (1 - q * spawners) * per_spawner
    if code >= SHEPHERD:
        return _shaped(code, p, q, c, depth, spawners)
    if code == HOCKEY_STICK and spawners * q < p:
        return spawners / p, 1 / p
    return 1 / q, 0.0


@bare_kernel
def _block(code: Ints, p: Floats, q: Floats, shape: Floats, spawners: Floats, recruits: Floats) -> None:
    for r in range(spawners.shape[0]):
        b = min(r, len(p) - 1)
        for k in range(spawners.shape[1]):
            c, depth = shape[b, k, 0], shape[b, k, 1]
            recruits[r, k] = recruits_and_slope(code[b, k], p[b, k], q[b, k], c, depth, spawners[r, k])[0]


@inner_kernel
def closed_replacement(code: int, p: float, q: float, c: float, depth: float, per_recruit: float) -> float:
    """The largest R = curve(per_recruit R)."""
    if per_recruit <= p:
        return 0.0
    if code == BEVERTON_HOLT:
        return (per_recruit - p) / (q * per_recruit)
    if code == SHEPHERD:
        return ((per_recruit - p) / q) ** (1 / c) / per_recruit
    if code == SURVIVORSHIP:
        return math.log(per_recruit / p) ** (1 / c) / (q * per_recruit)
    if code == RICKER_POWER:
        surplus = math.log(per_recruit / p) / depth
        return math.exp(-depth) / (p * q) if surplus >= 1 else (1 - (1 - surplus) ** (1 / c)) / (q * per_recruit)
    return math.log(per_recruit / p) / (q * per_recruit) if code == RICKER else 1 / q


@inner_kernel
def joint_replacement(
    code: Ints, p: Floats, q: Floats, shape: Floats, per_recruit: Floats, room: Floats, recruits: Floats
) -> float:
    """Likewise for stocks that exchange fish, with per_recruit (spawning stock, natal stock). Gives the last step."""
    n, largest = recruits.size, 0.0
    ceiling, step, jacobian = room[0], room[1], room[2:]
    # From above, Newton's method falls steadily to the largest root of a concave curve. For the domed curves,
    # damped iteration brings it close first.
    damped = 0
    for k in range(n):
        recruits[k] = ceiling[k] = 1 / (math.e * p[k] * q[k]) if code[k] == RICKER else 1 / q[k]
        damped = max(damped, 30) if code[k] == RICKER else damped
        if code[k] >= SHEPHERD:  # Shepherd's may have no highest point
            ample = 2 * p[k]
            for j in range(n):
                ample += per_recruit[k, j]
            recruits[k] = ceiling[k] = closed_replacement(code[k], p[k], q[k], shape[k, 0], shape[k, 1], ample)
            damped = 100
    for attempt in range(damped + 100):
        for k in range(n):
            spawners = 0.0
            for j in range(n):
                spawners += per_recruit[k, j] * recruits[j]
            value, slope = recruits_and_slope(code[k], p[k], q[k], shape[k, 0], shape[k, 1], spawners)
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
