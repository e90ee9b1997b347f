"""Kernels for the population that a constant F sustains. Start states and all reference points come from here."""

from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inner_kernel
from mse.kernels.entries import call, entry
from mse.kernels.lanes import WIDTH, load, spread, store
from mse.kernels.linear import solve_in_place
from mse.population.hybrid_f import Fleets, ground_of
from mse.population.mortality import (
    Mortality,
    dot,
    expose,
    multiply,
    own,
    spawns_at_once,
    sum_by_area,
    survive_until,
)
from mse.population.step_kernel import Inputs
from mse.population.stock_recruit import MEAN, StockRecruit, closed_replacement, joint_replacement

AS_COUNTED = np.zeros((1, 0, 0))


class Regime(NamedTuple):
    """Conditions that hold for ever. Arrays have a first axis of replicates, or of 1."""

    cells: Inputs
    movement: Floats
    """(replicate, from, to, sex, age), empty if nothing moves."""
    shares: Floats
    """(replicate, area, sex) of each stock's recruits."""
    area_stock: Ints
    fleets: Fleets
    curve: StockRecruit
    maximised: Floats = AS_COUNTED
    """Like `cells.counted`: the yield that a search maximises. Empty if that is the catch."""


class State(NamedTuple):
    """One equilibrium, room to work it out, and the entries (see `mse.kernels.entries`) of the kernels that do."""

    numbers: Floats
    ssb: Floats
    spawners: Floats
    catch: Floats
    maximised: Floats
    recruits: Floats
    by_cell: Floats
    by_stock: Floats
    """(natal stock, cell): the survivors of one recruit a year."""
    between_stocks: Floats
    between_areas: Floats
    survivorship: Any
    joint_replacement: Any
    settle: Any


_ENTRIES: dict[Any, Any] = {}


def new_state(regime: Regime) -> State:
    """Compiles only the kernels that this regime needs."""
    _, fleets, cells = regime.cells.dead.shape
    areas, stocks, moves = regime.area_stock.size, regime.curve.p.shape[1], regime.movement.size > 0
    vector, matrix = np.zeros(1), np.zeros((1, 1))

    def address(function: Any, *examples: Any) -> Any:
        if function not in _ENTRIES:
            _ENTRIES[function] = entry(function, *examples)
        return _ENTRIES[function]

    shapes = (
        cells,
        areas,
        areas,
        fleets,
        fleets,
        stocks,
        (5, cells),
        (stocks, cells),
        (2 + 2 * stocks, stocks),
        (1 + areas, areas),
    )
    survivorship = address(
        _moving_survivorship if moves else _survivorship, vector, regime.movement, 0, 0, matrix, vector
    )
    codes = np.zeros(1, np.int64)
    joint = address(joint_replacement, codes, vector, vector, matrix, matrix, vector) if moves and stocks > 1 else 0
    state = State._make([*map(np.empty, shapes), survivorship, joint, 0])
    return state._replace(settle=address(_settle, regime, 0, vector, state))


@inner_kernel
def _survivorship(survival: Floats, movement: Floats, b: int, ages: int, room: Floats, numbers: Floats) -> float:
    """Fill the older ages of `numbers` from its first. The plus group also holds its own survivors."""
    for first in range(0, numbers.size, ages):
        for i in range(first + 1, first + ages):
            numbers[i] = numbers[i - 1] * survival[i - 1]
        numbers[first + ages - 1] /= 1 - survival[first + ages - 1]
    return 0.0


@inner_kernel
def _moving_survivorship(survival: Floats, movement: Floats, b: int, ages: int, room: Floats, numbers: Floats) -> float:
    """The same with movement X and survival D, for which the plus group solves n = X'D (n_younger + n)."""
    plus, matrix, areas, sexes = room[0], room[1:], movement.shape[1], movement.shape[3]
    for s in range(sexes):
        for g in range(1, ages):
            for to in range(areas):
                plus[to] = 0.0
            for source in range(areas):
                i = (source * sexes + s) * ages + g - 1
                leaving = numbers[i] * survival[i]
                for to in range(areas):
                    plus[to] += movement[b, source, to, s, g] * leaving
            if g == ages - 1:
                for source in range(areas):
                    staying = survival[(source * sexes + s) * ages + g]
                    for to in range(areas):
                        matrix[to, source] = (1.0 if to == source else 0.0) - movement[b, source, to, s, g] * staying
                solve_in_place(matrix, plus)
            for to in range(areas):
                numbers[(to * sexes + s) * ages + g] = plus[to]
    return 0.0


