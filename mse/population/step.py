"""One year of fishing and natural death, through its seasons, for a block of replicates."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.base.types import Floats
from mse.kernels.entries import entry
from mse.population.hybrid_f import Fleets, Scratch, arrange, solver_entry
from mse.population.model import Model
from mse.population.schedule import Fishing, Life
from mse.population.season_chain import Calendar, Inputs
from mse.population.season_solver import Progress, solve_year
from mse.population.step_kernel import Outputs, Work, fish_block, fish_seasons, room, sum_block

_NO_SEASONS = np.zeros((3, 0, 1, 1))


class Seasons(NamedTuple):
    """What happened in each season of a year."""

    numbers: Floats
    """(replicate, season x area, sex, age), at its start."""
    f: Floats
    """(replicate, season, fleet), as is the next. The rate times the season's duration."""
    catch: Floats
    biomass: Floats
    """(replicate, season, area), at its start."""


class Year(NamedTuple):
    """What happened in a year."""

    numbers: Floats
    """(replicate, area, sex, age) at its start, with the recruits that are yet to settle."""
    z: Floats
    """(replicate, season x area, sex, age), like `exposed`."""
    survivors: Floats
    """At its end, like `numbers`."""
    exposed: Floats
    """Numbers x (1 - exp(-Z)) / Z: in a season, a fleet lands F x `Fishing.landed` x this."""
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
    """Its shares are those of F, as they came out."""
    seasons: Seasons | None = None
    """None if there is only one."""


def fish(
    model: Model,
    numbers: Floats,
    life: Life,
    fishing: Fishing,
    f: Floats | float,
    catch: Floats | float = np.nan,
    so_far: Floats | None = None,
) -> Year:
    """Each fleet takes its `catch` (replicate, fleet) or, where that is NaN, fishes at its `f`.

    Both are for the whole year. `so_far` is the F of the seasons that have passed, (replicate, season, fleet).
    """
    (replicates, areas, sexes, ages), fleets, seasons = numbers.shape, len(model.fleets), model.axes.seasons
    by_cell = np.empty((2 + (seasons > 1), replicates, seasons * areas, sexes, ages))
    survivors = np.empty(numbers.shape)
    rates, target, taken, discards = np.empty((4, replicates, fleets))
    rates[:], target[:] = f, catch
    capped, totals = np.empty((replicates, fleets), np.int8), np.empty((4, replicates, seasons * areas))
    by_season, done = _NO_SEASONS if seasons == 1 else np.empty((3, replicates, seasons, fleets)), 0
    if so_far is not None:
        done = so_far.shape[1]
        by_season[0, :, :done] = so_far
    cells = np.require(numbers, requirements=["C", "W"]).reshape(replicates, -1)
    flat = by_cell.reshape(len(by_cell), replicates, -1), survivors.reshape(cells.shape)
    out = Outputs(*flat, rates, taken, discards, capped, totals, by_season)
    given = cells, _kept_cells(model, life, fishing), target, fleet_layout(model), calendar(model), out
    solver, space = solver_entry(), room(seasons * cells.shape[1], fleets)
    if seasons == 1:
        fish_block(*given, Work(*space, solver, solver))
    else:
        fish_seasons(*given, Work(*space, solver, _year_solver()), done)
    z, exposed, fished = by_cell[0], by_cell[1], (rates, taken, discards, capped)
    if seasons == 1:
        biomass, ssb_start, ssb, spawners = totals
        return Year(numbers, z, survivors, exposed, *fished, biomass, ssb_start, ssb, spawners, life, fishing)
    biomass, ssb_start, ssb, spawners = totals.reshape(4, replicates, seasons, areas)
    season_f, per_f, planned = by_season
    whole = biomass[:, 0].copy(), ssb_start[:, 0].copy(), sum_seasons(ssb), sum_seasons(spawners)
    effort = np.divide(season_f, rates[:, None], out=planned, where=rates[:, None] > 0)
    fishing = fishing._replace(shares=effort.swapaxes(1, 2).copy(), shares_of=np.zeros((1, fleets)))
    within = Seasons(by_cell[2], season_f, season_f * per_f, biomass)
    return Year(numbers, z, survivors, exposed, *fished, *whole, life, fishing, within)


def sum_seasons(values: Floats) -> Floats:
    """Over the second axis, in order, so that the size of a block changes no bit."""
    return sum((values[:, s] for s in range(1, values.shape[1])), values[:, 0])


def unfished_spawners(numbers: Floats, life: Life) -> Floats:
    """(replicate, area), if no fish were caught before spawning, which then falls in the first season."""
    per_fish, spawners = life.spawners * np.exp(-life.m_before * life.m), np.empty(numbers.shape[:2])
    per_fish = np.ascontiguousarray(per_fish[:, : numbers.shape[1]])
    sum_block(numbers.reshape(len(numbers), -1), per_fish.reshape(len(per_fish), -1), spawners)
    return spawners


def as_cells(life: Life, fishing: Fishing) -> Inputs:
    by_fleet = (fishing.dead, fishing.counted, fishing.discarded_weight)
    flat = [a.reshape(len(a), -1) for a in life] + [a.reshape(*a.shape[:2], -1) for a in by_fleet]
    return Inputs._make([*flat, fishing.shares, fishing.shares_of])


def _kept_cells(model: Model, life: Life, fishing: Fishing) -> Inputs:
    """Years are mostly alike, and a stock takes turns with its unfished twin, so the last two are kept."""
    kept = model.memo.setdefault("cells", [])
    for own_life, own_fishing, cells in kept:
        if own_life is life and own_fishing is fishing:
            return cells
    kept[:] = [*kept[-1:], (life, fishing, cells := as_cells(life, fishing))]
    return cells


def fleet_layout(model: Model) -> Fleets:
    """Among the cells of one season."""
    if "fleet layout" not in model.lasting:
        areas, (_, sexes, ages) = model.fleet_areas, model.axes.shape
        reach = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in areas], np.int64) * sexes * ages
        f_max = np.array([fleet.f_max for fleet in model.fleets], dtype=float)
        model.lasting["fleet layout"] = arrange(reach, areas.shape[1] * sexes * ages, f_max)
    return model.lasting["fleet layout"]


def calendar(model: Model) -> Calendar:
    if "calendar" not in model.lasting:
        axes, fleets = model.axes, fleet_layout(model)
        firsts = np.arange(axes.seasons)[:, None, None] * np.prod(axes.shape)
        move = np.full(axes.seasons, -1)
        moving = np.flatnonzero([rates is not None for rates in model.movement.within_year] if model.movement else [])
        move[moving + 1] = np.arange(len(moving))
        reach, grounds = fleets.reach + firsts, fleets.grounds + firsts * [1, 0]
        model.lasting["calendar"] = Calendar(reach, grounds, np.array(axes.durations), move, len(axes.areas))
    return model.lasting["calendar"]


@cache
def _year_solver() -> Any:
    vector, matrix, block, counts = np.zeros(1), np.zeros((1, 1)), np.zeros((1, 1, 1)), np.zeros((1, 1, 2), np.int64)
    given = Inputs._make([matrix] * 9 + [block] * 4 + [matrix])
    fleets, cells = arrange(counts[0], 1, vector), Scratch._make([vector] * 6 + [matrix] * 2)
    year = Progress(vector, vector, cells, matrix, matrix, matrix, vector, matrix, 0, solver_entry())
    return entry(
        solve_year, vector, given, 0, vector, fleets, Calendar(counts, counts, vector, counts[0, 0], 1), year, vector
    )
