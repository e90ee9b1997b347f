"""The F that takes a given catch: the hybrid method (Methot and Wetzel 2013), finished by Newton's method.

The hybrid guess and one adjusting pass come within about 1e-4 at ordinary F, but further passes converge slowly at
high F, and the method's smooth cap misses catches that could be taken. So Newton steps on all fleets together follow,
under a hard cap.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mse.base.entries import entry
from mse.base.kernel import inner_kernel
from mse.base.linear import solve_in_place
from mse.base.types import Floats, Ints
from mse.population.mortality import dot, expose, total_mortality

TAKEN, CAPPED, UNSOLVED = 0, 1, 2
TOLERANCE = 1e-10
_MAX_STEPS = 100
_MAX_HARVEST_RATE = 0.95


class Fleets(NamedTuple):
    reach: Ints
    """(fleet, 2): the range of cells that holds all its areas."""
    group: Ints
    """Fleets linked by shared areas have the same number, below the number of fleets."""
    f_max: Floats


class Scratch(NamedTuple):
    """By cell, then by fleet."""

    z: Floats
    survival: Floats
    exposed: Floats
    slope: Floats
    per_f: Floats
    step: Floats
    jacobian: Floats


@cache
def solver_entry() -> Any:
    """For `mse.base.entries.call`, with the arguments of `_solve_f`."""
    vector, matrix = np.zeros(1), np.zeros((1, 1))
    fleets = Fleets(np.zeros((1, 2), np.int64), np.zeros(1, np.int64), vector)
    return entry(
        _solve_f, vector, vector, matrix, matrix, vector, fleets, Scratch._make([vector] * 6 + [matrix]), vector
    )


@inner_kernel
def _first_guess(mid_year: Floats, landed: Floats, target: Floats, fleets: Fleets, f: Floats) -> None:
    """Turn each fleet's harvest rate on the `mid_year` numbers into an F. A NaN target leaves that fleet's F alone."""
    for k in range(f.size):
        if target[k] == 0:
            f[k] = 0.0
        elif target[k] > 0:
            biomass = dot(mid_year, landed[k], fleets.reach[k, 0], fleets.reach[k, 1])
            rate = target[k] / (biomass + 0.1 * target[k])
            join = 1 / (1 + math.exp(30 * (rate - _MAX_HARVEST_RATE)))
            f[k] = min(-math.log(1 - join * rate - (1 - join) * _MAX_HARVEST_RATE), fleets.f_max[k])


@inner_kernel
def _catch_per_f(
    numbers: Floats, m: Floats, dead: Floats, landed: Floats, f: Floats, reach: Ints, work: Scratch
) -> None:
    """Fill z, survival, exposed and per_f."""
    total_mortality(m, f, dead, reach, work.z)
    expose(numbers, work.z, work.survival, work.exposed)
    for k in range(f.size):
        work.per_f[k] = dot(work.exposed, landed[k], reach[k, 0], reach[k, 1])


@inner_kernel
def _solve_f(
    numbers: Floats, m: Floats, dead: Floats, landed: Floats, target: Floats, fleets: Fleets, work: Scratch, f: Floats
) -> float:
    """Set f so that each target is met or capped, and give the passes taken.

    `work.slope` comes in holding the numbers at mid-year under M alone. `work` keeps the resulting mortality.
    """
    _first_guess(work.slope, landed, target, fleets, f)
    for attempt in range(_MAX_STEPS + 1):
        _catch_per_f(numbers, m, dead, landed, f, fleets.reach, work)
        missed = False
        for k in range(f.size):
            missed |= _is_free(k, target, fleets, work, f) and not (
                abs(f[k] * work.per_f[k] - target[k]) <= TOLERANCE * target[k]
            )
        if not missed or attempt == _MAX_STEPS:
            break
        if attempt == 0:
            _adjust(target, fleets, work, f)
        elif attempt == 1:
            for k in range(f.size):
                if target[k] > 0:
                    f[k] = min(target[k] / work.per_f[k], fleets.f_max[k])
        else:
            _newton_step(numbers, dead, landed, target, fleets, work, f)
    return attempt + 1.0


@inner_kernel
def _is_free(k: int, target: Floats, fleets: Fleets, work: Scratch, f: Floats) -> bool:
    return target[k] > 0 and not (f[k] >= fleets.f_max[k] and f[k] * work.per_f[k] < target[k])


@inner_kernel
def _adjust(target: Floats, fleets: Fleets, work: Scratch, f: Floats) -> None:
    """Scale each group's F by its summed targets over its summed catches."""
    for k in range(f.size):
        wanted = caught = 0.0
        for j in range(f.size):
            if target[j] > 0 and fleets.group[j] == fleets.group[k]:
                wanted += target[j]
                caught += f[j] * work.per_f[j]
        work.step[k] = wanted / caught if caught > 0 else 1.0
    for k in range(f.size):
        if target[k] > 0:
            f[k] = min(f[k] * work.step[k], fleets.f_max[k])


@inner_kernel
def _newton_step(
    numbers: Floats, dead: Floats, landed: Floats, target: Floats, fleets: Fleets, work: Scratch, f: Floats
) -> None:
    """Solve F - target / per_f(F) = 0, which is close to linear even where catch flattens out."""
    slope, jacobian, step, reach = work.slope, work.jacobian, work.step, fleets.reach
    z, survival, exposed = work.z, work.survival, work.exposed
    for i in range(slope.size):
        slope[i] = (numbers[i] * survival[i] - exposed[i]) / z[i]
    for k in range(f.size):
        free = _is_free(k, target, fleets, work, f) and work.per_f[k] > 0
        wanted = target[k] / work.per_f[k] if free else f[k]
        step[k] = wanted - f[k]
        for j in range(f.size):
            jacobian[k, j] = 1.0 if j == k else 0.0
            first, stop = max(reach[k, 0], reach[j, 0]), min(reach[k, 1], reach[j, 1])
            if free and target[j] > 0 and first < stop:
                a, b, c, total = slope[first:stop], landed[k, first:stop], dead[j, first:stop], 0.0
                for i in range(a.size):
                    total += a[i] * b[i] * c[i]
                jacobian[k, j] += wanted / work.per_f[k] * total
    solve_in_place(jacobian, step)
    for k in range(f.size):
        if target[k] > 0:
            # Where the step leads the wrong way there is no nearby solution; the plain update then heads for the cap.
            plain = target[k] / work.per_f[k] - f[k]
            sound = jacobian[k, k] > 0 and math.isfinite(step[k]) and f[k] + step[k] > 0
            f[k] = min(f[k] + (step[k] if sound else max(plain, 0.0) * 2 + min(plain, 0.0)), fleets.f_max[k])
