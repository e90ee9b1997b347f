"""The end of the year: survivors grow a year older, and then move."""

import numpy as np

from mse.base.kernel import bare_kernel
from mse.base.types import Bools, Floats

NO_MOVEMENT = np.zeros((0, 0, 0, 0, 0))


def advance(survivors: Floats, movement: Floats | None) -> Floats:
    """Next year's numbers (replicate, area, sex, age), with the first age empty.

    N(a, i) = sum over j of X(j, i, a) S(a - 1, j), and the plus group keeps its own survivors too.
    """
    (replicates, areas, _, ages), numbers = survivors.shape, np.empty(survivors.shape)
    rates = (NO_MOVEMENT if movement is None else movement).reshape(-1, areas, areas, survivors[0, 0].size)
    flat = np.require(survivors, requirements=["C", "W"]).reshape(replicates, areas, -1)
    _advance(flat, ages, rates, np.empty(flat.shape[1:]), np.empty((areas, areas), bool), numbers.reshape(flat.shape))
    return numbers


@bare_kernel
def _advance(survivors: Floats, ages: int, rates: Floats, older: Floats, linked: Bools, numbers: Floats) -> None:
    """Here sex and age are one axis. `older` and `linked` are room to work in."""
    replicates, areas, cells = survivors.shape
    for r in range(replicates):
        aged = older if len(rates) else numbers[r]
        for a in range(areas):
            for i in range(cells - 1):
                aged[a, i + 1] = survivors[r, a, i]
            for first in range(0, cells, ages):
                aged[a, first] = 0.0
                aged[a, first + ages - 1] += survivors[r, a, first + ages - 1]
        for to in range(areas if len(rates) else 0):
            b = min(r, len(rates) - 1)
            for i in range(cells):
                numbers[r, to, i] = rates[b, to, to, i] * older[to, i]
            for source in range(areas):
                if r == b:
                    total = 0.0
                    for i in range(cells):
                        total += rates[b, source, to, i]
                    linked[source, to] = total != 0
                if source != to and linked[source, to]:
                    for i in range(cells):
                        numbers[r, to, i] += rates[b, source, to, i] * older[source, i]
