"""The Laplace objective of one replicate's data, with its gradient and a guess at its curvature."""

import math

import numpy as np

from mse.base.types import Floats
from mse.estimation.state_space import band
from mse.estimation.state_space.adjoint import respond, sweep_cells, sweep_shift, sweep_trace
from mse.estimation.state_space.arrays import Observations, new_work
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.joint import assemble, fill_cells, fill_terms
from mse.estimation.state_space.terms import as_inputs, as_natural

TIGHT = 1e-13
"""The squared Newton decrement at which the states count as at their mode."""
TIGHTEST = 1e-18
"""The same, where gradients are to be differenced."""
MAX_NEWTON_STEPS = 200
LONGEST_STEP = 3.0


class Laplace:
    """`states` is where the search for the mode starts, and where it last ended."""

    def __init__(self, design: Design, seen: Observations, known: Floats, states: Floats) -> None:
        self.design, self.layout, self.seen, self.states = design, design.layout, seen, states
        self.work = new_work(design.layout, len(seen.fished))
        self.known, (self._flat, self._exponentials, self._by) = known, np.zeros((3, len(known)))
        self.inputs, self._by_input = as_inputs(self.layout, self._flat), as_inputs(self.layout, self._by)
        self.natural = as_natural(self.layout, self._exponentials)
        self._logs = slice(self.inputs.log_amount.size + self.inputs.offset.size, None)
        self._moved = np.flatnonzero(design.slot)
        self._slot = design.slot[self._moved]
        self._by_cell = np.zeros((self.work.cells.size, 3))
        self._scratch = np.zeros((3, len(self.layout.states)))
        self._by_state, self._shift = np.zeros((2, states.size))
        self._flat[:] = known

    def move_to(self, theta: Floats) -> None:
        slots, self._slopes = self.design.parameters.slots_and_slopes(theta)
        self._flat[self._moved] = self.known[self._moved] + slots[self._slot]
        np.exp(self._flat[self._logs], out=self._exponentials[self._logs])

    def joint(self, states: Floats) -> float:
        """The joint negative log-likelihood. Leaves `work` at these states."""
        fill_cells(self.layout, self.inputs, self.natural, self.seen.fished, states, self.work)
        return fill_terms(self.layout, self.inputs, self.natural, self.seen, self.work)

    def factor(self, exact: bool) -> bool:
        """Factor the Hessian at the states of `work`."""
        assemble(self.layout, self.seen, self.work, exact)
        if not exact:
            self.work.band[:, 0] += 1e-6
        return band.factor(self.work.band)

    def find_mode(self, tolerance: float = TIGHT) -> tuple[float, float]:
        """Newton's method. Returns the joint at the mode (NaN if none is found) and the squared decrement left."""
        work, value = self.work, self.joint(self.states)
        for _ in range(MAX_NEWTON_STEPS):
            exact = self.factor(True)
            if not (math.isfinite(value) and (exact or self.factor(False))):
                break
            decrement = band.solve(work.band, work.gradient, work.step)
            if decrement < tolerance and exact:
                return value, decrement
            value = self._descend(value, decrement) if exact or decrement > TIGHT else math.nan
        return math.nan, math.nan

    def _descend(self, value: float, decrement: float) -> float:
        """Step along Newton's direction, shortening the step until the joint falls."""
        length = 1.0 if decrement < 1e-2 else min(1.0, LONGEST_STEP / np.abs(self.work.step).max())
        for _ in range(30):
            trial = self.states - length * self.work.step
            found = self.joint(trial)
            if found <= value - 1e-4 * length * decrement + 1e-12 * abs(value):
                self.states = trial
                return found
            parabola = 0.5 * length * decrement / (found - value + length * decrement)
            length *= min(parabola, 0.5) if parabola > 0.2 else 0.2
        return math.nan

    def evaluate(self, theta: Floats, tolerance: float = TIGHT) -> tuple[float, Floats]:
        """The objective, priors included, and its gradient. NaN if the states have no mode."""
        self.move_to(theta)
        joint, decrement = self.find_mode(tolerance)
        if math.isnan(joint):
            return math.nan, np.full(len(theta), np.nan)
        layout, seen, work = self.layout, self.seen, self.work
        self._by[:] = 0.0
        band.invert(work.band, work.inverse)
        sweep_trace(layout, seen, work, self._scratch, self._by_cell, self._by_input)
        sweep_cells(layout, self.natural, work, self._by_cell, self._by_state, self._by_input)
        band.solve(work.band, self._by_state, self._shift)
        sweep_shift(layout, seen, work, self._shift, self._by_cell, self._by_input)
        sweep_cells(layout, self.natural, work, self._by_cell, self._by_state, self._by_input)
        by_slot = np.bincount(self._slot, self._by[self._moved], self._slopes.shape[1])
        penalty, by_prior, _ = self.design.parameters.priors(theta)
        rest_of_way = decrement / 2 - (work.gradient * self._shift).sum()
        return joint + self.volume() + rest_of_way + penalty, self._slopes @ by_slot + by_prior

    def volume(self) -> float:
        """What integrating over the states adds to the joint: log det(H / (2 pi)) / 2."""
        return (np.log(self.work.band[:, 0]).sum() - self.states.size * math.log(2 * math.pi)) / 2

    def information(self, theta: Floats) -> Floats:
        """The average information at the last evaluation: a positive guess at the Hessian, for about its cost.

        It is the Gauss-Newton matrix of the residuals, less the part that a shift of the states would absorb.
        """
        layout, work, n = self.layout, self.work, len(theta)
        standard, (pull, shift) = np.zeros((n, *self.seen.loss.shape)), np.zeros((2, n, self.states.size))
        if not self.factor(False):
            return np.eye(n)
        self._by[:] = 0.0
        for i in np.flatnonzero(self.design.parameters.estimated):
            self._by[self._moved] = self._slopes[i, self._slot]
            respond(layout, self.natural, self.seen, work, self._by_input, standard[i], pull[i])
            band.solve(work.band, pull[i], shift[i])
        flat = standard.reshape(n, -1)
        return flat @ flat.T - pull @ shift.T + np.diag(self.design.parameters.priors(theta)[2])
