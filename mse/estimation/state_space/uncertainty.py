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
from mse.estimation.state_space.outputs import stock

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


def log_standard_errors(laplace: Laplace, theta: Floats, found: Spread) -> dict[str, Floats]:
    """Of log SSB, recruits and f by year, by the delta method. The last evaluation must have been at the fit."""
    design, fished = laplace.design, laplace.seen.fished
    years, mode = len(fished), laplace.states.reshape(1, len(fished), -1)

    def logs(step: float) -> Floats:
        states = mode + step * (found.root @ found.response).reshape(-1, *mode.shape[1:])
        at_spawning = stock(design, theta + step * found.root, states, fished).at_spawning
        ssb = np.maximum((at_spawning * design.yearly.ssb[:years]).sum(axis=2), 1e-300)
        return np.array([np.log(ssb), states[..., 0], states[..., -1]])

    through_parameters = (((logs(STEP) - logs(-STEP)) / (2 * STEP)) ** 2).sum(axis=1)
    best = stock(design, theta[None], mode, fished)
    shares = best.at_spawning[0] * design.yearly.ssb[:years]
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    by_f = -(shares * design.yearly.f_before[:years] * best.f_at_age[0]).sum(axis=1)
    states, middle = np.arange(mode.size).reshape(years, -1, 1), laplace.factors.shape[1] - 1
    covariance = laplace.inverse[states, middle + states.transpose(0, 2, 1) - states]
    slopes = np.column_stack([shares, by_f])
    given = [np.einsum("ti,tij,tj->t", slopes, covariance, slopes), covariance[:, 0, 0], covariance[:, -1, -1]]
    return dict(zip(("ssb", "recruits", "f"), np.sqrt(given + through_parameters), strict=True))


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
