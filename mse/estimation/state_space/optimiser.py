"""Minimise the Laplace objective within bounds: scoring steps while far away, then BFGS, all in a trust region."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.laplace import TIGHT, Laplace
from mse.estimation.state_space.trust_region import damped_step, update

GRADIENT_TOLERANCE = 1e-4
MAX_ITERATIONS = 400
LARGEST_RADIUS = 2.0
FAR = 3.0
"""A step that gains more than this is followed by a fresh information matrix rather than an update."""


class Optimum(NamedTuple):
    theta: Floats
    value: float
    max_gradient: float
    """Over the parameters that are free and not pressed against a bound."""
    iterations: int

    @property
    def converged(self) -> bool:
        return self.max_gradient < GRADIENT_TOLERANCE


def minimise(laplace: Laplace, theta: Floats, free: Bools, enough: float = 0.0, radius: float = 1.0) -> Optimum:
    """Leaves `laplace.states` at the result. It stops early once a step promises less than `enough`."""
    low, high = laplace.parameters.low, laplace.parameters.high
    low, high = np.where(free, low, -np.inf), np.where(free, high, np.inf)
    theta = np.clip(theta, low, high)
    value, gradient = laplace.evaluate(theta)
    if not np.isfinite(value + gradient.sum()):
        return Optimum(theta, np.nan, np.nan, 0)
    matrix, response = laplace.information(theta)
    states = laplace.states
    for iteration in range(MAX_ITERATIONS + 1):
        side = (theta >= high).astype(int) - (theta <= low)
        moving = free & (side * gradient >= 0) & (low < high)
        steepest = float(np.abs(gradient[moving]).max(initial=0.0))
        if steepest < GRADIENT_TOLERANCE or radius < 1e-9 or iteration == MAX_ITERATIONS:
            break
        trial = np.clip(theta + _step(matrix, gradient, moving, side, radius), low, high)
        step = trial - theta
        promised = float(-step @ (gradient + matrix @ step / 2))
        if 0 < promised < enough and np.abs(step).max() < radius / 2:
            break
        laplace.states = states + (step @ response).reshape(states.shape)
        found, slope = laplace.evaluate(trial, max(1e-4 * min(promised, 1.0), TIGHT))
        gain, length = value - found, np.abs(step).max()
        if not np.isfinite(found + slope.sum()):
            laplace.states, radius = states, length / 4
            continue
        if abs(gain) < 1e-9:  # rounding hides so small a gain, but the gradients still show it
            gain = float(-step @ (gradient + slope) / 2)
        if gain > FAR:
            matrix, response = laplace.information(trial)
        elif gain > -FAR:
            update(matrix, step, (slope - gradient) * free)
        if gain > 0:
            theta, value, gradient, states = trial, found, slope, laplace.states
            radius = min(max(radius, 2 * length), LARGEST_RADIUS) if gain > promised / 4 else max(length, radius / 2)
        else:
            laplace.states, radius = states, length / 3
            if promised < 1e-3:  # the value to beat may itself be too low, from a mode found only roughly
                value, gradient = laplace.evaluate(theta)
                states = laplace.states
                if not np.isfinite(value):
                    return Optimum(theta, np.nan, np.nan, iteration)
    return Optimum(theta, value, steepest, iteration)


def _step(matrix: Floats, gradient: Floats, moving: Bools, side: Floats, radius: float) -> Floats:
    """Newton's step, damped until no parameter moves further than `radius` or out through the bound it is on."""
    step = np.zeros(len(gradient))
    while True:
        damped_step(matrix, gradient, moving, radius, step)
        blocked = side * step > 0
        if not blocked.any():
            return step
        moving = moving & ~blocked
