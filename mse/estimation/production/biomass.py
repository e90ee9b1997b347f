"""The production model's biomass, as one operation on the tape.

    B[1] = initial_depletion K,    B[t + 1] = B[t] + r B[t] (1 - (B[t] / K)^(n - 1)) / (n - 1) - C[t]

Below BMSY this is unstable, so the fit to a depleted stock lies in a valley of K and r that may be a billionth of K
wide. A search can therefore be *anchored*: its first parameter is the biomass of one year, and K follows from that. The
valley is then an ordinary bowl.
"""

import math
from typing import NamedTuple

from mse.base.types import Floats
from mse.kernels.decorators import inline_kernel, inner_kernel

YEARS, ANCHOR, GUESS, SHAPE_IS_FREE = range(4)
"""What the operation is given: the years of data, the anchor's year, a guess at K, and whether n needs derivatives."""
BEST_ANCHOR, LAST_CAPACITY, LAST_POINT = range(4, 7)
LAST_SLOPES = LAST_POINT + 4
"""What it notes. Without an anchor: the year that is most sensitive to K, and the slopes of the last log biomass. With
one: K, which must be set to NaN with each new anchor, its arguments, and the slopes of log K by their logs."""
FIRST_CATCH = LAST_SLOPES + 4
NO_ANCHOR = -1
LEAST_ESCAPEMENT = 0.02
"""A catch that would leave less than this share of a year's biomass and production is not taken in full."""


class _Year(NamedTuple):
    left: float
    """Next year's biomass, or NaN."""
    shortfall: float
    """The log of the catch over what could be taken."""
    left_slope: float
    shortfall_slope: float
    """The derivatives of those two by what is available: biomass and production."""
    by_biomass: float
    by_capacity: float
    by_r: float
    by_shape: float
    """The derivatives of what is available."""


@inline_kernel
def _year(biomass: float, catch: float, per_k: float, r: float, n: float, needs_shape: bool) -> _Year:
    share = biomass * per_k
    crowding, growth, by_shape = share, 1 - share, 0.0
    if n != 2 or needs_shape:
        log_share = math.log(share)
        z = (n - 1) * log_share
        crowding = math.exp(z)
        if abs(z) < 1e-4:  # Fox's model, or near it
            growth = -log_share * (1 + z * (1 / 2 + z * (1 / 6)))
            by_shape = -(log_share**2) * (1 / 2 + z * (1 / 3))
        else:
            growth = (1 - crowding) / (n - 1)
            by_shape = -(log_share * crowding + growth) / (n - 1)
    available = biomass * (1 + r * growth)
    left, shortfall, left_slope, shortfall_slope = available - catch, 0.0, 1.0, 0.0
    if not available * per_k > 1e-100:
        left = shortfall = math.nan
    elif left < LEAST_ESCAPEMENT * available:
        # The share that is left falls smoothly towards zero in place of passing it.
        harvest = catch / available
        kept = LEAST_ESCAPEMENT / (2 - (1 - harvest) / LEAST_ESCAPEMENT)
        rise = harvest * (kept / LEAST_ESCAPEMENT) ** 2
        left, left_slope = kept * available, kept + rise
        shortfall, shortfall_slope = math.log(harvest / (1 - kept)), (rise / (1 - kept) - 1) / available
    by_biomass, by_capacity = 1 + r * (growth - crowding), r * share * crowding
    return _Year(
        left, shortfall, left_slope, shortfall_slope, by_biomass, by_capacity, biomass * growth, r * biomass * by_shape
    )


