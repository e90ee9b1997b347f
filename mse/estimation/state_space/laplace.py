"""The Laplace objective of one replicate's data, with its gradient and a guess at its curvature."""

import math

import numpy as np

from mse.base.types import Floats
from mse.estimation.state_space import adjoint, band, joint
from mse.estimation.state_space.arrays import D1, D2, Observations, new_work
from mse.estimation.state_space.design import Design
from mse.estimation.state_space.terms import as_inputs, as_natural

TIGHT = 1e-13
"""The squared Newton decrement at which the states count as at their mode."""
TIGHTEST = 1e-18
"""The same, where gradients are to be differenced."""
MAX_NEWTON_STEPS = 200
LONGEST_STEP = 3.0


class Laplace:
    """`states` (year, state) is where the search for the mode starts, and where it last ended."""

    def __init__(self, design: Design, seen: Observations, known: Floats, states: Floats) -> None:
        self.design, self.layout, self.seen, self.states = design, design.layout, seen, states
        (years, block), layout = states.shape, design.layout
        self.work = new_work(layout, years)
        width = self.work.rows.shape[1]
        self.factors, self.inverse = np.zeros((states.size, width)), np.zeros((states.size, 2 * width + 2))
        self.known, self._flat, (self._exponentials, self._by) = known, known.copy(), np.zeros((2, len(known)))
        self.inputs, self._by_input = as_inputs(layout, self._flat), as_inputs(layout, self._by)
        self.natural = as_natural(layout, self._exponentials)
        self._logs = slice(self.inputs.log_amount.size + self.inputs.offset.size, None)
        self._moved = np.flatnonzero(design.slot)
        self._slot, self._base = design.slot[self._moved], known[self._moved]
        self.variance, self._by_term = np.zeros((2, len(layout.terms), years))
        self._by_cell, self._by_slope = np.zeros((len(layout.m_before), 3, years)), np.zeros_like(self.work.slopes)
        (self._gradient, self._by_state), self._step = np.zeros((2, block, years)), np.zeros(states.size)

    def move_to(self, theta: Floats) -> None:
        slots, self._slopes = self.design.parameters.slots_and_slopes(theta)
        self._flat[self._moved] = self._base + slots[self._slot]
        np.exp(self._flat[self._logs], out=self._exponentials[self._logs])

    def joint(self, states: Floats) -> float:
        """The joint negative log-likelihood. Leaves `work` at these states."""
        joint.fill_cells(self.layout, self.inputs, self.natural, self.seen.fished, states, self.work)
        joint.fill_predictions(self.layout, self.inputs.offset, self.work)
        return joint.fill_losses(self.layout.weight, self.natural.sd, self.inputs.log_sd, self.seen, self.work.terms)

    def factor(self, exact: bool) -> bool:
        """Factor the Hessian at the states of `work`."""
        joint.assemble(self.layout, self.work, exact, self._gradient, self.factors)
        if not exact:
            self.factors[:, 0] += 1e-6
        return band.factor(self.factors)

    def invert(self) -> None:
        """From the factors, fill `inverse`, and the `variance` (term, year) of each prediction."""
        band.invert(self.factors, self.inverse)
        adjoint.fill_variances(self.layout, self.work, self.inverse, self._by_slope, self.variance)

    def find_mode(self, tolerance: float = TIGHT) -> tuple[float, float]:
        """Newton's method. Returns the joint at the mode (NaN if none is found) and the squared decrement left."""
        value = self.joint(self.states)
        for _ in range(MAX_NEWTON_STEPS):
            exact = math.isfinite(value) and self.factor(True)
            if not (exact or (math.isfinite(value) and self.factor(False))):
                break
            decrement = band.solve(self.factors, self._gradient, self._step)
            if decrement < tolerance and exact:
                return value, decrement
            value = self._descend(value, decrement) if exact or decrement > TIGHT else math.nan
        return math.nan, math.nan

    def _descend(self, value: float, decrement: float) -> float:
        """Step along Newton's direction, shortening the step until the joint falls."""
        step = self._step.reshape(self.states.shape)
        length = 1.0 if decrement < 1 else min(1.0, LONGEST_STEP / np.abs(step).max())
        for _ in range(30):
            trial = self.states - length * step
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
        value, decrement = self.find_mode(tolerance)
        if math.isnan(value):
            return math.nan, np.full(len(theta), np.nan)
        shift = self._sweep()
        by_slot = np.bincount(self._slot, self._by[self._moved], self._slopes.shape[1])
        penalty, by_prior, _ = self.design.parameters.priors(theta)
        rest_of_way = decrement / 2 - np.vdot(self._gradient, shift)
        return value + self.volume() + rest_of_way + penalty, self._slopes @ by_slot + by_prior

    def _sweep(self) -> Floats:
        """Fill the derivatives by the inputs, as `adjoint` explains. Returns its v."""
        layout, work, by = self.layout, self.work, self._by_input
        self._by[:] = 0.0
        self.invert()
        adjoint.sweep_bends(layout, work, self._by_cell, self._by_term)
        adjoint.fill_pulls(layout, work, self._by_term, self.variance, self._by_slope, by)
        adjoint.sweep_totals(layout, work, by.offset, self._by_slope, self._by_cell)
        adjoint.sweep_cells(layout, work, self._by_cell, self._by_state, by)
        band.solve(self.factors, self._by_state, self._step)
        shift = self._step.reshape(self.states.shape).T.copy()
        adjoint.fill_shifts(layout, work, shift, self._by_term, self._by_slope, by)
        adjoint.sweep_totals(layout, work, self._by_term, self._by_slope, self._by_cell)
        adjoint.sweep_cells(layout, work, self._by_cell, self._by_state, by)
        by.log_m[:] *= self.natural.m
        return shift

    def volume(self) -> float:
        """What integrating over the states adds to the joint: log det(H / (2 pi)) / 2."""
        return float(np.log(self.factors[:, 0]).sum() - self.states.size * math.log(2 * math.pi)) / 2

    def information(self, theta: Floats) -> tuple[Floats, Floats]:
        """The average information at the last evaluation: a positive guess at the Hessian, for about its cost.
        Also a guess at how the mode moves with the parameters, (parameter, state).

        It is the Gauss-Newton matrix of the standardised residuals, less the part that a shift of the states would
        absorb. Log sds count half, as in the average information of a mixed model.
        """
        layout, work, n, years = self.layout, self.work, len(theta), len(self.states)
        if not self.factor(False):
            return np.eye(n), np.zeros((n, self.states.size))
        root = np.sqrt(np.maximum(work.terms[:, D2], 0.0))
        by_log_sd = -2 * work.terms[:, D1] / np.maximum(root, 1e-6)
        standard, (pull, shift) = np.zeros((n, *root.shape)), np.zeros((2, n, self.states.size))
        self._by[:], counts = 0.0, np.ones(n)
        for i in np.flatnonzero(self.design.parameters.estimated):
            self._by[self._moved] = self._slopes[i, self._slot]
            adjoint.respond(layout, work, self.natural.m, self._by_input, self._by_term)
            standard[i] = root * self._by_term + by_log_sd * self._by_input.log_sd[:, :years]
            joint.add_slopes(layout, work, root * standard[i], self._by_state)
            band.solve(self.factors, self._by_state, shift[i])
            pull[i], counts[i] = self._by_state.T.ravel(), 0.5**0.5 if self._by_input.log_sd.any() else 1.0
        flat = standard.reshape(n, -1)
        matrix = (flat @ flat.T - pull @ shift.T) * np.outer(counts, counts)
        return matrix + np.diag(self.design.parameters.priors(theta)[2]), -shift
