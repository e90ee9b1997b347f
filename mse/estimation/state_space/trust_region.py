"""The small dense algebra of the outer optimiser."""

import math

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.band import factor, solve
from mse.kernels.decorators import kernel


@kernel
def damped_step(matrix: Floats, gradient: Floats, moving: Bools, radius: float, step: Floats) -> None:
    """step = -(matrix + damping)^-1 gradient over the moving parameters, with the least damping that keeps each
    within about `radius`. The damping is found by Newton's method on the reciprocal of the step's length."""
    n, damping = gradient.size, 1e-7
    band, right, again = np.zeros((n, n)), np.empty(n), np.empty(n)
    for _ in range(100):
        for j in range(n):
            right[j] = -gradient[j] if moving[j] else 0.0
            for i in range(j, n):
                band[j, i - j] = matrix[i, j] if moving[i] and moving[j] else 0.0
            band[j, 0] += damping
        if not factor(band):
            damping *= 10
            continue
        solve(band, right, step)
        longest = square = 0.0
        for j in range(n):
            longest, square, right[j] = max(longest, math.fabs(step[j])), square + step[j] ** 2, step[j]
        if not longest > 1.1 * radius:
            return
        damping += (longest / radius - 1) * square / solve(band, right, again)


@kernel
def update(matrix: Floats, step: Floats, change: Floats) -> None:
    """BFGS, for a `change` in the gradient, with Powell's damping to keep the matrix positive."""
    n = step.size
    expected, bend, found = np.empty(n), 0.0, 0.0
    for i in range(n):
        expected[i] = 0.0
        for j in range(n):
            expected[i] += matrix[i, j] * step[j]
        bend, found = bend + step[i] * expected[i], found + step[i] * change[i]
    if not bend > 0:
        return
    share, found = 0.8 * bend / (bend - found) if found < 0.2 * bend else 1.0, max(found, 0.2 * bend)
    for i in range(n):
        own = share * change[i] + (1 - share) * expected[i]
        for j in range(n):
            other = share * change[j] + (1 - share) * expected[j]
            matrix[i, j] += own * other / found - expected[i] * expected[j] / bend
