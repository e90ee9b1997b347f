"""Survival, Baranov catch and spawning within one year: the kernels that projections and equilibria share.

They work on one replicate's *cells*, the flattened (area, sex, age). Z = M + sum over fleets of F x dead. A fish alive
at the start survives with chance exp(-Z), and spends (1 - exp(-Z)) / Z of the year alive, its *exposure*.
"""

from mse.base.kernel import inline_kernel, kernel
from mse.base.types import Floats, Ints
from mse.base.vector_exp import exp_negative


@inline_kernel
def dot(a: Floats, b: Floats, first: int, stop: int) -> float:
    total = 0.0
    a, b = a[first:stop], b[first:stop]
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def total_mortality(m: Floats, f: Floats, dead: Floats, reach: Ints, z: Floats) -> None:
    """Fill z. `reach` (fleet, 2) is the range of cells outside which a fleet catches nothing."""
    for i in range(z.size):
        z[i] = m[i]
    for fleet in range(f.size):
        first, stop, rate = reach[fleet, 0], reach[fleet, 1], f[fleet]
        part, selected = z[first:stop], dead[fleet, first:stop]
        for i in range(part.size):
            part[i] += rate * selected[i]


@kernel
def expose(numbers: Floats, z: Floats, survival: Floats, exposed: Floats) -> None:
    """Fill `survival`, and `exposed` = numbers x exposure. Catch is F x the sum of exposed x landed weight."""
    exp_negative(z, survival)
    for i in range(z.size):
        exposed[i] = numbers[i] * (1 - survival[i]) / z[i]


@kernel
def survive_until(m: Floats, z: Floats, m_before: Floats, f_before: Floats, work: Floats, alive: Floats) -> None:
    """Fill `alive` with the chance of outliving the given shares of M and of F."""
    total = 0.0
    for i in range(z.size):
        work[i] = m_before[i] * m[i] + f_before[i] * (z[i] - m[i])
        total += work[i]
        alive[i] = 1.0
    if total != 0:
        exp_negative(work, alive)


@kernel
def sum_by_area(a: Floats, b: Floats, out: Floats) -> None:
    """Fill `out` with each area's sum of a x b."""
    size = a.size // out.size
    for area in range(out.size):
        out[area] = dot(a, b, area * size, (area + 1) * size)
