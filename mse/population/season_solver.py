"""Each fleet's F in each season, such that it takes the year's catch or fishes at the year's F.

A fleet with shares of catch is solved season by season, by `mse.population.hybrid_f`. One with shares of F has one
unknown for the year. That is found by the same Newton steps, with derivatives from secants (Schubert 1970), or from
differences where those make slow progress.
"""

import math
from typing import Any, NamedTuple

from mse.base.types import Floats
from mse.kernels.decorators import inline_kernel, inner_kernel
from mse.kernels.entries import call
from mse.kernels.lanes import WIDTH, load, store
from mse.population.hybrid_f import TOLERANCE, Fleets, Scratch, ground_of, is_free, newton_step
from mse.population.mortality import Mortality, dot, expose, own
from mse.population.season_chain import Calendar, Inputs, begin_season, trade_effort

_MAX_STEPS = 100
_TRADES = 1000
_WANTED, _CAP, _LEFT, _AIM, _ROOM, _PER_F, _LAST_PER_F, _LAST_F = range(8)
FLEET_ROWS = 8


class Progress(NamedTuple):
    """One replicate's year, and room to work it out."""

    present: Floats
    half_season: Floats
    """Survival to the middle of each season under M alone."""
    cells: Scratch
    f: Floats
    """(season, fleet), as are the next two."""
    per_f: Floats
    effort: Floats
    cap: Floats
    """(fleet,): in the end, 0 where a cap or a closure held it back, and otherwise infinite."""
    rows: Floats
    """(`FLEET_ROWS` + 2 x fleet, fleet)."""
    done: int
    """The seasons that have passed, whose `f` is given."""
    solver: Any


@inner_kernel
def solve_year(
    numbers: Floats,
    given: Inputs,
    r: int,
    target: Floats,
    fleets: Fleets,
    calendar: Calendar,
    year: Progress,
    f: Floats,
) -> float:
    """Fill `year`, and set f to its sums. A NaN target leaves that fleet's F alone.

    A target that the seasons past have already exceeded is raised to their catch.
    """
    n, rows, shares = f.size, year.rows, own(given.shares, r)
    left, aim, per_f = rows[_LEFT], rows[_AIM], rows[_PER_F]
    for k in range(n):
        used = open_share = 0.0
        for s in range(len(year.f)):
            used += year.f[s, k] if s < year.done else 0.0
            open_share += 0.0 if s < year.done else shares[k, s]
        for s in range(len(year.f)):
            year.effort[s, k] = shares[k, s] / open_share if s >= year.done and open_share > 0 else 0.0
        rows[_ROOM, k] = max(fleets.f_max[k] - used, 0.0)
        f[k] = 0.0 if target[k] >= 0 else max(f[k] - used, 0.0)
    _live(numbers, given, r, target, fleets, calendar, year, f)

    slopes, crowding = rows[FLEET_ROWS : FLEET_ROWS + n], rows[FLEET_ROWS + n :]
    whole = Scratch(per_f, per_f, per_f, per_f, per_f, year.cells.step, year.cells.jacobian, crowding)
    rest = Fleets(fleets.reach, fleets.members, fleets.grounds, rows[_ROOM])
    for k in range(n):
        aim[k] = left[k] if given.shares_of[0, k] == 0 else math.nan
        for j in range(n):
            slopes[k, j] = 0.0
    last_missed = math.inf
    for attempt in range(_MAX_STEPS):
        missed = 0.0
        for k in range(n):
            if is_free(k, aim, rest, whole, f):
                missed = max(missed, abs(f[k] * per_f[k] / aim[k] - 1))
        if missed <= TOLERANCE:
            break
        if attempt > 0:
            _update_slopes(fleets, given.moves.size > 0, rows, f, slopes)
        for k in range(n):
            rows[_LAST_F, k], rows[_LAST_PER_F, k] = f[k], per_f[k]
        if attempt > 1 and missed > last_missed / 2:
            for j in range(n):
                if aim[j] > 0:
                    f[j] += 1e-6 * (f[j] + 0.01)
                    _live(numbers, given, r, target, fleets, calendar, year, f)
                    for k in range(n):
                        slopes[k, j] = _change(rows, k) / (f[j] - rows[_LAST_F, j])
                    f[j] = rows[_LAST_F, j]
        for k in range(n):
            per_f[k] = rows[_LAST_PER_F, k]
            for j in range(n):
                crowding[k, j] = -slopes[k, j] * per_f[k]
        newton_step(fleets.members, aim, rest, whole, f)
        for k in range(n if attempt == 0 else 0):  # the first step knows nothing of how fishing thins the stock
            if aim[k] > 0:
                f[k] = min(f[k] * (1 + min(f[k], 1.0) / 2), rest.f_max[k])
        _live(numbers, given, r, target, fleets, calendar, year, f)
        last_missed = missed

    for k in range(n):
        if given.shares_of[0, k] == 0:
            year.cap[k] = 0.0 if f[k] >= rest.f_max[k] else math.inf
        f[k] = 0.0
        for s in range(len(year.f)):
            f[k] += year.f[s, k]
        f[k] = min(f[k], fleets.f_max[k])
        if left[k] == 0:
            target[k] = _caught(year, k, 0, year.done)
    return 0.0


@inline_kernel
def _change(rows: Floats, k: int) -> float:
    """In fleet k's F per unit of catch, which is close to linear in all F."""
    now, before = rows[_PER_F, k], rows[_LAST_PER_F, k]
    return 1 / now - 1 / before if now > 0 and before > 0 else 0.0


