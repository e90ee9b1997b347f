"""Kernels for the population that a constant F sustains. Start states and all reference points come from here."""

from typing import Any, NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inline_kernel, inner_kernel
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
    survive_until,
)
from mse.population.season_chain import Calendar, Inputs, begin_season, trade_effort
from mse.population.stock_recruit import MEAN, StockRecruit, closed_replacement, joint_replacement

AS_COUNTED = np.zeros((1, 0, 0))
_TRADES = 1000
_STALLED = 6
_NEXT_TO_NONE = 1e-100


class Regime(NamedTuple):
    """Conditions that hold for ever. Arrays have a first axis of replicates, or of 1."""

    cells: Inputs
    movement: Floats
    """(replicate, from, to, sex, age), empty if nothing moves."""
    shares: Floats
    """(replicate, area, sex) of each stock's recruits."""
    area_stock: Ints
    fleets: Fleets
    calendar: Calendar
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
    by_season: Floats
    """(F, catch for each unit of F, and share of F; season; fleet)."""
    passage: Floats
    """(area or 1, cell): the survivors at the end of the year of one fish of each age that began it in that area."""
    between_stocks: Floats
    between_areas: Floats
    survivorship: Any
    carry: Any
    joint_replacement: Any
    settle: Any


_ENTRIES: dict[Any, Any] = {}


def new_state(regime: Regime) -> State:
    """Compiles only the kernels that this regime needs."""
    seasons, roams = regime.calendar.durations.size, regime.cells.moves.size > 0
    fleets, cells = regime.cells.dead.shape[1], regime.cells.dead.shape[2] // seasons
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
        (6, seasons * cells),
        (stocks, cells),
        (3, seasons, fleets),
        (areas if roams else 1, cells),
        (2 + 2 * stocks, stocks),
        (1 + areas, areas),
    )
    follow = _roaming_survivorship if roams else _moving_survivorship if moves else _survivorship
    survivorship = address(follow, vector, regime.movement, 0, 0, matrix, vector)
    carry = address(_carry, regime.cells, 0, regime.calendar, vector, vector, vector) if seasons > 1 else 0
    codes, mixes = np.zeros(1, np.int64), moves and stocks > 1
    joint = address(joint_replacement, codes, vector, vector, matrix, matrix, matrix, vector) if mixes else 0
    state = State._make([*map(np.empty, shapes), survivorship, carry, joint, 0])
    state.by_season[2] = 1 / seasons
    return state._replace(settle=address(_settle if seasons == 1 else _settle_in_seasons, regime, 0, vector, state))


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
def _roaming_survivorship(passage: Floats, movement: Floats, b: int, ages: int, room: Floats, numbers: Floats) -> float:
    """The same for fish that also move within the year, so that D is a matrix: `State.passage`, flattened."""
    plus, matrix, areas, sexes = room[0], room[1:], movement.shape[1], movement.shape[3]
    for s in range(sexes):
        for g in range(1, ages):
            for to in range(areas):
                plus[to] = 0.0
                for source in range(areas):
                    matrix[to, source] = 1.0 if to == source else 0.0
                    for via in range(areas):
                        i, rate = source * numbers.size + (via * sexes + s) * ages + g, movement[b, via, to, s, g]
                        plus[to] += numbers[(source * sexes + s) * ages + g - 1] * passage[i - 1] * rate
                        matrix[to, source] -= passage[i] * rate
            if g == ages - 1:
                solve_in_place(matrix, plus)
            for to in range(areas):
                numbers[(to * sexes + s) * ages + g] = plus[to]
    return 0.0


@inner_kernel
def _carry(given: Inputs, r: int, calendar: Calendar, numbers: Floats, survival: Floats, present: Floats) -> float:
    """Fill `present` with what is left of a year's numbers at the start of each season."""
    for s in range(calendar.durations.size):
        begin_season(s, calendar, numbers, own(given.entering, r), survival, own(given.moves, r), present)
    return 0.0


@inline_kernel
def _sum_over_seasons(a: Floats, b: Floats, seasons: int, out: Floats) -> None:
    """Fill `out` with each area's sum of a x b."""
    size = a.size // (seasons * out.size)
    for area in range(out.size):
        total = 0.0
        for s in range(seasons):
            first = (s * out.size + area) * size
            total += dot(a, b, first, first + size)
        out[area] = total


@inner_kernel
def _settle(regime: Regime, r: int, f: Floats, state: State) -> float:
    """Fill `state` with replicate r's equilibrium at each fleet's f. Knowing of one season, it compiles to less."""
    _sustain(regime, r, f, 1, 0.0, state)
    return 0.0


@inner_kernel
def _settle_in_seasons(regime: Regime, r: int, f: Floats, state: State) -> float:
    """The same, with each f spread over the seasons as the fleet's shares say."""
    shares, per_f, effort = own(regime.cells.shares, r), state.by_season[1], state.by_season[2]
    trading = False
    for k in range(f.size):
        trading |= regime.cells.shares_of[0, k] > 0 and f[k] > 0
        for s in range(len(effort)):
            effort[s, k] = shares[k, s]
    least, stalled = np.inf, 0
    for attempt in range(_TRADES + 1):
        # Even a stock that has collapsed must show how its catch would be spread.
        _sustain(regime, r, f, len(effort), _NEXT_TO_NONE if trading else 0.0, state)
        if not trading:
            break
        moved = 0.0
        for k in range(f.size):
            if regime.cells.shares_of[0, k] > 0 and f[k] > 0:
                moved = max(moved, trade_effort(shares[k], 0, per_f, k, effort))
        # At the edge of collapse a trade can tip the stock to and fro for ever.
        stalled = 0 if moved < 0.999 * least else stalled + 1
        least = min(least, moved)
        trading = moved > 1e-14 and stalled < _STALLED and attempt < _TRADES - 1
    return 0.0


