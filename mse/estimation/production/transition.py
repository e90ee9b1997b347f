"""The expected log biomass of next year, m, as a function of this year's, x = log B, with its derivatives.

    available = B + r B (1 - (B / K)^(n - 1)) / (n - 1),    left = available - C
    m = log((left + root) / 2),    root = sqrt(left^2 + (2 SOFTNESS C)^2)

So m is log(left), unless the catch takes nearly all that is available, and it is smooth where the catch is more.
Column t of the table describes the step into year t.
"""

import math

from mse.base.types import Floats
from mse.kernels.decorators import inline_kernel, inner_kernel
from mse.kernels.lanes import WIDTH, Lanes, load, spread, sqrt, store, total, where
from mse.kernels.lanes_math import exp, log

SOFTNESS = 0.01
MEAN, SLOPE, BEND, THIRD = range(4)
"""m, and its derivatives by x."""
BY_K, BY_R, BY_SHAPE = range(4, 13, 3)
"""Three rows each: the derivatives of m, its slope and its bend by log K, r and n."""
_GROWTH, _CROWDING, _PER_ROOT, _LEFT_SHARE, _BIOMASS, ROWS = range(13, 19)


@inline_kernel
def _relative_exp(z: Lanes, exp_z: Lanes) -> Lanes:
    """(exp(z) - 1) / z."""
    return where(z * z < 1e-6, 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))), (exp_z - 1) / z)


@inner_kernel
def predict(
    table: Floats, states: int, x: Floats, catch: Floats, capacity: float, r: float, n: float, depletion: float
) -> float:
    """Fill in m, its slope and its bend. Returns how many catches before the last are more than is available."""
    table[MEAN, 0] = math.log(depletion * capacity)
    log_capacity, overcaught = math.log(capacity), spread(0.0)
    for t in range(0, states - 1, WIDTH):
        count = states - 1 - t
        log_share, taken = load(x, t, count) - log_capacity, load(catch, t, count)
        share = exp(log_share)
        crowding, growth = share, 1 - share
        if n != 2:
            crowding = exp((n - 1) * log_share)
            growth = -log_share * _relative_exp((n - 1) * log_share, crowding)
        biomass = capacity * share
        available = biomass * (1 + r * growth)
        left, softness = available - taken, (2 * SOFTNESS * taken) * (2 * SOFTNESS * taken)
        root = sqrt(left * left + softness)
        per_root, loss = 1 / root, r * biomass * crowding
        slope = (available - loss) * per_root
        store(table[MEAN], t + 1, count, log(0.5 * where(left > 0, left + root, softness / (root - left))))
        store(table[SLOPE], t + 1, count, slope)
        store(table[BEND], t + 1, count, slope - (n * loss + slope * slope * left) * per_root)
        store(table[_GROWTH], t + 1, count, growth)
        store(table[_CROWDING], t + 1, count, crowding)
        store(table[_PER_ROOT], t + 1, count, per_root)
        store(table[_LEFT_SHARE], t + 1, count, left * per_root)
        store(table[_BIOMASS], t + 1, count, biomass)
        overcaught += where(left < 0, where(load(catch, t, count - 1) > 0, 1.0, 0.0), 0.0)
    return total(overcaught)


@inner_kernel
def differentiate(table: Floats, states: int, x: Floats, capacity: float, r: float, n: float, by_shape: bool) -> None:
    """Fill in the other rows, after `predict`.

    With loss = r B (B / K)^(n - 1), each derivative of `available` by x is the one before less loss, n loss, n^2 loss.
    """
    log_capacity = math.log(capacity)
    for t in range(1, states, WIDTH):
        count = states - t
        growth, crowding = load(table[_GROWTH], t, count), load(table[_CROWDING], t, count)
        per_root, left = load(table[_PER_ROOT], t, count), load(table[_LEFT_SHARE], t, count)
        slope, bend = load(table[SLOPE], t, count), load(table[BEND], t, count)
        biomass = load(table[_BIOMASS], t, count) * per_root  # from here on, all amounts are over the root
        loss, year = r * biomass * crowding, (slope, bend, left)
        store(table[THIRD], t, count, _changes(year, slope, slope - n * loss, slope - (n + n * n) * loss)[2])
        _keep(table, BY_K, t, count, _changes(year, loss, n * loss, n * n * loss))
        by_r = biomass * growth
        _keep(table, BY_R, t, count, _changes(year, by_r, by_r - loss / r, by_r - (1 + n) * loss / r))
        if by_shape:
            log_share = load(x, t - 1, count) - log_capacity
            z = (n - 1) * log_share
            near_fox = log_share * log_share * (1 / 2 + z * (1 / 3 + z * (1 / 8)))
            by_n = -r * biomass * where(z * z < 1e-6, near_fox, (log_share * crowding + growth) / (n - 1))
            of_slope = by_n - log_share * loss
            _keep(table, BY_SHAPE, t, count, _changes(year, by_n, of_slope, of_slope - (1 + n * log_share) * loss))


@inline_kernel
def _changes(year: tuple[Lanes, Lanes, Lanes], own: Lanes, first: Lanes, second: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Of m, its slope and its bend, from changes in `available` and in its first two derivatives by x."""
    slope, bend, left = year
    of_slope = first - slope * left * own
    return own, of_slope, second - left * (bend * own + 2 * slope * of_slope) - slope * slope * own


@inline_kernel
def _keep(table: Floats, row: int, t: int, count: int, changes: tuple[Lanes, Lanes, Lanes]) -> None:
    store(table[row], t, count, changes[0])
    store(table[row + 1], t, count, changes[1])
    store(table[row + 2], t, count, changes[2])
