"""The end of the year: survivors grow a year older, and then move."""

import numpy as np

from mse.base.kernel import bare_kernel, inner_kernel
from mse.base.lanes import WIDTH, load, store
from mse.base.types import Floats, Ints
from mse.population.mortality import dot

NO_MOVEMENT = np.zeros((0, 0, 0, 0, 0))


def advance(survivors: Floats, movement: Floats | None) -> Floats:
    """Next year's numbers (replicate, area, sex, age), with the first age empty.

    N(a, i) = sum over j of X(j, i, a) S(a - 1, j), and the plus group keeps its own survivors too.
    """
    (replicates, areas, _, ages), numbers = survivors.shape, np.empty(survivors.shape)
    rates = (NO_MOVEMENT if movement is None else movement).reshape(-1, areas, areas, survivors[0, 0].size)
    flat = np.require(survivors, requirements=["C", "W"]).reshape(replicates, areas, -1)
    room = np.empty(flat.shape[1:]), np.empty((areas, areas + 1), np.int64)
    _advance(flat, ages, rates, *room, numbers.reshape(flat.shape))
    return numbers


@bare_kernel
def _advance(survivors: Floats, ages: int, rates: Floats, older: Floats, sources: Ints, numbers: Floats) -> None:
    """Here sex and age are one axis. `older` and `sources` are room to work in."""
    replicates, areas, cells = survivors.shape
    for r in range(replicates):
        aged = older if len(rates) else numbers[r]
        for a in range(areas):
            here, at = survivors[r, a], a * cells + 1
            for i in range(0, cells - 1, WIDTH):
                store(aged, at + i, cells - 1 - i, load(here, i, cells - 1 - i))
            for first in range(0, cells, ages):
                aged[a, first] = 0.0
                aged[a, first + ages - 1] = here[first + ages - 2] + here[first + ages - 1]
        if len(rates):
            if r < len(rates):
                _find_sources(rates[r], sources)
            _move(older, rates[min(r, len(rates) - 1)], sources, numbers[r])


@inner_kernel
def _find_sources(rates: Floats, sources: Ints) -> None:
    """For each area: from how many areas fish come, itself included, and then which."""
    for to in range(len(rates)):
        sources[to, 0] = 0
        for source in range(len(rates)):
            if source == to or dot(rates[source, to], rates[source, to], 0, rates.shape[2]) != 0:
                sources[to, 0] += 1
                sources[to, sources[to, 0]] = source


@inner_kernel
def _move(older: Floats, rates: Floats, sources: Ints, numbers: Floats) -> None:
    """Two sources at a time, which halves the passes over each area."""
    areas, cells = older.shape
    for to in range(areas):
        arrived = numbers[to]
        for k in range(1, sources[to, 0] + 1, 2):
            paired = k < sources[to, 0]
            one, other = sources[to, k], sources[to, k + paired]
            for i in range(0, cells, WIDTH):
                left = cells - i
                fish = load(rates[one, to], i, left) * load(older[one], i, left)
                if paired:
                    fish += load(rates[other, to], i, left) * load(older[other], i, left)
                store(arrived, i, left, fish if k == 1 else fish + load(arrived, i, left))