@inner_kernel
def _settle(regime: Regime, r: int, f: Floats, state: State) -> float:
    """Fill `state` with replicate r's equilibrium at each fleet's f."""
    given, curve, numbers = regime.cells, regime.curve, state.numbers
    z, survival, alive, work = state.by_cell[0], state.by_cell[1], state.by_cell[2], state.by_cell[3]
    exposure = state.by_cell[4]
    m, spawning = own(given.m, r), own(given.spawners, r)
    m_before, f_before = own(given.m_before, r), own(given.f_before, r)
    for i in range(0, alive.size, WIDTH):
        store(alive, i, alive.size - i, spread(1.0))
    for ground in range(len(regime.fleets.grounds) - 1):
        members, first, stop = ground_of(regime.fleets, ground)
        expose(alive, m, own(given.dead, r), f, members, first, stop, Mortality(z, survival, exposure))
    if not spawns_at_once(m_before, f_before):
        survive_until(alive, m, z, m_before, f_before, alive)

    shares, c, b = own(regime.shares, r), min(r, len(curve.p) - 1), min(r, len(regime.movement) - 1)
    areas, sexes = shares.shape
    ages, constant = numbers.size // (areas * sexes), curve.code[c, 0] == MEAN
    natal = 1 if constant else state.recruits.size  # known recruits need only one pass, all stocks together
    per_recruit, room = state.between_stocks[:natal], state.between_stocks[natal:]
    for k in range(natal):
        cohort = state.by_stock[k]
        for a in range(areas):
            stock = regime.area_stock[a]
            scale = 1 / curve.q[c, stock] if constant else 1.0 if stock == k else 0.0
            for s in range(sexes):
                cohort[(a * sexes + s) * ages] = scale * shares[a, s]
        call(state.survivorship, survival, regime.movement, b, ages, state.between_areas, cohort)
        if not constant:
            multiply(cohort, alive, work)
            sum_by_area(work, spawning, state.spawners)
            for j in range(natal):
                per_recruit[j, k] = 0.0
            for a in range(areas):
                per_recruit[regime.area_stock[a], k] += state.spawners[a]
    if natal > 1 and regime.movement.size > 0:
        call(state.joint_replacement, curve.code[c], curve.p[c], curve.q[c], per_recruit, room, state.recruits)
    else:
        for k in range(state.recruits.size):
            state.recruits[k] = closed_replacement(
                curve.code[c, k], curve.p[c, k], curve.q[c, k], np.inf if constant else per_recruit[k, k]
            )

    for i in range(0, numbers.size, WIDTH):
        left, fish = numbers.size - i, spread(0.0)
        for k in range(natal):
            fish += (1.0 if constant else state.recruits[k]) * load(state.by_stock, k * numbers.size + i, left)
        store(numbers, i, left, fish)
    multiply(numbers, alive, alive)
    multiply(numbers, exposure, work)
    sum_by_area(alive, spawning, state.spawners)
    sum_by_area(alive, own(given.ssb, r), state.ssb)
    counted, maximised = own(given.counted, r), own(regime.maximised, r)
    for k in range(f.size):
        first, stop = regime.fleets.reach[k, 0], regime.fleets.reach[k, 1]
        state.catch[k] = f[k] * dot(work, counted[k], first, stop)
        state.maximised[k] = f[k] * dot(work, maximised[k], first, stop) if maximised.size else state.catch[k]
    return 0.0


@bare_kernel
def settle_block(
    regime: Regime, f: Floats, state: State, numbers: Floats, by_area: Floats, catch: Floats, recruits: Floats
) -> None:
    """Fill each replicate's numbers, SSB and spawners (in `by_area`), catch and recruits."""
    for r in range(f.shape[0]):
        call(state.settle, regime, r, f[r], state)
        for i in range(state.numbers.size):
            numbers[r, i] = state.numbers[i]
        for a in range(state.ssb.size):
            by_area[0, r, a], by_area[1, r, a] = state.ssb[a], state.spawners[a]
        for k in range(state.catch.size):
            catch[r, k] = state.catch[k]
        for k in range(state.recruits.size):
            recruits[r, k] = state.recruits[k]
