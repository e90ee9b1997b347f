"""The F that takes a given catch: the hybrid method (Methot and Wetzel 2013), finished by Newton's method.

The hybrid guess comes near at ordinary F, and an adjusting pass follows where it does not. Further passes would
converge slowly at high F, and the method's smooth cap misses catches that could be taken. So Newton steps on all fleets
together finish the work, under a hard cap.

Each *ground* is solved by itself: a range of cells, with the fleets that fish there and nowhere else.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import inline_kernel, inner_kernel, view_kernel
from mse.kernels.entries import entry
from mse.kernels.lanes import WIDTH, load, spread, store, total
from mse.kernels.linear import solve_in_place
from mse.population.mortality import Mortality, dot, expose, log_exposure_slope

TAKEN, CAPPED, UNSOLVED = 0, 1, 2
TOLERANCE = 1e-11
_MAX_STEPS = 100
_MAX_HARVEST_RATE = 0.95
_NEAR, _VERY_NEAR = 0.2, 1e-4  # shares of a catch missed: Newton steps may start; they need no new derivatives


class Fleets(NamedTuple):
    reach: Ints
    """(fleet, 2): the range of cells that holds all its areas."""
    members: Ints
    """The fleets, in the order of their grounds."""
    grounds: Ints
    """(ground + 1, 2): each one's first cell and first member. Together they cover all cells."""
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
    crowding: Floats
    """(k, j), within a ground: the derivative of the log of fleet k's catch per unit of F by fleet j's F."""


def arrange(reach: Ints, cells: int, f_max: Floats) -> Fleets:
    members, grounds, reached = np.argsort(reach[:, 0], kind="stable"), [(0, 0)], 0
    for position, (first, stop) in enumerate(reach[members].tolist()):
        if position and first >= reached:
            grounds.append((first, position))
        reached = max(reached, stop)
    return Fleets(reach, members.astype(np.int64), np.array([*grounds, (cells, len(reach))], np.int64), f_max)


@cache
def solver_entry() -> Any:
    """For `mse.kernels.entries.call`, with the arguments of `solve_f`."""
    vector, matrix = np.zeros(1), np.zeros((1, 1))
    fleets, work = arrange(np.zeros((1, 2), np.int64), 1, vector), Scratch._make([vector] * 6 + [matrix] * 2)
    return entry(solve_f, vector, vector, matrix, matrix, vector, fleets, work, vector)


@view_kernel
def ground_of(fleets: Fleets, ground: int) -> tuple[Ints, int, int]:
    """Its fleets, and its range of cells."""
    members = fleets.members[fleets.grounds[ground, 1] : fleets.grounds[ground + 1, 1]]
    return members, fleets.grounds[ground, 0], fleets.grounds[ground + 1, 0]


@inner_kernel
def solve_f(
    numbers: Floats, m: Floats, dead: Floats, landed: Floats, target: Floats, fleets: Fleets, work: Scratch, f: Floats
) -> float:
    """Set f so that each target is met or capped. A NaN target leaves that fleet's F alone.

    `work.slope` comes in holding the numbers at mid-year under M alone. `work` keeps the resulting mortality.
    """
    for ground in range(len(fleets.grounds) - 1):
        members, first, stop = ground_of(fleets, ground)
        _first_guess(members, work.slope, landed, target, fleets, f)
        adjusted = has_derivatives = False
        for attempt in range(_MAX_STEPS + 1):
            expose(numbers, m, dead, f, members, first, stop, Mortality(work.z, work.survival, work.exposed))
            missed = 0.0
            for k in members:
                work.per_f[k] = dot(work.exposed, landed[k], fleets.reach[k, 0], fleets.reach[k, 1])
                if is_free(k, target, fleets, work, f):
                    missed = max(missed, abs(f[k] * work.per_f[k] / target[k] - 1))
            if missed <= TOLERANCE or attempt == _MAX_STEPS:
                break
            if adjusted:
                for k in members:
                    if target[k] > 0:
                        f[k] = min(target[k] / work.per_f[k], fleets.f_max[k])
                adjusted = False
            elif attempt == 0 and missed > _NEAR:
                _adjust(members, target, fleets, work, f)
                adjusted = True
            else:
                if missed > _VERY_NEAR or not has_derivatives:
                    find_crowding(members, first, stop, dead, landed, fleets.reach, work)
                newton_step(members, target, fleets, work, f)
                has_derivatives = True
    return 0.0


