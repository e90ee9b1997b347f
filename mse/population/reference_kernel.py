"""The search for each region's F at MSY, at a tenth of the first slope of yield, at a share of unfished spawners,
or at collapse."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inline_kernel, inner_kernel
from mse.kernels.entries import call
from mse.population.equilibrium_kernel import Regime, State, new_state

MSY, TENTH_OF_SLOPE, SPAWNERS, CRASH = range(4)
_NEXT_TO_NOTHING = 1e-10
_SCAN = 12
_SWEEPS = 300
_SPLITS = 200


class Search(NamedTuple):
    goal: int
    together: bool
    """Whether the other regions fish at their own solution, rather than not at all."""
    pattern: Floats
    """(replicate, fleet): each fleet's share of its region's F."""
    catch_shares: Floats
    """(replicate, fleet). Fleets with a share above 0 trade F among themselves until their catches have these."""
    highest: Floats
    """(replicate, region): the F at which a fleet reaches its cap."""
    target: Floats
    """(replicate, region): the spawners to be left. The search itself fills in a slope."""
    fleet_region: Ints
    area_region: Ints


@inner_kernel
def _trade_f(shares: Floats, fleet_region: Ints, region: int, catch: Floats, f: Floats) -> float:
    """Move each F towards share / (catch per unit of F), keeping their sum. Gives the largest relative move."""
    total = weights = moved = 0.0
    for k in range(f.size):
        if fleet_region[k] == region and shares[k] > 0:
            if not catch[k] > 0:
                return 0.0
            total += f[k]
            weights += shares[k] * f[k] / catch[k]
    for k in range(f.size):
        if fleet_region[k] == region and shares[k] > 0:
            factor = total * shares[k] / (catch[k] * weights)
            moved = max(moved, abs(factor - 1))
            f[k] *= factor
    return moved


@inline_kernel
def _total(values: Floats, regions: Ints, region: int) -> float:
    total = 0.0
    for i in range(values.size):
        if regions[i] == region:
            total += values[i]
    return total


@inline_kernel
def _outcome(regime: Regime, search: Search, r: int, region: int, rate: float, f: Floats, state: State) -> float:
    """Put the region's fleets at `rate`; give its yield or its spawners, whichever the goal is about."""
    for k in range(f.size):
        if search.fleet_region[k] == region or search.goal == CRASH:
            f[k] = rate * search.pattern[r, k] if search.fleet_region[k] == region or search.together else 0.0
    shares = search.catch_shares[r]
    for _ in range(_SPLITS):
        call(state.settle, regime, r, f, state)
        if _trade_f(shares, search.fleet_region, region, state.catch, f) < 1e-13:
            break
    if search.goal >= SPAWNERS:
        return _total(state.spawners, search.area_region, region)
    allowed = catch = _total(state.catch, search.fleet_region, region)
    for k in range(f.size):  # where the shares cannot be met, the scarcest one limits
        if search.fleet_region[k] == region and shares[k] > 0:
            allowed = min(allowed, state.catch[k] / shares[k])
    return allowed * (_total(state.maximised, search.fleet_region, region) / catch) if catch > 0 else allowed


@inner_kernel
def _excess(regime: Regime, search: Search, r: int, region: int, rate: float, f: Floats, state: State) -> float:
    """Positive below the solution and negative above it."""
    if search.goal >= SPAWNERS:
        return _outcome(regime, search, r, region, rate, f, state) / search.target[r, region] - 1
    above = _outcome(regime, search, r, region, rate * (1 + 1e-5), f, state)
    below = _outcome(regime, search, r, region, rate * (1 - 1e-5), f, state)
    if search.goal == TENTH_OF_SLOPE:
        return (above - below) / (2e-5 * rate) / search.target[r, region] - 1
    return max((above - below) / (above + below) * 1e5, -10.0) if above > 0 else -10.0


@inner_kernel
def _solve_region(regime: Regime, search: Search, r: int, region: int, guess: float, f: Floats, state: State) -> float:
    """Bracket the solution from a guess, then close in by regula falsi with the Anderson-Bjorck correction."""
    highest = search.highest[r, region]
    if highest == 0:
        return 0.0
    if search.goal == TENTH_OF_SLOPE:
        slope = _outcome(regime, search, r, region, _NEXT_TO_NOTHING, f, state) / _NEXT_TO_NOTHING
        if not slope > 0:
            return 0.0
        search.target[r, region] = slope / 10
    if guess == 0:
        guess, best = highest / 16, 0.0
        for i in range(_SCAN if search.goal == MSY else 0):  # yield may have several peaks
            value = _outcome(regime, search, r, region, highest * 0.6**i, f, state)
            if value > best or best == 0:
                guess, best = highest * 0.6**i, value
    a = b = guess
    at_a = at_b = _excess(regime, search, r, region, b, f, state)
    factor = 1.3
    while at_a * at_b > 0:
        if b == highest and at_b > 0:
            return highest
        if b < 1e-9:
            return 0.0
        a, at_a = b, at_b
        b = min(b * factor, highest) if at_b > 0 else b / factor
        at_b = _excess(regime, search, r, region, b, f, state)
        factor *= 1.3
    for _ in range(200):
        if not abs(at_b) > 1e-10 or abs(a - b) <= 1e-10 * b:
            break
        c = (a + b) / 2 if search.goal == CRASH else b - at_b * (b - a) / (at_b - at_a)
        at_c = _excess(regime, search, r, region, c, f, state)
        if at_c * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a *= 1 - at_c / at_b if at_c / at_b < 1 else 0.5
        b, at_b = c, at_c
    return b


def solve_regions(regime: Regime, search: Search) -> tuple[Floats, Floats]:
    """F by (replicate, region) and by (replicate, fleet), solving each region in turn until none moves.

    NaN where they never settle.
    """
    rates = np.zeros(search.highest.shape)
    by_fleet = np.zeros(search.pattern.shape)
    _solve_regions(regime, search, new_state(regime), np.empty(search.fleet_region.size), rates, by_fleet)
    return rates, by_fleet


@bare_kernel
def _solve_regions(regime: Regime, search: Search, state: State, f: Floats, rates: Floats, by_fleet: Floats) -> None:
    linked = search.together and search.goal != CRASH and rates.shape[1] > 1
    for r in range(rates.shape[0]):
        for sweep in range(_SWEEPS + 1):
            moved = 0.0
            for region in range(rates.shape[1]):
                for k in range(f.size):
                    f[k] = by_fleet[r, k] if linked else 0.0
                rate = _solve_region(regime, search, r, region, rates[r, region], f, state)
                _outcome(regime, search, r, region, rate, f, state)
                moved = max(moved, abs(rate - rates[r, region]) / max(rate, 1e-9))
                rates[r, region] = rate if sweep < _SWEEPS else math.nan
                for k in range(f.size):
                    if search.fleet_region[k] == region:
                        by_fleet[r, k] = f[k] if sweep < _SWEEPS else math.nan
            if not linked or moved < 1e-8:
                break
