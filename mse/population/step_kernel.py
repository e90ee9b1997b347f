"""The kernel of `mse.population.step.fish`. Arrays are (replicate or 1, [fleet,] cell), over all the seasons."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel, inline_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import WIDTH, load, spread, store, total
from mse.kernels.lanes_math import exp
from mse.population.hybrid_f import CAPPED, TAKEN, UNSOLVED, Fleets, Scratch
from mse.population.mortality import dot, multiply, own, spawns_at_once, sum_by_area, survive_until
from mse.population.season_chain import Calendar, Inputs
from mse.population.season_solver import FLEET_ROWS, Progress

BIOMASS, SSB_START, SSB, SPAWNERS = range(4)


class Outputs(NamedTuple):
    by_cell: Floats
    """(Z, exposed numbers and, with seasons, those present at the start of each; replicate; cell)."""
    survivors: Floats
    """Of the last season."""
    f: Floats
    catch: Floats
    discards: Floats
    capped: NDArray[np.int8]
    totals: Floats
    """(the four totals named above, replicate, season x area)."""
    by_season: Floats
    """(F, catch for each unit of F, and share of F; replicate; season; fleet). Filled only if there are several."""


class Work(NamedTuple):
    """Room to work, and the entries of the kernels that solve for F."""

    by_cell: Floats
    by_fleet: Floats
    solver: Any
    """That of `solve_f`."""
    year_solver: Any
    """That of `solve_year`, which calls the other for each season. Unused without seasons."""


def room(cells: int, fleets: int) -> tuple[Floats, Floats]:
    return np.empty((4, cells)), np.empty((3 + FLEET_ROWS + 4 * fleets, fleets))


@bare_kernel
def fish_block(
    numbers: Floats, given: Inputs, target: Floats, fleets: Fleets, calendar: Calendar, out: Outputs, room: Work
) -> None:
    """For one season. Knowing so, it compiles to less."""
    _fish(numbers, given, target, fleets, calendar, 1, 0, out, room)


@bare_kernel
def fish_seasons(
    numbers: Floats,
    given: Inputs,
    target: Floats,
    fleets: Fleets,
    calendar: Calendar,
    out: Outputs,
    room: Work,
    done: int,
) -> None:
    """For several, of which the first are `done`."""
    _fish(numbers, given, target, fleets, calendar, calendar.durations.size, done, out, room)


@inline_kernel
def _fish(
    numbers: Floats,
    given: Inputs,
    target: Floats,
    fleets: Fleets,
    calendar: Calendar,
    seasons: int,
    done: int,
    out: Outputs,
    room: Work,
) -> None:
    cells, n = given.m.shape[1], target.shape[1]
    by_cell, by_fleet, solver, year_solver = room
    slope, half_season, alive = by_cell[0], by_cell[1], by_cell[2]
    per_f, step, jacobian, crowding = by_fleet[0], by_fleet[1], by_fleet[3 : 3 + n], by_fleet[3 + n : 3 + 2 * n]
    cap = fleets.f_max if seasons == 1 else by_fleet[2]
    at_once = False
    for r in range(numbers.shape[0]):
        m, f = own(given.m, r), out.f[r]
        fish = numbers[r] if seasons == 1 else out.by_cell[2, r]
        z, survivors = out.by_cell[0, r], out.survivors[r]
        survival = survivors if seasons == 1 else by_cell[3]
        work = Scratch(z, survival, out.by_cell[1, r], slope, per_f, step, jacobian, crowding)
        if r < len(given.m):
            for i in range(0, cells, WIDTH):
                store(half_season, i, cells - i, exp(-0.5 * load(m, i, cells - i)))
        if seasons == 1:
            multiply(fish, half_season, slope)
            call(solver, fish, m, own(given.dead, r), own(given.counted, r), target[r], fleets, work, f)
        else:
            found, rows = out.by_season, by_fleet[3 + 2 * n :]
            year = Progress(fish, half_season, work, found[0, r], found[1, r], found[2, r], cap, rows, done, solver)
            call(year_solver, numbers[r], given, r, target[r], fleets, calendar, year, f)

        discarded = own(given.discarded_weight, r)
        for k in range(n):
            catch = discards = 0.0
            for s in range(seasons):
                rate = f[k] if seasons == 1 else out.by_season[0, r, s, k]
                catch += rate * (per_f[k] if seasons == 1 else out.by_season[1, r, s, k])
                if rate != 0:
                    discards += rate * dot(work.exposed, discarded[k], calendar.reach[s, k, 0], calendar.reach[s, k, 1])
            out.catch[r, k], out.discards[r, k] = catch, discards
            missed = abs(catch - target[r, k]) > 1e-9 * target[r, k]
            out.capped[r, k] = TAKEN if not missed else CAPPED if f[k] >= cap[k] else UNSOLVED

        ssb, m_before = own(given.ssb, r), own(given.m_before, r)
        f_before, spawning = own(given.f_before, r), fish
        if r < max(len(given.m_before), len(given.f_before)):
            at_once = spawns_at_once(m_before, f_before)
        if not at_once:
            survive_until(fish, m, z, m_before, f_before, alive)
            spawning = alive
        spawns, last = own(given.spawning, r), 0 if seasons == 1 else cells - survivors.size
        weight, eggs, size = own(given.weight, r), own(given.spawners, r), cells // out.totals.shape[2]
        for area in range(out.totals.shape[2]):
            biomass = ssb_start = spawned = spawners = spread(0.0)
            for i in range(area * size, (area + 1) * size, WIDTH):
                left = (area + 1) * size - i
                start, parents, mature = load(fish, i, left), load(spawning, i, left), load(ssb, i, left)
                if seasons > 1:
                    parents = parents * load(spawns, i, left)
                biomass, ssb_start = biomass + start * load(weight, i, left), ssb_start + start * mature
                spawned, spawners = spawned + parents * mature, spawners + parents * load(eggs, i, left)
                if i >= last:
                    store(survivors, i - last, left, start * load(survival, i, left))
            out.totals[BIOMASS, r, area], out.totals[SSB_START, r, area] = total(biomass), total(ssb_start)
            out.totals[SSB, r, area], out.totals[SPAWNERS, r, area] = total(spawned), total(spawners)


@bare_kernel
def sum_block(numbers: Floats, per_fish: Floats, out: Floats) -> None:
    """Fill `out` (replicate, area) with the sums of numbers x per_fish."""
    for r in range(len(numbers)):
        sum_by_area(numbers[r], own(per_fish, r), out[r])