@inner_kernel
def _update_slopes(fleets: Fleets, moves: bool, rows: Floats, f: Floats, slopes: Floats) -> None:
    """Make them fit the last step. A fleet feels only those that share its fish."""
    for k in range(f.size):
        unexplained, length = _change(rows, k), 0.0
        for j in range(f.size):
            step = (f[j] - rows[_LAST_F, j]) * (moves or _overlap(fleets, k, j))
            unexplained, length = unexplained - slopes[k, j] * step, length + step * step
        for j in range(f.size if length > 0 else 0):
            slopes[k, j] += unexplained * (f[j] - rows[_LAST_F, j]) * (moves or _overlap(fleets, k, j)) / length


@inline_kernel
def _overlap(fleets: Fleets, k: int, j: int) -> bool:
    return fleets.reach[k, 0] < fleets.reach[j, 1] and fleets.reach[j, 0] < fleets.reach[k, 1]


@inline_kernel
def _caught(year: Progress, k: int, first: int, stop: int) -> float:
    catch = 0.0
    for s in range(first, stop):
        catch += year.f[s, k] * year.per_f[s, k]
    return catch


@inner_kernel
def _live(
    numbers: Floats,
    given: Inputs,
    r: int,
    target: Floats,
    fleets: Fleets,
    calendar: Calendar,
    year: Progress,
    f: Floats,
) -> None:
    """Run through the seasons, with f for those to come, until fleets at a given F have their shares of catch."""
    m, dead, counted = own(given.m, r), own(given.dead, r), own(given.counted, r)
    entering, moves, shares = own(given.entering, r), own(given.moves, r), own(given.shares, r)
    wanted, cap, left, cells = year.rows[_WANTED], year.rows[_CAP], year.rows[_LEFT], year.cells
    for _ in range(_TRADES):
        for s in range(len(year.f)):
            begin_season(s, calendar, numbers, entering, cells.survival, moves, year.present)
            solving = False
            for k in range(f.size):
                wanted[k] = math.nan
                if s == year.done:
                    left[k] = max(target[k] - _caught(year, k, 0, s), 0.0) if target[k] >= 0 else math.nan
                    year.cap[k] = 0.0
                if s >= year.done and given.shares_of[0, k] > 0 and target[k] >= 0:
                    wanted[k], cap[k] = _due(s, k, given.shares_of[0, k] > 1, calendar, year)
                    solving = True
                elif s >= year.done:
                    year.f[s, k] = f[k] * year.effort[s, k]
            season = Fleets(calendar.reach[s], fleets.members, calendar.grounds[s], cap)
            if solving:
                _take_catches(s, m, dead, counted, season, year)
                continue
            mortality = Mortality(cells.z, cells.survival, cells.exposed)
            for ground in range(len(season.grounds) - 1):
                members, first, stop = ground_of(season, ground)
                fishing = False
                for k in members:
                    fishing |= year.f[s, k] != 0
                expose(year.present, m, dead, year.f[s], members if fishing else members[:1], first, stop, mortality)
            for k in range(f.size):
                first, stop = season.reach[k, 0], season.reach[k, 1]
                idle = year.f[s, k] == 0 and f[k] == 0 and not target[k] > 0
                year.per_f[s, k] = 0.0 if idle else dot(cells.exposed, counted[k], first, stop)
        moved = 0.0
        for k in range(f.size):
            if given.shares_of[0, k] > 0 and f[k] > 0:
                moved = max(moved, trade_effort(shares[k], year.done, year.per_f, k, year.effort))
        if moved < 1e-13:
            break
    for k in range(f.size):
        year.rows[_PER_F, k] = 0.0
        for s in range(len(year.f)):
            year.rows[_PER_F, k] += year.effort[s, k] * year.per_f[s, k]


@inline_kernel
def _take_catches(s: int, m: Floats, dead: Floats, counted: Floats, season: Fleets, year: Progress) -> None:
    """Solve season s for the catches that are wanted in it."""
    wanted, stop = year.rows[_WANTED], season.grounds[-1, 0]
    for i in range(season.grounds[0, 0], stop, WIDTH):
        store(year.cells.slope, i, stop - i, load(year.present, i, stop - i) * load(year.half_season, i, stop - i))
    call(year.solver, year.present, m, dead, counted, wanted, season, year.cells, year.f[s])
    for k in range(wanted.size):
        year.per_f[s, k] = year.cells.per_f[k]
        if year.f[s, k] < season.f_max[k] and year.f[s, k] * year.per_f[s, k] < wanted[k] * (1 - 1e-9):
            year.cap[k] = math.inf


@inline_kernel
def _due(s: int, k: int, carries: bool, calendar: Calendar, year: Progress) -> tuple[float, float]:
    """The catch that fleet k is to take in season s, and its cap, which open seasons share by their durations."""
    if year.effort[s, k] == 0:
        return 0.0, 0.0
    first = year.done if carries else s
    share = open_time = 0.0
    for other in range(len(year.f)):
        share += year.effort[other, k] if first <= other <= s else 0.0
        open_time += calendar.durations[other] if year.effort[other, k] > 0 else 0.0
    wanted = max(year.rows[_LEFT, k] * share - _caught(year, k, first, s), 0.0)
    return wanted, year.rows[_ROOM, k] * calendar.durations[s] / open_time
