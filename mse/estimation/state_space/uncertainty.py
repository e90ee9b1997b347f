"""The covariance of parameters and states around a fit, standard errors from it, and draws.

Parameters are normal with the inverse Hessian of the Laplace objective. Given them, the states are normal around a
mode that moves linearly with them, with the inverse Hessian of the joint.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space import band
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import TIGHTEST, Laplace
from mse.fitting.convergence import error_of_scale, off_bounds
from mse.fitting.covariance import covariance, draws, holding, unidentified

LARGEST_SE = 10.0
"""On the search scale. A parameter with a larger standard error is unidentified."""
POORLY_KNOWN = 0.5
"""The log standard error past which an sd is drawn with care."""
_NAME_OF_SD = re.compile(r"[._](sd|sigma|cv)(\.\d+)*(\.times)?(\[.*\])?$")


class Spread(NamedTuple):
    root: Floats
    """(direction, parameter): root' root is the covariance of the parameters on the search scale."""
    response: Floats
    """(parameter, state): how the mode moves."""
    log_se: dict[str, Floats]
    """Of the design's summaries, by year."""
    unidentified: Bools
    is_minimum: bool
    """False at a saddle, or where the objective cannot be computed nearby."""


def spread(design: Design, laplace: Laplace, theta: Floats, moving: Bools, is_rugged: bool) -> Spread:
    """From differences of the exact gradient, central if it `is_rugged`. Unidentified parameters are held."""
    summaries = design.summaries.values()

    def gradient_and_results(step: Floats) -> Floats:
        _, gradient = laplace.evaluate(theta + step, TIGHTEST)
        return np.concatenate([gradient[moving], laplace.states.ravel(), laplace.read(summaries).ravel()])

    at_fit = gradient_and_results(np.zeros(len(theta)))
    mode = laplace.states
    given_parameters = laplace.variances(summaries)
    information, rough_response = laplace.information(theta)
    axes = np.eye(len(theta))[moving]

    def change(step: Floats) -> Floats:
        laplace.states = mode + (step @ rough_response).reshape(mode.shape)
        return gradient_and_results(step) - at_fit

    def differences(steps: Floats) -> tuple[Floats, Floats]:
        changes = np.empty((len(steps), at_fit.size))
        for i, step in enumerate(steps @ axes):
            changes[i] = (change(step) - change(-step)) / 2 if is_rugged else change(step)
        return changes[:, : len(steps)], changes[:, len(steps) :]

    found = covariance(information[np.ix_(moving, moving)], differences)
    laplace.states = mode
    held = np.zeros(len(theta), bool)
    if found is None:
        root = np.full((1, len(theta)), np.nan)
        response = np.zeros((len(theta), mode.size + given_parameters.size))
    else:
        response = axes.T @ np.linalg.solve(found.parameters.T, found.results.T)
        root = whole = axes.T @ found.parameters
        while unidentified(root, LARGEST_SE).any():  # one at a time, since holding one may identify another
            held[np.linalg.norm(root, axis=1).argmax()] = True
            root = holding(whole, held)
        kept = moving & ~held
        directions, sizes, _ = np.linalg.svd(root[kept], full_matrices=False)
        root = (directions * sizes) @ directions.T @ np.eye(len(theta))[kept]  # the symmetric root, which is unique
    through_parameters = ((root @ response[:, mode.size :]) ** 2).sum(axis=0).reshape(given_parameters.shape)
    log_se = dict(zip(design.summaries, np.sqrt(given_parameters + through_parameters).T, strict=True))
    return Spread(root, response[:, : mode.size], log_se, held, bool(found and found.is_minimum))


def error_of_last_ssb(design: Design, laplace: Laplace, theta: Floats, free: Bools) -> Floats:
    """A rough standard error of its log, from the information, for the test of scale. No parameter is held."""
    table = design.table
    mode = laplace.states
    ssb = [design.summaries["ssb"]]
    given_parameters = laplace.variances(ssb)[-1]
    information, response = laplace.information(theta)
    moving = free & off_bounds(theta, table.lower, table.upper, design.size_exponents != 0)
    axes = np.eye(len(theta))[moving]

    def log_ssb(step: Floats) -> Floats:
        laplace.move_to(theta + step @ axes)
        laplace.joint(mode + (step @ response[moving]).reshape(mode.shape))
        return laplace.read(ssb)[-1]

    sizes = design.size_exponents != 0
    is_stopped = np.where(design.size_exponents > 0, theta >= table.upper, theta <= table.lower)
    error = error_of_scale(information[np.ix_(moving, moving)], axes.T[sizes], is_stopped[sizes], log_ssb)
    return np.sqrt(given_parameters + error**2)


def draw(design: Design, state: Mapping[str, Floats], normals: Floats) -> tuple[Floats, Floats]:
    """Parameters on the search scale, held within their bounds, and states (replicate, year, state).

    Sums run in a fixed order, so that a draw does not depend on the size of its block.
    """
    theta, root = state["parameters"], state["root"]
    drawn = draws(theta, root.T, normals[:, : len(root)], design.table.lower, design.table.upper)
    # Data that cannot tell a small sd from 0 still rule a large one out, so it is normal upwards, not lognormal.
    is_sd = np.array([bool(_NAME_OF_SD.search(name)) for name in design.table.positions])
    is_bent = is_sd & (np.linalg.norm(root, axis=0) > POORLY_KNOWN) & (drawn > theta)
    drawn = np.where(is_bent, theta + np.log1p(np.abs(drawn - theta)), drawn)
    states = np.array(normals[:, len(root) :], dtype=float, order="C")
    band.correlate(np.array(state["factors"], dtype=float, order="C"), states)
    for i in np.flatnonzero(root.any(axis=0)).tolist():
        states += (drawn[:, i, None] - theta[i]) * state["response"][i]
    return drawn, states.reshape(len(normals), *state["states"].shape) + state["states"]
