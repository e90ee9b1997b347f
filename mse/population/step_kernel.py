"""The kernel of `mse.population.step.fish`. Arrays are (replicate or 1, [fleet,] cell)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import WIDTH, load, spread, store, total
from mse.kernels.lanes_math import exp
from mse.population.hybrid_f import CAPPED, TAKEN, UNSOLVED, Fleets, Scratch
from mse.population.mortality import dot, multiply, own, spawns_at_once, sum_by_area, survive_until

BIOMASS, SSB_START, SSB, SPAWNERS = range(4)


class Inputs(NamedTuple):
    m: Floats
    weight: Floats
    ssb: Floats
    spawners: Floats
    m_before: Floats
    f_before: Floats
    dead: Floats
    counted: Floats
    discarded_weight: Floats


class Outputs(NamedTuple):
    by_cell: Floats
    """(Z, survivors and exposed numbers; replicate; cell)."""
    f: Floats
    catch: Floats
    discards: Floats
    capped: NDArray[np.int8]
    totals: Floats
    """(the four totals named above, replicate, area)."""


@bare_kernel
def fish_block(
    numbers: Floats,
    given: Inputs,
    target: Floats,
    fleets: Fleets,
    out: Outputs,
    by_cell: Floats,
    by_fleet: Floats,
    solver: Any,
) -> None:
    """`by_cell` (3, cell) and `by_fleet` (2 + 2 x fleet, fleet) are room to work. `solver` is from `solver_entry`."""
    cells, n = numbers.shape[1], target.shape[1]
    slope, half_year, alive = by_cell[0], by_cell[1], by_cell[2]
    per_f, step, jacobian, crowding = by_fleet[0], by_fleet[1], by_fleet[2 : 2 + n], by_fleet[2 + n :]
    at_once = False
    for r in range(numbers.shape[0]):
        fish, m, f = numbers[r], own(given.m, r), out.f[r]
        dead, counted = own(given.dead, r), own(given.counted, r)
        z, survival = out.by_cell[0, r], out.by_cell[1, r]
        work = Scratch(z, survival, out.by_cell[2, r], slope, per_f, step, jacobian, crowding)
        if r < len(given.m):
            for i in range(0, cells, WIDTH):
                store(half_year, i, cells - i, exp(-0.5 * load(m, i, cells - i)))
        multiply(fish, half_year, slope)
        call(solver, fish, m, dead, counted, target[r], fleets, work, f)

        discarded = own(given.discarded_weight, r)
        for k in range(n):
            out.catch[r, k] = f[k] * per_f[k]
            out.discards[r, k] = f[k] * dot(work.exposed, discarded[k], fleets.reach[k, 0], fleets.reach[k, 1])
            missed = abs(out.catch[r, k] - target[r, k]) > 1e-9 * target[r, k]
            out.capped[r, k] = TAKEN if not missed else CAPPED if f[k] >= fleets.f_max[k] else UNSOLVED

        ssb, m_before = own(given.ssb, r), own(given.m_before, r)
        f_before, spawning = own(given.f_before, r), fish
        if r < max(len(given.m_before), len(given.f_before)):
            at_once = spawns_at_once(m_before, f_before)
        if not at_once:
            survive_until(fish, m, z, m_before, f_before, alive)
            spawning = alive
        weight, eggs, size = own(given.weight, r), own(given.spawners, r), cells // out.totals.shape[2]
        for area in range(out.totals.shape[2]):
            biomass = ssb_start = spawned = spawners = spread(0.0)
            for i in range(area * size, (area + 1) * size, WIDTH):
                left = (area + 1) * size - i
                start, parents, mature = load(fish, i, left), load(spawning, i, left), load(ssb, i, left)
                biomass, ssb_start = biomass + start * load(weight, i, left), ssb_start + start * mature
                spawned, spawners = spawned + parents * mature, spawners + parents * load(eggs, i, left)
                store(survival, i, left, start * load(survival, i, left))
            out.totals[BIOMASS, r, area], out.totals[SSB_START, r, area] = total(biomass), total(ssb_start)
            out.totals[SSB, r, area], out.totals[SPAWNERS, r, area] = total(spawned), total(spawners)


@bare_kernel
def sum_block(numbers: Floats, per_fish: Floats, out: Floats) -> None:
    """Fill `out` (replicate, area) with the sums of numbers x per_fish."""
    for r in range(len(numbers)):
        sum_by_area(numbers[r], own(per_fish, r), out[r])
