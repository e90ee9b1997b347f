"""The kernel that sums what a gear meets."""

import numpy as np

from mse.base.types import Floats
from mse.kernels.decorators import bare_kernel
from mse.kernels.lanes import WIDTH, load, spread, store, total
from mse.kernels.lanes_math import exp


def tally(numbers: Floats, m: Floats, z: Floats, m_before: float, f_before: float, per_fish: Floats, n: int) -> Floats:
    """Sum numbers x survival x per_fish over cells (replicate or 1, cell), keeping the last n cells' worth apart.

    So n = 1 gives the total, n = ages the totals by age, and n = sexes x ages those by sex and age.
    """
    totals = np.empty((len(numbers), n))
    _tally(numbers, m, z, m_before, f_before, per_fish, totals)
    return totals


@bare_kernel
def _tally(
    numbers: Floats, m: Floats, z: Floats, m_before: float, f_before: float, per_fish: Floats, totals: Floats
) -> None:
    cells, n = numbers.shape[1], totals.shape[1]
    run = cells if n == 1 else n
    for r in range(len(numbers)):
        fish, natural, each = numbers[r], m[min(r, len(m) - 1)], per_fish[min(r, len(per_fish) - 1)]
        whole = spread(0.0)
        for i in range(0, run, WIDTH):
            left, sums = run - i, spread(0.0)
            for at in range(i, cells, run):
                met = load(fish, at, left) * load(each, at, left)
                if m_before != 0 or f_before != 0:
                    met *= exp((f_before - m_before) * load(natural, at, left) - f_before * load(z[r], at, left))
                sums += met
            whole += sums
            if n > 1:
                store(totals, r * n + i, left, sums)
        if n == 1:
            totals[r, 0] = total(whole)
