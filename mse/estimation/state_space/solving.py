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
from mse.population.counting import rough_weights

GRADIENT_TOLERANCE = 1e-4
MAX_ITERATIONS = 400
MAX_WARM_ITERATIONS = 100
"""Of a refit that keeps its curvature, and so is lost if it needs more."""
SURPRISE = 3.0
"""A refit that gains more than this has met data unlike those before."""
JUMP = 3.0
RECENT_YEARS = 10
"""A change in catch by that factor, within so many years, counts as sudden."""
LOOSE_WALK_SD = 1.5
ROUGH = 0.05
"""A phase before the last ends when a step promises less than this."""
SOFTENING = 4.0
"""The factor on the sd of catch that softens the edges of its bounds."""
CENSORED_RADIUS = 0.25
"""The longest first step of a censored fit, whose information knows nothing of the edges that lie ahead."""


class Curvature(NamedTuple):
    """What a search has learnt, for the next one."""

    matrix: Floats
    response: Floats
    """(parameter, state): how the mode moves."""


class Solution(NamedTuple):
    design: Design
    sample: Sample
    laplace: Laplace
    """With its `states` at the mode."""
    theta: Floats
    outcome: Outcome
    status: FitStatus
    curvature: Curvature | None
    gain: float
    """How far the last search lowered the objective."""


class WarmStart(NamedTuple):
    theta: Floats
    states: Floats
    """(year, state). They may end sooner than the data."""
    curvature: Curvature | None


def solve_cold(design: Design, found: Sample, start: Floats, free: Bools, is_set: Bools | bool = False) -> Solution:
    """With F by age, a fall in catch can be put down to F or to numbers. If a fit sticks between the two, it is tried
    again from a looser walk."""
    solution = _in_stages(design, found, start, free, is_set)
    is_walk_sd = free & design.table.marked(one for one in design.table.parameters if ".f_walk.sd" in one.name)
    if solution.status in (FitStatus.NOT_CONVERGED, FitStatus.NOT_FINITE) and is_walk_sd.any():
        looser = np.where(is_walk_sd, np.log(LOOSE_WALK_SD), start)
        return better(solution, _in_stages(design, found, looser, free, is_set))
    return solution


def better(first: Solution, second: Solution) -> Solution:
    """One that converged, and of two the clearly lower."""
    is_lower = second.outcome.objective < first.outcome.objective - 1e-3
    if FitStatus.CONVERGED in (first.status, second.status) and first.status != second.status:
        return first if first.status == FitStatus.CONVERGED else second
    return second if is_lower or first.status == FitStatus.NOT_FINITE else first


def is_doubtful(refit: Solution) -> bool:
    """Whether a cold fit should be tried too. After a sudden change in F, the old mode may lead to a poorer minimum."""
    if refit.status != FitStatus.CONVERGED:
        return True
    has_f_by_age = any(fleet.f_walk for fleet in refit.design.model.fleets)
    if not (has_f_by_age and refit.gain > SURPRISE):
        return False
    catch = refit.sample.catch[-RECENT_YEARS - 1 :]
    has_jumped = (catch[1:] > JUMP * catch[:-1]) | (catch[:-1] > JUMP * catch[1:])
    return bool(has_jumped.any())


def _in_stages(design: Design, found: Sample, start: Floats, free: Bools, is_set: Bools | bool) -> Solution:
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
        objective = _Objective(laplace, theta)
        outcome = objective.minimise(moving, is_censored, ROUGH if i < len(stages) else 0.0)
        iterations += outcome.iterations
    return _judged(design, found, objective, free, outcome._replace(iterations=iterations))


def solve_from(design: Design, found: Sample, start: Floats, free: Bools, is_set: Bools) -> Solution:
    """From a start that names every parameter, straight to the minimum nearest to it."""
    theta, laplace = cold_start(design, found, start, is_set)
    laplace.move_to(theta)
    laplace.find_mode(ROUGH)
    laplace.observe(found.columns)
    objective = _Objective(laplace, theta)
    return _judged(design, found, objective, free, objective.minimise(free, found.is_censored))


def solve_warm(design: Design, found: Sample, earlier: WarmStart) -> Solution:
    """It keeps the earlier curvature too, unless the catch is censored: each edge of the bounds changes that."""
    states = extended(design, earlier.theta, earlier.states, found.catch)
    laplace = Laplace(design.random_effects, found.columns, states)
    objective = _Objective(laplace, earlier.theta.copy(), None if found.is_censored else earlier.curvature)
    free = design.table.estimated
    return _judged(design, found, objective, free, objective.minimise(free, found.is_censored))


class _Objective:
    """A `CostlyObjective`. Each search for the mode starts where the best mode so far would move to."""

    def __init__(self, laplace: Laplace, theta: Floats, earlier: Curvature | None = None) -> None:
        self.laplace = laplace
        self.theta = theta
        self.curvature: Curvature | None = None
        self.first_value = np.nan
        self._earlier = earlier
        self._tried = self._best = theta.copy()
        self._mode = laplace.states

    def minimise(self, free: Bools, is_censored: bool, enough: float = 0.0) -> Outcome:
        """Improves `theta` in place."""
        table = self.laplace.slots.table
        search = TrustRegion(self, table.lower, table.upper, CENSORED_RADIUS if is_censored else 1.0, enough)
        outcome = search.minimise(
            self.theta, free, GRADIENT_TOLERANCE, MAX_WARM_ITERATIONS if self._earlier else MAX_ITERATIONS
        )
        self.laplace.states = self._mode
        return outcome

    def evaluate(self, x: Floats, promised: float) -> tuple[float, Floats]:
        self._tried = x.copy()
        if self.curvature:
            self.laplace.states = self._mode + ((x - self._best) @ self.curvature.response).reshape(self._mode.shape)
        value, gradient = self.laplace.evaluate(x, max(1e-4 * min(promised, 1.0), TIGHT))
        if not self.curvature:
            self.first_value = value
        return value, gradient

    def accept(self) -> None:
        self._best = self._tried
        self._mode = self.laplace.states

    def information(self) -> Floats:
        """The search goes on to improve this matrix in place."""
        if self._earlier and not self.curvature:
            response = self._earlier.response.reshape(len(self.theta), -1, self._mode.shape[1])
            years = np.minimum(np.arange(len(self._mode)), response.shape[1] - 1)
            self.curvature = Curvature(
                self._earlier.matrix.copy(), response.take(years, axis=1).reshape(len(self.theta), -1)
            )
        else:
            self.curvature = Curvature(*self.laplace.information(self._best))
        return self.curvature.matrix


def _judged(design: Design, found: Sample, objective: _Objective, free: Bools, outcome: Outcome) -> Solution:
    """Gives the status, and sets the catchability of each index of weight 0 to suit the fit."""
    laplace, theta = objective.laplace, objective.theta
    status = outcome.status(GRADIENT_TOLERANCE)
    if status == FitStatus.CONVERGED:
        landed = [fitted.log_expected[0] for fitted in design.catches]
        by_year = np.exp(laplace.read([*landed, design.summaries["ssb"]]))
        catch = (by_year[:, :-1] * found.fished * rough_weights(design.model)).sum(axis=1, keepdims=True)
        ssb = by_year[:, -1:]
        status = scale_status(catch, ssb, lambda: error_of_last_ssb(design, laplace, theta, free))
    unfitted = design.starts_from_data & ~design.table.estimated
    if status != FitStatus.NOT_FINITE and unfitted.any():
        theta = centred(design, found, laplace, theta, unfitted)
    gain = objective.first_value - outcome.objective
    return Solution(design, found, laplace, theta, outcome, status, objective.curvature, gain)
