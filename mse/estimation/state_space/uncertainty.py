"""The covariance of parameters and states around a fit, standard errors from it, and draws.

Parameters are normal with the inverse Hessian of the Laplace objective. Given them, the states are normal around a
mode that moves linearly with them, with the inverse Hessian of the joint.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space import band
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import TIGHTEST, Laplace

STEP = 1e-5
FLAT = 1e-2
"""Less curvature than this, a standard error above 10 on the working scale, leaves a parameter unidentified."""


class Spread(NamedTuple):
    root: Floats
    """(direction, parameter): root' root is the covariance of the working parameters."""
    response: Floats
    """(parameter, state): how the mode moves."""
    unidentified: Bools
    minimum: bool
    """False at a saddle, or where the objective cannot be computed nearby."""


def spread(laplace: Laplace, theta: Floats, free: Bools) -> Spread:
    """From central differences of the exact gradient. Unidentified parameters are held at their estimates."""
    mode, hessian = laplace.states, np.zeros((len(theta), len(theta)))
    response, unidentified = np.zeros((len(theta), mode.size)), np.zeros(len(theta), bool)
    for i in np.flatnonzero(free):
        for sign in (1, -1):
            laplace.states = mode + sign * 2 * STEP * response[i].reshape(mode.shape)
            _, gradient = laplace.evaluate(theta + sign * STEP * (np.arange(len(theta)) == i), TIGHTEST)
            hessian[i] += sign * gradient / (2 * STEP)
            response[i] += sign * (laplace.states - mode).ravel() / (2 * STEP)
    laplace.states = mode
    if not np.isfinite(hessian).all():
        return Spread(np.full((1, len(theta)), np.nan), response, unidentified, False)
    hessian, minimum = (hessian + hessian.T) / 2, True
    while True:
        kept = np.flatnonzero(free & ~unidentified)
        curvature, axes = np.linalg.eigh(hessian[np.ix_(kept, kept)])
        if not len(kept) or curvature[0] > FLAT:
            root = np.zeros((len(kept), len(theta)))
            root[:, kept] = (axes / np.sqrt(curvature)) @ axes.T
            return Spread(root, response, unidentified, minimum)
        minimum &= bool(curvature[0] > -FLAT)
        unidentified[kept[np.abs(axes[:, 0]).argmax()]] = True


def log_standard_errors(design: Design, laplace: Laplace, theta: Floats, found: Spread) -> dict[str, Floats]:
    """Of the design's summaries by year, by the delta method. The last evaluation must have been at the fit."""
    summaries, mode = design.summaries.values(), laplace.states

    def logs(step: Floats) -> Floats:
        laplace.move_to(theta + step)
        laplace.joint(mode + (step @ found.response).reshape(mode.shape))
        return laplace.read(summaries)

    variance = laplace.variances(summaries)
    for direction in found.root:
        variance += ((logs(STEP * direction) - logs(-STEP * direction)) / (2 * STEP)) ** 2
    laplace.evaluate(theta)
    return dict(zip(design.summaries, np.sqrt(variance).T, strict=True))


def draw(design: Design, state: Mapping[str, Floats], normals: Floats) -> tuple[Floats, Floats]:
    """Working parameters, held within their bounds, and states (replicate, year, state).

    Sums run in a fixed order, so that a draw does not depend on the size of its block.
    """
    theta, root, parameters = state["parameters"], state["root"], design.parameters
    drawn = np.tile(theta, (len(normals), 1))
    for i, direction in enumerate(root):
        drawn += normals[:, i, None] * direction
    drawn = np.clip(drawn, np.minimum(parameters.low, theta), np.maximum(parameters.high, theta))
    states = np.array(normals[:, len(root) :], dtype=float, order="C")
    band.correlate(np.array(state["factors"], dtype=float, order="C"), states)
    for i in np.flatnonzero(root.any(axis=0)).tolist():
        states += (drawn[:, i, None] - theta[i]) * state["response"][i]
    return drawn, states.reshape(len(normals), *state["states"].shape) + state["states"]