@inline_kernel
def is_free(k: int, target: Floats, fleets: Fleets, work: Scratch, f: Floats) -> bool:
    return target[k] > 0 and not (f[k] >= fleets.f_max[k] and f[k] * work.per_f[k] < target[k])


@inline_kernel
def _first_guess(members: Ints, mid_year: Floats, landed: Floats, target: Floats, fleets: Fleets, f: Floats) -> None:
    """Turn each fleet's harvest rate on the `mid_year` numbers into an F."""
    for k in members:
        if target[k] == 0:
            f[k] = 0.0
        elif target[k] > 0:
            biomass = dot(mid_year, landed[k], fleets.reach[k, 0], fleets.reach[k, 1])
            rate = target[k] / (biomass + 0.1 * target[k])
            join = 1 / (1 + math.exp(30 * (rate - _MAX_HARVEST_RATE))) if rate > 0.3 else 1.0
            f[k] = min(-math.log(1 - join * rate - (1 - join) * _MAX_HARVEST_RATE), fleets.f_max[k])


@inline_kernel
def _adjust(members: Ints, target: Floats, fleets: Fleets, work: Scratch, f: Floats) -> None:
    """Scale each F by the summed targets over the summed catches."""
    wanted = caught = 0.0
    for k in members:
        if target[k] > 0:
            wanted, caught = wanted + target[k], caught + f[k] * work.per_f[k]
    for k in members:
        if target[k] > 0 and caught > 0:
            f[k] = min(f[k] * wanted / caught, fleets.f_max[k])


@inline_kernel
def find_crowding(
    members: Ints, first: int, stop: int, dead: Floats, landed: Floats, reach: Ints, work: Scratch
) -> None:
    """Fill one ground's part of `work.crowding`, at the mortality that `work` holds."""
    for i in range(first, stop, WIDTH):
        store(work.slope, i, stop - i, load(work.exposed, i, stop - i) * log_exposure_slope(load(work.z, i, stop - i)))
    for k in members:
        inverse, weight = 1 / work.per_f[k] if work.per_f[k] > 0 else 0.0, landed[k]
        for position in range(0, members.size, 2):
            one, other = members[position], members[min(position + 1, members.size - 1)]
            by_one, by_other, end = spread(0.0), spread(0.0), reach[k, 1]
            for i in range(reach[k, 0], end, WIDTH):
                lost = load(work.slope, i, end - i) * load(weight, i, end - i)
                by_one += lost * load(dead[one], i, end - i)
                by_other += lost * load(dead[other], i, end - i)
            work.crowding[k, one], work.crowding[k, other] = total(by_one) * inverse, total(by_other) * inverse


@inline_kernel
def newton_step(members: Ints, target: Floats, fleets: Fleets, work: Scratch, f: Floats) -> None:
    """Solve F - target / per_f(F) = 0, which is close to linear even where catch flattens out."""
    n = members.size
    jacobian, step = work.jacobian[:n, :n], work.step[:n]
    for row, k in enumerate(members):
        free = is_free(k, target, fleets, work, f) and work.per_f[k] > 0
        wanted = target[k] / work.per_f[k] if free else f[k]
        step[row] = wanted - f[k]
        for column, j in enumerate(members):
            jacobian[row, column] = wanted * work.crowding[k, j] if free and target[j] > 0 else 0.0
        jacobian[row, row] += 1.0
    solve_in_place(jacobian, step)
    for row, k in enumerate(members):
        if target[k] > 0:
            # Where the step leads the wrong way there is no nearby solution; the plain update then heads for the cap.
            if not (jacobian[row, row] > 0 and math.isfinite(step[row]) and f[k] + step[row] > 0):
                plain = target[k] / work.per_f[k] - f[k]
                step[row] = max(plain, 0.0) * 2 + min(plain, 0.0)
            f[k] = min(f[k] + step[row], fleets.f_max[k])
