"""The covariance of the production model's estimates, and the standard errors of its biomass."""

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.production.objective import CAPACITY, N_STOCK, NO_ANCHOR, Problem, evaluate, new_result
from mse.estimation.production.scoring import Space, anchor_year, move

_STEP = 1e-3
_LEAST_CURVATURE = 1e-8


def uncertainty(problem: Problem, space: Space, theta: Floats, free: Bools) -> tuple[Floats, Floats]:
    """The inverse Hessian over the `free` parameters on their own scale (zero for the others), and biomass's se.

    The exact gradient is differenced in anchored coordinates, along the axes of the information matrix, in steps that
    suit each. A direction without curvature gets a vast variance.
    """
    at, near = (new_result(problem.catch.size, problem.weight.size) for _ in range(2))
    none, chosen = np.zeros(theta.size, bool), np.flatnonzero(free)
    space = space._replace(lower=np.where(space.logged, theta / 2, -np.inf), upper=2 * theta + 1, phase=free * 1)
    evaluate(problem, theta, none, NO_ANCHOR, at)
    anchor = anchor_year(space, 1, theta, at)
    evaluate(problem, theta, none, anchor, at)

    def units(point: Floats, biomass: Floats) -> Floats:
        found = np.where(space.logged, point, 1.0)
        found[CAPACITY] = point[CAPACITY] if anchor == NO_ANCHOR else biomass[anchor]
        return found[free]

    def gradient(step: Floats) -> Floats:
        moved = theta.copy()
        move(problem.catch, space, anchor, chosen, step.copy(), at, moved, near)
        finite = np.isfinite(evaluate(problem, moved, none, anchor, near))
        return near.gradient[free] * units(moved, near.biomass) if finite else np.full(step.size, np.nan)

    unit, root = units(theta, at.biomass), np.zeros((theta.size, chosen.size))
    sizes, axes = np.linalg.eigh(at.information[np.ix_(free, free)] * np.outer(unit, unit))
    axes = axes / np.sqrt(np.maximum(sizes, 1.0))
    slopes = np.array([gradient(_STEP * axis) - gradient(-_STEP * axis) for axis in axes.T]).reshape(axes.shape)
    hessian = slopes @ axes / (2 * _STEP)
    root[free] = np.nan
    if np.isfinite(hessian).all():
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        root[free] = unit[:, None] * (axes @ directions) / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
    biomass_se = np.linalg.norm(at.biomass_slopes @ root[:N_STOCK], axis=1)
    root[CAPACITY] = at.capacity_slopes @ root[:N_STOCK]
    return root @ root.T, biomass_se