@inner_kernel
def write_biomass(values: Floats, out: int, parameters: int, slopes: int, size: int, given: int) -> float:
    """From K or the anchor's biomass, r, n and initial depletion: K, each year's biomass, and the shortfalls' norm."""
    own, p = values[given:], values[parameters : parameters + 4]
    years, anchor = int(own[YEARS]), int(own[ANCHOR])
    catch, needs_shape = own[FIRST_CATCH : FIRST_CATCH + years], own[SHAPE_IS_FREE] != 0
    result, by = values[out : out + size], values[slopes : slopes + 4 * size].reshape(size, 4)
    if anchor == NO_ANCHOR:
        _project(result, by, catch, p[0], p[1], p[2], p[3], needs_shape)
        best = 1
        for i in range(2, years + 2):
            best = i if by[i, 0] * result[best] > by[best, 0] * result[i] else best
        own[BEST_ANCHOR] = best - 1
        for j in range(4):
            own[LAST_SLOPES + j] = by[years, j] / result[years]
        return 0.0
    # The K that leaves the anchor's biomass: Newton's method, with bisection as a guard.
    capacity, row, error = _predicted_capacity(own, p), 1 + anchor, math.nan
    low, high = own[GUESS] / 1e4, own[GUESS] * 1e4
    for _ in range(100):
        _project(result, by, catch, capacity, p[1], p[2], p[3], needs_shape)
        error = math.log(result[row] / p[0])
        proposed = capacity - error * result[row] / by[row, 0]
        low, high = (low, capacity) if error > 0 else (capacity, high)
        if abs(error) < 1e-7 or proposed == capacity or high <= low * (1 + 1e-15):
            break
        capacity = proposed if low < proposed < high else math.sqrt(low * high)
    # K changes with the others, so that the anchor's biomass does not. Even its last bit can matter, so what is still
    # missed is made up along the slopes.
    missed = p[0] - result[row] if abs(error) < 0.1 else math.nan
    per_anchor, by_r, by_shape, by_depletion = 1 / by[row, 0], by[row, 1], by[row, 2], by[row, 3]
    for i in range(size):
        by[i, 0] = slope = by[i, 0] * per_anchor
        result[i] += slope * missed
        by[i, 1] -= slope * by_r
        by[i, 2] -= slope * by_shape
        by[i, 3] -= slope * by_depletion
    own[LAST_CAPACITY] = result[0]
    for j in range(4):
        own[LAST_POINT + j], own[LAST_SLOPES + j] = p[j], by[0, j] * p[j] / result[0]
    return 0.0


@inline_kernel
def _predicted_capacity(own: Floats, p: Floats) -> float:
    """From the last evaluation at this anchor, if that was nearby."""
    change = distance = 0.0
    for j in range(4):
        step = 2 * (p[j] - own[LAST_POINT + j]) / (p[j] + own[LAST_POINT + j])  # nearly that of the log
        change += own[LAST_SLOPES + j] * step
        distance += abs(step)
    is_near = own[LAST_CAPACITY] > 0 and distance < 1 and abs(change) < 1
    return own[LAST_CAPACITY] * math.exp(change) if is_near else own[GUESS]


@inner_kernel
def _project(
    result: Floats, by: Floats, catch: Floats, capacity: float, r: float, n: float, depletion: float, needs_shape: bool
) -> None:
    """The results at a known K, and their derivatives. The years after the catches repeat the last."""
    per_k, biomass, squares = 1 / capacity, depletion * capacity, 0.0
    slopes = depletion, 0.0, 0.0, capacity
    result[0] = capacity
    for j in range(4):
        by[0, j], by[-1, j] = j == 0, 0.0
    for t in range(result.size - 2):
        result[1 + t] = biomass
        by[1 + t, 0], by[1 + t, 1], by[1 + t, 2], by[1 + t, 3] = slopes
        if t >= catch.size:
            continue
        year = _year(biomass, catch[t], per_k, r, n, needs_shape)
        of_available = (
            year.by_biomass * slopes[0] + year.by_capacity,
            year.by_biomass * slopes[1] + year.by_r,
            year.by_biomass * slopes[2] + year.by_shape,
            year.by_biomass * slopes[3],
        )
        biomass, slopes = year.left, of_available
        if year.shortfall != 0:
            squares += year.shortfall**2
            for j in range(4):
                by[-1, j] += year.shortfall * year.shortfall_slope * of_available[j]
            passed = year.left_slope
            slopes = passed * slopes[0], passed * slopes[1], passed * slopes[2], passed * slopes[3]
    result[-1] = math.sqrt(squares)
    for j in range(4 if squares > 0 else 0):
        by[-1, j] /= result[-1]
