"""The kernels that lead from one season to the next, for projections and equilibria alike.

They work on one replicate. Arrays over a year hold the cells of its seasons one after another.
"""

from typing import NamedTuple

from mse.base.types import Floats, Ints
from mse.kernels.decorators import inline_kernel
from mse.kernels.lanes import WIDTH, load, store


class Inputs(NamedTuple):
    """The fields of `schedule.Life` and `schedule.Fishing`, as (replicate or 1, [fleet,] cell)."""

    m: Floats
    weight: Floats
    ssb: Floats
    spawners: Floats
    m_before: Floats
    f_before: Floats
    spawning: Floats
    entering: Floats
    moves: Floats
    """(replicate or 1, move x from x to x sex x age)."""
    dead: Floats
    counted: Floats
    discarded_weight: Floats
    shares: Floats
    """(replicate or 1, fleet, season)."""
    shares_of: Floats
    """(1, fleet): 0 where the shares are of F, 1 of catch, and 2 of catch that is carried over."""


class Calendar(NamedTuple):
    """By season."""

    reach: Ints
    """With `grounds`, those of `hybrid_f.Fleets` among the year's cells."""
    grounds: Ints
    durations: Floats
    move: Ints
    """Which of the moves comes just before it, or -1."""
    areas: int


@inline_kernel
def begin_season(
    s: int, calendar: Calendar, numbers: Floats, entering: Floats, survival: Floats, moves: Floats, present: Floats
) -> None:
    """Fill season s of `present`: those of the year's `numbers` that enter, and the survivors of the season before."""
    cells, areas = numbers.size, calendar.areas
    first, before, size = s * cells, (s - 1) * cells, cells // areas
    stay = s > 0 and calendar.move[s] < 0
    for i in range(0, cells, WIDTH):
        fish = load(numbers, i, cells - i) * load(entering, first + i, cells - i)
        if stay:
            fish += load(present, before + i, cells - i) * load(survival, before + i, cells - i)
        store(present, first + i, cells - i, fish)
    for source in range(areas if calendar.move[s] >= 0 else 0):
        for to in range(areas):
            rates = ((calendar.move[s] * areas + source) * areas + to) * size
            for i in range(0, size, WIDTH):
                left, there, here = size - i, before + source * size + i, first + to * size + i
                arriving = load(present, there, left) * load(survival, there, left) * load(moves, rates + i, left)
                store(present, here, left, load(present, here, left) + arriving)


@inline_kernel
def trade_effort(shares: Floats, first: int, per_f: Floats, k: int, effort: Floats) -> float:
    """Move fleet k's shares of F towards those that give its `shares` of catch, in the seasons from `first` on.

    `per_f` and `effort` are (season, fleet). A season without fish gets no effort. Gives the largest move.
    """
    total = moved = 0.0
    for s in range(first, shares.size):
        total += shares[s] / per_f[s, k] if per_f[s, k] > 0 else 0.0
    for s in range(first, shares.size if total > 0 else 0):
        share = shares[s] / (per_f[s, k] * total) if per_f[s, k] > 0 else 0.0
        moved = max(moved, abs(share - effort[s, k]))
        effort[s, k] = share
    return moved
