"""Kernels for the population that a constant F sustains. Start states and all reference points come from here."""

from typing import NamedTuple

import numpy as np

from mse.base.kernel import bare_kernel, inner_kernel
from mse.base.linear import solve_in_place
from mse.base.types import Floats, Ints
from mse.population.mortality import dot, expose, spawns_at_once, sum_by_area, survive_until, total_mortality
from mse.population.step_kernel import Inputs
from mse.population.stock_recruit import MEAN, StockRecruit, replacement


class Regime(NamedTuple):
    """Conditions that hold for ever. Arrays have a first axis of replicates, or of 1."""

    cells: Inputs
    movement: Floats
    """(replicate, from, to, sex, age), empty if nothing moves."""
    shares: Floats
    """(replicate, area, sex) of each stock's recruits."""
    area_stock: Ints
    reach: Ints
    curve: StockRecruit


class State(NamedTuple):
    """One equilibrium, and room to work it out."""

    numbers: Floats
    ssb: Floats
    spawners: Floats
    catch: Floats
    recruits: Floats
    by_cell: Floats
    by_stock: Floats
    """(natal stock, cell): the survivors of one recruit a year."""
    per_recruit: Floats
    replacement_room: Floats
    plus_matrix: Floats
    plus_group: Floats


def new_state(regime: Regime) -> State:
    _, fleets, cells = regime.cells.dead.shape
    areas, stocks = regime.area_stock.size, regime.curve.p.shape[1]
    return State(
        np.empty(cells),
        np.empty(areas),
        np.empty(areas),
        np.empty(fleets),
        np.empty(stocks),
        np.empty((5, cells)),
        np.empty((stocks, cells)),
        np.empty((stocks, stocks)),
        np.empty((2 + stocks, stocks)),
        np.empty((areas, areas)),
        np.empty(areas),
    )


@inner_kernel
def _survivorship(survival: Floats, movement: Floats, b: int, sexes: int, state: State, numbers: Floats) -> None:
    """Fill the older ages of `numbers` from its first. The plus group solves n = X'D (n_younger + n)."""
    matrix, plus = state.plus_matrix, state.plus_group
    areas = plus.size
    ages = numbers.size // (areas * sexes)
    if movement.size == 0:
        for first in range(0, numbers.size, ages):
            for i in range(first + 1, first + ages):
                numbers[i] = numbers[i - 1] * survival[i - 1]
            numbers[first + ages - 1] /= 1 - survival[first + ages - 1]
        return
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


@inner_kernel
def settle(regime: Regime, r: int, f: Floats, state: State) -> None:
    """Fill `state` with replicate r's equilibrium at each fleet's f."""
    given, curve, numbers = regime.cells, regime.curve, state.numbers
    z, survival, alive, work = state.by_cell[0], state.by_cell[1], state.by_cell[2], state.by_cell[3]
    exposure = state.by_cell[4]
    m, spawning = given.m[r % len(given.m)], given.spawners[r % len(given.spawners)]
    total_mortality(m, f, given.dead[r % len(given.dead)], regime.reach, z)
    m_before, f_before = given.m_before[r % len(given.m_before)], given.f_before[r % len(given.f_before)]
    for i in range(alive.size):
        alive[i] = 1.0
    expose(alive, z, survival, exposure)
    if not spawns_at_once(m_before, f_before):
        survive_until(m, z, m_before, f_before, work, alive)

    shares, c, b = regime.shares[r % len(regime.shares)], r % len(curve.p), r % max(len(regime.movement), 1)
    areas, sexes = shares.shape
    ages, constant = numbers.size // (areas * sexes), curve.code == MEAN
    natal = 1 if constant else state.recruits.size  # known recruits need only one pass, all stocks together
    for k in range(natal):
        cohort = state.by_stock[k]
        for a in range(areas):
            stock = regime.area_stock[a]
            scale = 1 / curve.q[c, stock] if constant else 1.0 if stock == k else 0.0
            for s in range(sexes):
                cohort[(a * sexes + s) * ages] = scale * shares[a, s]
        _survivorship(survival, regime.movement, b, sexes, state, cohort)
        if not constant:
            for i in range(work.size):
                work[i] = cohort[i] * alive[i]
            sum_by_area(work, spawning, state.spawners)
            for j in range(natal):
                state.per_recruit[j, k] = 0.0
            for a in range(areas):
                state.per_recruit[regime.area_stock[a], k] += state.spawners[a]
    if constant:
        for k in range(state.recruits.size):
            state.recruits[k] = 1 / curve.q[c, k]
    else:
        replacement(curve.code, curve.p[c], curve.q[c], state.per_recruit, state.replacement_room, state.recruits)

    for i in range(numbers.size):
        numbers[i] = 0.0
    for k in range(natal):
        scale = 1.0 if constant else state.recruits[k]
        for i in range(numbers.size):
            numbers[i] += scale * state.by_stock[k, i]
    for i in range(numbers.size):
        alive[i] *= numbers[i]
        work[i] = numbers[i] * exposure[i]
    sum_by_area(alive, spawning, state.spawners)
    sum_by_area(alive, given.ssb[r % len(given.ssb)], state.ssb)
    landed = given.landed_weight[r % len(given.landed_weight)]
    for k in range(f.size):
        state.catch[k] = f[k] * dot(work, landed[k], regime.reach[k, 0], regime.reach[k, 1])


@bare_kernel
def settle_block(
    regime: Regime, f: Floats, state: State, numbers: Floats, by_area: Floats, catch: Floats, recruits: Floats
) -> None:
    """Fill each replicate's numbers, SSB and spawners (in `by_area`), catch and recruits."""
    for r in range(f.shape[0]):
        settle(regime, r, f[r], state)
        for i in range(state.numbers.size):
            numbers[r, i] = state.numbers[i]
        for a in range(state.ssb.size):
            by_area[0, r, a], by_area[1, r, a] = state.ssb[a], state.spawners[a]
        for k in range(state.catch.size):
            catch[r, k] = state.catch[k]
        for k in range(state.recruits.size):
            recruits[r, k] = state.recruits[k]
