"""The end of the year: survivors grow a year older, and then move."""

import numpy as np

from mse.base.kernel import kernel
from mse.base.types import Floats

NO_MOVEMENT = np.zeros((0, 0, 0, 0, 0))


def advance(survivors: Floats, movement: Floats | None) -> Floats:
    """Next year's numbers (replicate, area, sex, age), with the first age empty.

    N(a, i) = sum over j of X(j, i, a) S(a - 1, j), and the plus group keeps its own survivors too.
    """
    return _advance(np.require(survivors, requirements="CW"), NO_MOVEMENT if movement is None else movement)


@kernel
def _advance(survivors: Floats, movement: Floats) -> Floats:
    replicates, areas, sexes, ages = survivors.shape
    numbers = np.zeros(survivors.shape)
    older = np.zeros(ages)
    for r in range(replicates):
        b = r % max(movement.shape[0], 1)
        for source in range(areas):
            for s in range(sexes):
                for g in range(ages - 1):
                    older[g + 1] = survivors[r, source, s, g]
                older[ages - 1] += survivors[r, source, s, ages - 1]
                if movement.size == 0:
                    for g in range(ages):
                        numbers[r, source, s, g] = older[g]
                    continue
                for to in range(areas):
                    for g in range(ages):
                        numbers[r, to, s, g] += movement[b, source, to, s, g] * older[g]
    return numbers
