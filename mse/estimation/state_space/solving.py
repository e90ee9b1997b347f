"""From a sample to its optimum: phases, the way to a censored fit, and the verdict."""

from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.laplace import TIGHT, Laplace
from mse.estimation.state_space.observations import Sample
from mse.estimation.state_space.starts import centred, cold_start, extended
from mse.estimation.state_space.uncertainty import error_of_last_ssb
from mse.fitting.convergence import FitStatus, Outcome, scale_status
from mse.fitting.trust_region import TrustRegion

GRADIENT_TOLERANCE = 1e-4
MAX_ITERATIONS = 400
ROUGH = 0.05
"""A phase before the last ends when a step promises less than this."""
SOFTENING = 4.0
"""The factor on the sd of catch that softens the edges of its bounds."""
CENSORED_RADIUS = 0.25
"""The longest first step of a censored fit, whose information knows nothing of the edges that lie ahead."""


class Solution(NamedTuple):
    design: Design
    sample: Sample
    laplace: Laplace
    """With its `states` at the mode."""
    theta: Floats
    outcome: Outcome
    status: FitStatus


def solve_cold(design: Design, found: Sample, start: Floats, free: Bools, is_set: Bools | bool = False) -> Solution:
    """Sharp bounds make the objective rugged, so a censored fit comes to them in stages.

    It first takes the middle of the bounds as the catch, and then fits the bounds with softened edges.
    """
    theta, laplace = cold_start(design, found, start, is_set)
    stages = [(found.trusting(), moving, False) for moving in design.table.by_phase(free)]
    if found.is_censored:
        stages += [(columns, free, True) for columns in (found.softened(SOFTENING), found.columns)]
    iterations = 0
    for i, (columns, moving, is_censored) in enumerate(stages, 1):
        laplace.observe(columns)
        outcome = _minimise(laplace, theta, moving, is_censored, ROUGH if i < len(stages) else 0.0)
        iterations += outcome.iterations
    return _judged(design, found, laplace, theta, free, outcome._replace(iterations=iterations))


def solve_from(design: Design, found: Sample, start: Floats, free: Bools, is_set: Bools) -> Solution:
    """From a start that names every parameter, straight to the minimum nearest to it."""
    theta, laplace = cold_start(design, found, start, is_set)
    laplace.move_to(theta)
    laplace.find_mode(ROUGH)
    laplace.observe(found.columns)
    outcome = _minimise(laplace, theta, free, found.is_censored)
    return _judged(design, found, laplace, theta, free, outcome)


def solve_warm(design: Design, found: Sample, theta: Floats, states: Floats) -> Solution:
    """From an earlier solution, whose states (year, state) may end sooner than the data."""
    laplace = Laplace(design.random_effects, found.columns, extended(design, theta, states, found.catch))
    theta = theta.copy()
    outcome = _minimise(laplace, theta, design.table.estimated, found.is_censored)
    return _judged(design, found, laplace, theta, design.table.estimated, outcome)


class _Objective:
    """A `CostlyObjective`. Each search for the mode starts where the best mode so far would move to."""

    def __init__(self, laplace: Laplace, theta: Floats) -> None:
        self._laplace = laplace
        self._tried = self._best = theta.copy()
        self._response = np.zeros((len(theta), laplace.states.size))
        self.mode = laplace.states

    def evaluate(self, x: Floats, promised: float) -> tuple[float, Floats]:
        self._tried = x.copy()
        self._laplace.states = self.mode + ((x - self._best) @ self._response).reshape(self.mode.shape)
        return self._laplace.evaluate(x, max(1e-4 * min(promised, 1.0), TIGHT))

    def accept(self) -> None:
        self._best = self._tried
        self.mode = self._laplace.states

    def information(self) -> Floats:
        matrix, self._response = self._laplace.information(self._best)
        return matrix


def _minimise(laplace: Laplace, theta: Floats, free: Bools, is_censored: bool, enough: float = 0.0) -> Outcome:
    """Improves `theta` in place."""
    objective = _Objective(laplace, theta)
    table = laplace.slots.table
    search = TrustRegion(objective, table.lower, table.upper, CENSORED_RADIUS if is_censored else 1.0, enough)
    outcome = search.minimise(theta, free, GRADIENT_TOLERANCE, MAX_ITERATIONS)
    laplace.states = objective.mode
    return outcome


def _judged(design: Design, found: Sample, laplace: Laplace, theta: Floats, free: Bools, outcome: Outcome) -> Solution:
    """Gives the status, and sets the catchability of each index of weight 0 to suit the fit."""
    status = outcome.status(GRADIENT_TOLERANCE)
    if status == FitStatus.CONVERGED:
        landed = [fitted.log_expected[0] for fitted in design.catches]
        by_year = np.exp(laplace.read([*landed, design.summaries["ssb"]]))
        catch = (by_year[:, :-1] * found.fished).sum(axis=1, keepdims=True)
        ssb = by_year[:, -1:]
        status = scale_status(catch, ssb, lambda: error_of_last_ssb(design, laplace, theta, free))
    unfitted = design.starts_from_data & ~design.table.estimated
    if status != FitStatus.NOT_FINITE and unfitted.any():
        theta = centred(design, found, laplace, theta, unfitted)
    return Solution(design, found, laplace, theta, outcome, status)
