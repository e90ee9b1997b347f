"""One year of fishing and natural death, for a block of replicates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Floats
from mse.population.hybrid_f import Fleets, arrange, solver_entry
from mse.population.model import Model
from mse.population.schedule import Fishing, Life
from mse.population.step_kernel import Inputs, Outputs, fish_block, sum_block


class Year(NamedTuple):
    """What happened in a year. The first four are (replicate, area, sex, age)."""

    numbers: Floats
    z: Floats
    survivors: Floats
    exposed: Floats
    """Numbers x (1 - exp(-Z)) / Z: a fleet lands F x `Fishing.landed` x this."""
    f: Floats
    """(replicate, fleet), as are the next three."""
    catch: Floats
    """What a TAC counts."""
    discards: Floats
    f_capped: NDArray[np.int8]
    biomass: Floats
    """(replicate, area), as are the next three."""
    ssb_start: Floats
    ssb: Floats
    spawners: Floats
    life: Life
    fishing: Fishing


def fish(
    model: Model, numbers: Floats, life: Life, fishing: Fishing, f: Floats | float, catch: Floats | float = np.nan
) -> Year:
    """Each fleet takes its `catch` (replicate, fleet) or, where that is NaN, fishes at its `f`."""
    replicates, by_fleet = len(numbers), (len(numbers), len(model.fleets))
    by_cell, (rates, target, taken, discards) = np.empty((3, *numbers.shape)), np.empty((4, *by_fleet))
    rates[:], target[:] = f, catch
    capped, totals = np.empty(by_fleet, np.int8), np.empty((4, replicates, numbers.shape[1]))
    cells = np.require(numbers, requirements=["C", "W"]).reshape(replicates, -1)
    out = Outputs(by_cell.reshape(3, replicates, -1), rates, taken, discards, capped, totals)
    room = np.empty((3, cells.shape[1])), np.empty((2 + 2 * by_fleet[1], by_fleet[1]))
    fish_block(cells, as_cells(life, fishing), target, fleet_layout(model), out, *room, solver_entry())
    (z, survivors, exposed), (biomass, ssb_start, ssb, spawners) = by_cell, totals
    fished = rates, taken, discards, capped
    return Year(numbers, z, survivors, exposed, *fished, biomass, ssb_start, ssb, spawners, life, fishing)


def unfished_spawners(numbers: Floats, life: Life) -> Floats:
    """(replicate, area), if no fish were caught before spawning."""
    per_fish, spawners = life.spawners * np.exp(-life.m_before * life.m), np.empty(numbers.shape[:2])
    sum_block(numbers.reshape(len(numbers), -1), per_fish.reshape(len(per_fish), -1), spawners)
    return spawners


def as_cells(life: Life, fishing: Fishing) -> Inputs:
    by_fleet = (fishing.dead, fishing.counted, fishing.discarded_weight)
    return Inputs(*(a.reshape(len(a), -1) for a in life), *(a.reshape(*a.shape[:2], -1) for a in by_fleet))


def fleet_layout(model: Model) -> Fleets:
    if "fleet layout" not in model.lasting:
        areas, (_, sexes, ages) = model.fleet_areas, model.axes.shape
        reach = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in areas], np.int64) * sexes * ages
        f_max = np.array([fleet.f_max for fleet in model.fleets], dtype=float)
        model.lasting["fleet layout"] = arrange(reach, areas.shape[1] * sexes * ages, f_max)
    return model.lasting["fleet layout"]
