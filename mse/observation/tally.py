"""The kernel that sums what a gear meets."""

import numpy as np

from mse.base.kernel import bare_kernel
from mse.base.types import Floats
from mse.base.vector_exp import exp_negative


def tally(numbers: Floats, m: Floats, z: Floats, m_before: float, f_before: float, per_fish: Floats, n: int) -> Floats:
    """Sum numbers x survival x per_fish over cells (replicate or 1, cell), keeping the last n cells' worth apart.

    So n = 1 gives the total, n = ages the totals by age, and n = sexes x ages those by sex and age.
    """
    totals = np.zeros((len(numbers), n))
    _tally(numbers, m, z, m_before, f_before, per_fish, np.ones((2, numbers.shape[1])), totals)
    return totals


@bare_kernel
def _tally(
    numbers: Floats,
    m: Floats,
    z: Floats,
    m_before: float,
    f_before: float,
    per_fish: Floats,
    room: Floats,
    totals: Floats,
) -> None:
    cells, n, hazard, alive = numbers.shape[1], totals.shape[1], room[0], room[1]
    for r in range(numbers.shape[0]):
        a, b = min(r, len(m) - 1), min(r, len(per_fish) - 1)
        if m_before != 0 or f_before != 0:
            for i in range(cells):
                hazard[i] = m_before * m[a, i] + f_before * (z[r, i] - m[a, i])
            exp_negative(hazard, alive)
        for i in range(cells):
            hazard[i] = numbers[r, i] * alive[i] * per_fish[b, i]
        if n == 1:
            total = 0.0
            for i in range(cells):
                total += hazard[i]
            totals[r, 0] = total
        else:
            for first in range(0, cells, n):
                for i in range(n):
                    totals[r, i] += hazard[first + i]