@inline_kernel
def _sustain(regime: Regime, r: int, f: Floats, seasons: int, fewest: float, state: State) -> None:
    """The equilibrium at the shares of F that `state` holds, with at least the `fewest` recruits."""
    given, curve, calendar, numbers = regime.cells, regime.curve, regime.calendar, state.numbers
    z, survival, alive, work = state.by_cell[0], state.by_cell[1], state.by_cell[2], state.by_cell[3]
    exposure, present = state.by_cell[4], state.by_cell[5]
    season_f, per_f, effort = state.by_season[0], state.by_season[1], state.by_season[2]
    m, spawning = own(given.m, r), own(given.spawners, r)
    m_before, f_before = own(given.m_before, r), own(given.f_before, r)
    for i in range(0, alive.size, WIDTH):
        store(alive, i, alive.size - i, spread(1.0))
    for s in range(seasons):
        for k in range(f.size):
            season_f[s, k] = f[k] * effort[s, k]
        for ground in range(len(regime.fleets.grounds) - 1):
            members, first, stop = ground_of(regime.fleets, ground)
            first, stop = first + s * numbers.size, stop + s * numbers.size
            expose(alive, m, own(given.dead, r), season_f[s], members, first, stop, Mortality(z, survival, exposure))
    if not spawns_at_once(m_before, f_before):
        survive_until(alive, m, z, m_before, f_before, alive)
    yearly = survival
    if seasons > 1:
        multiply(alive, own(given.spawning, r), alive)
        yearly, last = state.passage.reshape(-1), survival.size - numbers.size
        for source in range(len(state.passage)):
            for i in range(numbers.size):
                numbers[i] = 1.0 if i * len(state.passage) // numbers.size == source else 0.0
            call(state.carry, given, r, calendar, numbers, survival, present)
            multiply(present[last:], survival[last:], state.passage[source])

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
        call(state.survivorship, yearly, regime.movement, b, ages, state.between_areas, cohort)
        if not constant:
            if seasons > 1:
                call(state.carry, given, r, calendar, cohort, survival, present)
            multiply(present if seasons > 1 else cohort, alive, work)
            _sum_over_seasons(work, spawning, seasons, state.spawners)
            for j in range(natal):
                per_recruit[j, k] = 0.0
            for a in range(areas):
                per_recruit[regime.area_stock[a], k] += state.spawners[a]
    shape = curve.shape[c]
    if natal > 1 and regime.movement.size > 0:
        call(state.joint_replacement, curve.code[c], curve.p[c], curve.q[c], shape, per_recruit, room, state.recruits)
    else:
        for k in range(state.recruits.size):
            own_spawners = np.inf if constant else per_recruit[k, k]
            state.recruits[k] = closed_replacement(
                curve.code[c, k], curve.p[c, k], curve.q[c, k], shape[k, 0], shape[k, 1], own_spawners
            )

    for i in range(0, numbers.size, WIDTH):
        left, fish = numbers.size - i, spread(0.0)
        for k in range(natal):
            recruits = 1.0 if constant else fewest if state.recruits[k] < fewest else state.recruits[k]
            fish += recruits * load(state.by_stock, k * numbers.size + i, left)
        store(numbers, i, left, fish)
    if seasons > 1:
        call(state.carry, given, r, calendar, numbers, survival, present)
    multiply(present if seasons > 1 else numbers, alive, alive)
    multiply(present if seasons > 1 else numbers, exposure, work)
    _sum_over_seasons(alive, spawning, seasons, state.spawners)
    _sum_over_seasons(alive, own(given.ssb, r), seasons, state.ssb)
    counted, maximised = own(given.counted, r), own(regime.maximised, r)
    for k in range(f.size):
        catch = other = 0.0
        for s in range(seasons):
            first, stop = calendar.reach[s, k, 0], calendar.reach[s, k, 1]
            per_f[s, k] = dot(work, counted[k], first, stop)
            catch += season_f[s, k] * per_f[s, k]
            other += season_f[s, k] * dot(work, maximised[k], first, stop) if maximised.size else 0.0
        state.catch[k], state.maximised[k] = catch, other if maximised.size else catch


@bare_kernel
def settle_block(
    regime: Regime,
    f: Floats,
    state: State,
    numbers: Floats,
    by_area: Floats,
    catch: Floats,
    recruits: Floats,
    effort: Floats,
) -> None:
    """Fill each replicate's numbers, SSB and spawners (in `by_area`), catch, recruits and shares of F by season."""
    for r in range(f.shape[0]):
        call(state.settle, regime, r, f[r], state)
        for i in range(state.numbers.size):
            numbers[r, i] = state.numbers[i]
        for a in range(state.ssb.size):
            by_area[0, r, a], by_area[1, r, a] = state.ssb[a], state.spawners[a]
        for k in range(state.catch.size):
            catch[r, k] = state.catch[k]
            for s in range(effort.shape[2]):
                effort[r, k, s] = state.by_season[2, s, k]
        for k in range(state.recruits.size):
            recruits[r, k] = state.recruits[k]
