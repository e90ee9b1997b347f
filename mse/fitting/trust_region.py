"""The search for a costly objective that is written in Python: scoring steps far away, then BFGS, in a trust region.

It tells the objective how exact a value need be, so one that holds a search of its own can stop that early.
"""

import math
from typing import Protocol

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.cholesky import cholesky, dot, padded, solve
from mse.fitting.convergence import Outcome
from mse.kernels.decorators import kernel

LARGEST_RADIUS = 2.0
FAR = 3.0
"""A step that gains more than this is followed by a fresh information matrix rather than an update."""


class CostlyObjective(Protocol):
    def evaluate(self, x: Floats, promised: float) -> tuple[float, Floats]:
        """The value, or NaN, and the gradient. Errors must be small beside the gain that is `promised`."""
        ...

    def accept(self) -> None:
        """The point that was last evaluated is the best so far."""
        ...

    def information(self) -> Floats:
        """A positive guess at the Hessian, at the point that was last accepted."""
        ...


class TrustRegion:
    """`radius` limits the first step. The search stops early once a step promises less than `enough`."""

    def __init__(
        self, objective: CostlyObjective, lower: Floats, upper: Floats, radius: float = 1.0, enough: float = 0.0
    ) -> None:
        self._objective = objective
        self._bounds = lower, upper
        self._first_radius = radius
        self._enough = enough

    def minimise(self, x: Floats, free: Bools, tolerance: float, limit: int) -> Outcome:
        """Improve x in place, until no derivative exceeds `tolerance` or for `limit` steps. x is the last accepted."""
        objective = self._objective
        lower = np.where(free, self._bounds[0], -np.inf)
        upper = np.where(free, self._bounds[1], np.inf)
        np.clip(x, lower, upper, out=x)
        value, gradient = objective.evaluate(x, 0.0)
        if not np.isfinite(value + gradient.sum()):
            return Outcome(np.nan, np.nan, 0)
        objective.accept()
        matrix = objective.information()
        radius = self._first_radius
        for iteration in range(limit + 1):
            side = (x >= upper).astype(int) - (x <= lower)
            moving = free & (side * gradient >= 0) & (lower < upper)
            steepest = float(np.abs(gradient[moving]).max(initial=0.0))
            if steepest <= tolerance or radius < 1e-9 or iteration == limit:
                break
            trial = np.clip(x + _step(matrix, gradient, moving, side, radius), lower, upper)
            step = trial - x
            length = np.abs(step).max()
            promised = float(-step @ (gradient + matrix @ step / 2))
            if 0 < promised < self._enough and length < radius / 2:
                break
            reached, slope = objective.evaluate(trial, promised)
            if not np.isfinite(reached + slope.sum()):
                radius = length / 4
                continue
            gain = value - reached
            if abs(gain) < 1e-9:  # rounding hides so small a gain, but the gradients still show it
                gain = float(-step @ (gradient + slope) / 2)
            if -FAR < gain <= FAR:
                _update(matrix, step, (slope - gradient) * free)
            radius = _next_radius(radius, length, gain, promised)
            if gain > 0:
                objective.accept()
                x[:] = trial
                value, gradient = reached, slope
                matrix = objective.information() if gain > FAR else matrix
            elif promised < 1e-3:  # the value to beat may itself be too low, if it was found only roughly
                value, gradient = objective.evaluate(x, 0.0)
                if not np.isfinite(value):
                    return Outcome(np.nan, np.nan, iteration)
                objective.accept()
        return Outcome(value, steepest, iteration)


def _next_radius(radius: float, length: float, gain: float, promised: float) -> float:
    if not gain > 0:
        return length / 3
    return min(max(radius, 2 * length), LARGEST_RADIUS) if gain > promised / 4 else max(length, radius / 2)


def _step(matrix: Floats, gradient: Floats, moving: Bools, side: Ints, radius: float) -> Floats:
    """Newton's step, damped until no parameter moves further than `radius` or out through the bound it is on."""
    step = np.zeros(len(gradient))
    while True:
        _damped_step(matrix, gradient, moving, radius, step)
        blocked = side * step > 0
        if not blocked.any():
            return step
        moving = moving & ~blocked


@kernel
def _damped_step(matrix: Floats, gradient: Floats, moving: Bools, radius: float, step: Floats) -> None:
    """step = -(matrix + damping)^-1 gradient over the moving parameters, with the least damping that keeps each
    within about `radius`. The damping is found by Newton's method on the reciprocal of the step's length."""
    n = gradient.size
    stride = padded(n)
    factor = np.empty(stride * stride)
    again = np.empty(n)
    damping = 1e-7
    for _ in range(100):
        for i in range(stride):
            for j in range(stride):
                factor[i * stride + j] = matrix[j, i] if i <= j < n and moving[i] and moving[j] else 0.0
            factor[i * stride + i] += damping
        if not cholesky(factor, n):
            damping *= 10
            continue
        for i in range(n):
            step[i] = -gradient[i] if moving[i] else 0.0
        solve(factor, n, step)
        longest = 0.0
        for i in range(n):
            longest = max(longest, math.fabs(step[i]))
            again[i] = step[i]
        if not longest > 1.1 * radius:
            return
        solve(factor, n, again)
        damping += (longest / radius - 1) * dot(step, 0, step, 0, n) / dot(step, 0, again, 0, n)


@kernel
def _update(matrix: Floats, step: Floats, change: Floats) -> None:
    """BFGS, for a `change` in the gradient, with Powell's damping to keep the matrix positive."""
    n = step.size
    expected = np.empty(n)
    for i in range(n):
        expected[i] = dot(matrix, i * n, step, 0, n)
    bend = dot(step, 0, expected, 0, n)
    found = dot(step, 0, change, 0, n)
    if not bend > 0:
        return
    share = 0.8 * bend / (bend - found) if found < 0.2 * bend else 1.0
    for i in range(n):
        own = share * change[i] + (1 - share) * expected[i]
        for j in range(n):
            other = share * change[j] + (1 - share) * expected[j]
            matrix[i, j] += own * other / max(found, 0.2 * bend) - expected[i] * expected[j] / bend
