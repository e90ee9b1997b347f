"""The end of the year: survivors grow a year older, and then move."""

import numpy as np

from mse.base.types import Floats, Ints
from mse.kernels.decorators import bare_kernel, inline_kernel, inner_kernel
from mse.kernels.lanes import WIDTH, load, store
from mse.population.mortality import dot

NO_MOVEMENT = np.zeros((0, 0, 0, 0, 0))


def advance(survivors: Floats, movement: Floats | None) -> Floats:
    """Next year's numbers (replicate, area, sex, age), with the first age empty.

    N(a, i) = sum over j of X(j, i, a) S(a - 1, j), and the plus group keeps its own survivors too.
    """
    (replicates, areas, sexes, ages), numbers = survivors.shape, np.empty(survivors.shape)
    rates = (NO_MOVEMENT if movement is None else movement).reshape(-1, areas, areas, sexes * ages)
    flat = np.require(survivors, requirements=["C", "W"]).reshape(replicates, areas, -1)
    _advance(flat, ages, rates, np.empty((areas, areas + 1), np.int64), numbers.reshape(flat.shape))
    return numbers


@bare_kernel
def _advance(survivors: Floats, ages: int, rates: Floats, sources: Ints, numbers: Floats) -> None:
    """Here sex and age are one axis. `sources` is room to work in."""
    replicates, areas, cells = survivors.shape
    for r in range(replicates):
        if r < len(rates):
            _find_sources(rates[r], sources)
        for to in range(areas):
            here, arrived = survivors[r, to], numbers[r, to]
            if len(rates):
                _move(survivors[r], ages, rates[min(r, len(rates) - 1)], to, sources[to], arrived)
            else:
                for i in range(0, cells - 1, WIDTH):
                    store(arrived, i + 1, cells - 1 - i, load(here, i, cells - 1 - i))
                for plus in range(ages - 1, cells, ages):
                    arrived[plus] += here[plus]
            for first in range(0, cells, ages):
                arrived[first] = 0.0


@inner_kernel
def _find_sources(rates: Floats, sources: Ints) -> None:
    """For each area: from how many areas fish come, itself included, and then which."""
    for to in range(len(rates)):
        sources[to, 0] = 0
        for source in range(len(rates)):
            if source == to or dot(rates[source, to], rates[source, to], 0, rates.shape[2]) != 0:
                sources[to, 0] += 1
                sources[to, sources[to, 0]] = source


@inline_kernel
def _move(survivors: Floats, ages: int, rates: Floats, to: int, sources: Ints, arrived: Floats) -> None:
    """Two sources at a time, which halves the passes over the area."""
    for k in range(1, sources[0] + 1, 2):
        paired = k < sources[0]
        one, other = sources[k], sources[k + paired]
        for i in range(1, arrived.size, WIDTH):
            left = arrived.size - i
            fish = load(rates[one, to], i, left) * load(survivors[one], i - 1, left)
            if paired:
                fish += load(rates[other, to], i, left) * load(survivors[other], i - 1, left)
            store(arrived, i, left, fish if k == 1 else fish + load(arrived, i, left))
    for k in range(1, sources[0] + 1):
        for plus in range(ages - 1, arrived.size, ages):
            arrived[plus] += rates[sources[k], to, plus] * survivors[sources[k], plus]
