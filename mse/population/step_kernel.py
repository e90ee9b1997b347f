"""The kernel of `mse.population.step.fish`. Arrays are (replicate or 1, [fleet,] cell)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.kernel import bare_kernel
from mse.base.types import Floats
from mse.base.vector_exp import exp_negative
from mse.population.hybrid_f import CAPPED, TAKEN, UNSOLVED, Fleets, Scratch, first_guess, solve_f
from mse.population.mortality import dot, spawns_at_once, sum_by_area, survive_until

BIOMASS, SSB_START, SSB, SPAWNERS = range(4)


class Inputs(NamedTuple):
    m: Floats
    weight: Floats
    ssb: Floats
    spawners: Floats
    m_before: Floats
    f_before: Floats
    dead: Floats
    landed_weight: Floats
    discarded_weight: Floats


class Outputs(NamedTuple):
    z: Floats
    survivors: Floats
    exposed: Floats
    f: Floats
    catch: Floats
    discards: Floats
    capped: NDArray[np.int8]
    totals: Floats
    """(the four totals named above, replicate, area)."""


@bare_kernel
def fish_block(
    numbers: Floats, given: Inputs, target: Floats, fleets: Fleets, out: Outputs, by_cell: Floats, by_fleet: Floats
) -> None:
    """The last two are room to work in: (3, cell) and (2 + fleet, fleet)."""
    cells, n = numbers.shape[1], target.shape[1]
    slope, half_year, alive = by_cell[0], by_cell[1], by_cell[2]
    per_f, step, jacobian = by_fleet[0], by_fleet[1], by_fleet[2:]
    at_once = False
    for r in range(numbers.shape[0]):
        fish, m, f = numbers[r], given.m[r % len(given.m)], out.f[r]
        dead, landed = given.dead[r % len(given.dead)], given.landed_weight[r % len(given.landed_weight)]
        z, survival = out.z[r], out.survivors[r]
        work = Scratch(z, survival, out.exposed[r], slope, per_f, step, jacobian)
        if r < len(given.m):
            for i in range(cells):
                alive[i] = m[i] / 2
            exp_negative(alive, half_year)
        for i in range(cells):
            alive[i] = fish[i] * half_year[i]
        first_guess(alive, landed, target[r], fleets, f)
        solved = solve_f(fish, m, dead, landed, target[r], fleets, work, f)

        discarded = given.discarded_weight[r % len(given.discarded_weight)]
        for k in range(n):
            out.catch[r, k] = f[k] * per_f[k]
            out.discards[r, k] = f[k] * dot(work.exposed, discarded[k], fleets.reach[k, 0], fleets.reach[k, 1])
            missed = abs(out.catch[r, k] - target[r, k]) > 1e-9 * target[r, k]
            out.capped[r, k] = TAKEN if not missed else CAPPED if solved or f[k] >= fleets.f_max[k] else UNSOLVED

        ssb, m_before = given.ssb[r % len(given.ssb)], given.m_before[r % len(given.m_before)]
        f_before, spawning = given.f_before[r % len(given.f_before)], fish
        if r < max(len(given.m_before), len(given.f_before)):
            at_once = spawns_at_once(m_before, f_before)
        if not at_once:
            survive_until(m, z, m_before, f_before, slope, alive)
            for i in range(cells):
                alive[i] *= fish[i]
            spawning = alive
        for i in range(cells):
            survival[i] *= fish[i]
        sum_by_area(fish, given.weight[r % len(given.weight)], out.totals[BIOMASS, r])
        sum_by_area(fish, ssb, out.totals[SSB_START, r])
        sum_by_area(spawning, ssb, out.totals[SSB, r])
        sum_by_area(spawning, given.spawners[r % len(given.spawners)], out.totals[SPAWNERS, r])
