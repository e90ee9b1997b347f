"""The production model's biomass, as one operation on the tape.

    B[1] = initial_depletion K,    B[t + 1] = B[t] + r B[t] (1 - (B[t] / K)^(n - 1)) / (n - 1) - C[t]

Below BMSY this is unstable, so the fit to a depleted stock lies in a valley of K and r that may be a billionth of K
wide. A search can therefore be *anchored*: its first parameter is the biomass of one year, and K follows from that. The
valley is then an ordinary bowl.
"""

import math

from mse.base.types import Floats
from mse.kernels.decorators import inner_kernel

YEARS, ANCHOR, BEST_ANCHOR, GUESS, FREE = range(5)
FIRST_CATCH = FREE + 4
"""What the operation is given, or notes: the years of data, the anchor's year, the year that is most sensitive to K,
a guess at K, which of its four parameters need derivatives, and the catches."""
NO_ANCHOR = -1
LEAST_ESCAPEMENT = 0.02
"""A catch that would leave less than this share of a year's biomass and production is not taken in full."""
_STEP = 1e-40
"""An imaginary step, which gives derivatives that are exact to rounding."""


@inner_kernel
def _inverse(x: complex) -> complex:
    """For so small an imaginary part, as is the next. Unlike a complex division, it never raises."""
    inverse = 1 / x.real
    return complex(inverse, -x.imag * inverse * inverse)


@inner_kernel
def _log(x: complex) -> complex:
    return complex(math.log(x.real), x.imag / x.real)


@inner_kernel
def _next_year(biomass: complex, catch: float, per_k: complex, r: complex, n: complex) -> tuple[complex, complex]:
    """Next year's biomass, or NaN, and the log of the catch over what could be taken."""
    growth = 1 - biomass * per_k
    if n != 2:
        log_share = _log(biomass * per_k)
        x = (n - 1) * log_share
        if n.real == 1 or abs(x.real) < 1e-4:  # Fox's model, or near it
            growth = -log_share * (1 + x * (1 / 2 + x * (1 / 6)))
        else:
            growth = (1 - math.exp(x.real) * complex(1, x.imag)) * _inverse(n - 1)
    available = biomass * (1 + r * growth)
    if not available.real * per_k.real > 1e-100:
        return complex(math.nan, math.nan), complex(math.nan, math.nan)
    if available.real - catch >= LEAST_ESCAPEMENT * available.real:
        return available - catch, 0j
    harvest = catch * _inverse(available)
    # The share left falls smoothly towards zero in place of passing it.
    left = LEAST_ESCAPEMENT * _inverse(2 - (1 - harvest) * (1 / LEAST_ESCAPEMENT))
    return left * available, _log(harvest * _inverse(1 - left))


@inner_kernel
def _capacity_for(target: float, catch: Floats, capacity: float, r: float, n: float, depletion: float) -> float:
    """The K that leaves a `target` biomass after these catches: Newton's method, with bisection as a guard."""
    low, high = capacity / 1e4, capacity * 1e4
    error = math.nan
    for _ in range(100):
        stepped = complex(capacity, _STEP * capacity)
        per_k, biomass = _inverse(stepped), depletion * stepped
        for taken in catch:
            biomass = _next_year(biomass, taken, per_k, complex(r), complex(n))[0]
        error = math.log(biomass.real / target)
        proposed = capacity * (1 - error * biomass.real * _STEP / biomass.imag)
        low, high = (low, capacity) if error > 0 else (capacity, high)
        if abs(error) < 1e-7 or proposed == capacity or high <= low * (1 + 1e-15):
            break
        capacity = proposed if low < proposed < high else math.sqrt(low * high)
    return capacity if abs(error) < 0.1 else math.nan


@inner_kernel
def write_biomass(values: Floats, out: int, parameters: int, slopes: int, size: int, given: int) -> float:
    """From K or the anchor's biomass, r, n and initial depletion: K, each year's biomass, and the shortfalls' norm."""
    years, anchor = int(values[given + YEARS]), int(values[given + ANCHOR])
    catch, p = values[given + FIRST_CATCH :], values[parameters : parameters + 4]
    capacity = p[0]
    if anchor != NO_ANCHOR:
        capacity = _capacity_for(p[0], catch[:anchor], values[given + GUESS], p[1], p[2], p[3])
    result, by = values[out : out + size], values[slopes : slopes + 4 * size].reshape(size, 4)
    for j in range(4):
        if j > 0 and not values[given + FREE + j]:
            continue
        k = complex(capacity, _STEP * (j == 0))
        r = complex(p[1], _STEP * (j == 1))
        n = complex(p[2], _STEP * (j == 2))
        per_k, biomass = _inverse(k), complex(p[3], _STEP * (j == 3)) * k
        result[0], by[0, j] = capacity, j == 0
        result[1], by[1, j] = biomass.real, biomass.imag / _STEP
        squares = 0j
        for t in range(size - 3):
            biomass, shortfall = _next_year(biomass, catch[t], per_k, r, n) if t < years else (biomass, 0j)
            result[2 + t], by[2 + t, j] = biomass.real, biomass.imag / _STEP
            squares += shortfall * shortfall
        result[-1] = math.sqrt(squares.real)
        by[-1, j] = squares.imag / _STEP / (2 * result[-1]) if result[-1] > 0 else 0.0
    best = 1
    for i in range(2, years + 2):
        best = i if by[i, 0] * result[best] > by[best, 0] * result[i] else best
    values[given + BEST_ANCHOR] = best - 1
    if anchor != NO_ANCHOR:  # K changes with the others, so that the anchor's biomass does not
        of_anchor = by[1 + anchor, 0], by[1 + anchor, 1], by[1 + anchor, 2], by[1 + anchor, 3]
        missed = p[0] - result[1 + anchor]  # even K's last bit can matter, so the rest is made up along the slopes
        for i in range(size):
            by[i, 0] /= of_anchor[0]
            result[i] += by[i, 0] * missed
            for j in range(1, 4):
                by[i, j] = by[i, j] - by[i, 0] * of_anchor[j] if values[given + FREE + j] else 0.0
    return 0.0
