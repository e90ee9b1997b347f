"""The Laplace objective of one replicate's data, with its gradient and a guess at its curvature."""

import math
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from mse.base.types import Floats, Ints
from mse.estimation.state_space import band
from mse.estimation.state_space.derivatives import derivatives_of
from mse.estimation.state_space.formulas import Formula
from mse.estimation.state_space.joint import Joint
from mse.estimation.state_space.row_kernels import Places, gather, run, scatter
from mse.estimation.state_space.slots import Slots
from mse.kernels.lanes import WIDTH, aligned_zeros

TIGHT = 1e-13
"""The squared Newton decrement at which the states count as at their mode."""
TIGHTEST = 1e-18
"""The same, where gradients are to be differenced."""
MAX_NEWTON_STEPS = 200
LONGEST_STEP = 3.0


class RandomEffectsModel:
    """A finished `Joint` with its parameters and derivatives. It serves any number of samples."""

    def __init__(self, joint: Joint, slots: Slots) -> None:
        self.joint = joint
        self.slots = slots
        self.derivatives = derivatives_of(joint)
        self.known = np.array(joint.rows["known"], float)
        self.slot_numbers = np.ravel(joint.rows["slot"]).astype(np.int64)[self.derivatives.slots.positions]


class Laplace:
    """`states` (year, state) is where the search for the mode starts, and where it last ended."""

    def __init__(self, model: RandomEffectsModel, data: Mapping[Hashable, Floats], states: Floats) -> None:
        self.model = model
        self.slots = model.slots
        self.states = states
        self.years = len(states)
        self._derived = derived = model.derivatives
        self.factors = np.zeros((states.size, derived.width))
        self._inverse = np.zeros((states.size, 2 * derived.width - 1))
        self._gradient, self._right, self._step = np.zeros((3, states.size))
        padded = -(-self.years // WIDTH) * WIDTH
        self._values = aligned_zeros(derived.tape.n_rows * padded).reshape(-1, padded)
        self._values[list(derived.numbers)] = np.array(list(derived.numbers.values()))[:, None]
        self.observe(data)

    def observe(self, data: Mapping[Hashable, Floats]) -> None:
        """Take the data (year, column) that `Joint.data` asked for, from the next `move_to` on."""
        known = self.model.known.copy()
        for name, rows in self.model.joint.data_rows.items():
            known[rows, : self.years] = data[name].T
        self._gather(known, self._derived.known)

    def move_to(self, theta: Floats) -> None:
        slots, self._slot_slopes = self.slots.values_and_slopes(theta)
        self._gather(slots, Places(self._derived.slots.rows, self.model.slot_numbers))
        self._run("parameters")

    def joint(self, states: Floats) -> float:
        """The joint negative log-likelihood. What follows, up to the next call, is at these states."""
        self._gather(states, self._derived.states)
        self._run("joint")
        return float(self._values[self._derived.total, : self.years].sum())

    def factor_hessian(self) -> bool:
        self._run("hessian")
        self._scatter(self._gradient, self._derived.gradient)
        self._scatter(self.factors, self._derived.hessian)
        return band.factor(self.factors)

    def factor_gauss_newton(self) -> bool:
        """After `factor_hessian`, put in its place a matrix that has no negative curvature."""
        self._run("gauss_newton")
        self._scatter(self.factors, self._derived.gauss_newton)
        self.factors[:, 0] += 1e-6
        return band.factor(self.factors)

    def find_mode(self, tolerance: float = TIGHT) -> tuple[float, float]:
        """Newton's method. Returns the joint at the mode (NaN if none is found) and the squared decrement left."""
        value = self.joint(self.states)
        for _ in range(MAX_NEWTON_STEPS):
            if not math.isfinite(value):
                break
            exact = self.factor_hessian()
            if not (exact or self.factor_gauss_newton()):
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
        """The objective, priors included, and its gradient, as `derivatives` explains. NaN if there is no mode."""
        self.move_to(theta)
        value, decrement = self.find_mode(tolerance)
        if math.isnan(value):
            return math.nan, np.full(len(theta), np.nan)
        derived = self._derived
        band.invert(self.factors, self._inverse)
        self._gather(self._inverse, derived.inverse)
        self._run("volume")
        self._scatter(self._right, derived.volume)
        band.solve(self.factors, self._right, self._step)
        self._gather(self._step, derived.shift)
        self._run("shift")
        by_slot = np.empty(self._slot_slopes.shape[1])
        self._scatter(by_slot, Places(derived.by_slot, self.model.slot_numbers))
        penalty, by_prior, _ = self.slots.priors.penalty(theta)
        rest_of_way = decrement / 2 - float(self._gradient @ self._step)
        value -= float(self._values[derived.imputed, : self.years].sum())
        return value + self.volume() + rest_of_way + penalty, self._slot_slopes @ by_slot + by_prior

    def volume(self) -> float:
        """What integrating over the states adds to the joint: log det(H / (2 pi)) / 2."""
        return float(np.log(self.factors[:, 0]).sum() - self.states.size * math.log(2 * math.pi)) / 2

    def information(self, theta: Floats) -> tuple[Floats, Floats]:
        """The average information at the last evaluation: a positive guess at the Hessian, for about its cost.
        Also a guess at how the mode moves with the parameters, (parameter, state).

        It is the Gauss-Newton matrix of the standardised residuals, less the part that a shift of the states would
        absorb. Log sds count half, as in the average information of a mixed model.
        """
        derived, n = self._derived, len(theta)
        if not self.factor_gauss_newton():
            return np.eye(n), np.zeros((n, self.states.size))
        residuals = np.zeros((n, len(derived.residuals) * self.years))
        pull, shift = np.zeros((2, n, self.states.size))
        counts = np.ones(n)
        for i in np.flatnonzero(self.slots.table.estimated):
            self._gather(self._slot_slopes[i], Places(derived.change, self.model.slot_numbers))
            self._run("response")
            residuals[i] = self._values[derived.residuals, : self.years].ravel()
            self._scatter(pull[i], derived.pull)
            band.solve(self.factors, pull[i], shift[i])
            counts[i] = 0.5**0.5 if self._values[derived.moves_sd].any() else 1.0
        matrix = (residuals @ residuals.T - pull @ shift.T) * np.outer(counts, counts)
        return matrix + np.diag(self.slots.priors.penalty(theta)[2]), -shift

    def read(self, formulas: Iterable[Formula]) -> Floats:
        """(year, formula): either reported formulas, or parts of terms."""
        nodes = [formula.node for formula in formulas]
        self._run("report" if self._derived.reported.issuperset(nodes) else "diagnosis")
        return self._values[self._derived.tape.rows(nodes), : self.years].T

    def scores(self) -> tuple[Floats, Floats]:
        """(year, term): the first and second derivatives of each density by its prediction."""
        self._run("diagnosis")
        by_year = self._values[:, : self.years].T
        return by_year[:, self._derived.scores], by_year[:, self._derived.curvatures]

    @property
    def state_positions(self) -> Ints:
        """(year, state read): where the states that a year's formulas read are among all states."""
        return self._derived.states.positions[:, : self.years].T

    def slopes(self, formulas: Iterable[Formula]) -> Floats:
        """(year, formula, state read), for predictions and for formulas that are reported with a variance."""
        self._run("diagnosis")
        rows = np.array([self._derived.slopes[formula.node] for formula in formulas])
        return self._values[rows, : self.years].transpose(2, 0, 1)

    def variances(self, formulas: Iterable[Formula]) -> Floats:
        """(year, formula), for the same: the delta method on the matrix last factored."""
        slopes, positions = self.slopes(formulas), self.state_positions
        band.invert(self.factors, self._inverse)
        middle = self._derived.width - 1
        distance = (positions[:, None, :] - positions[:, :, None]).clip(-middle, middle)
        covariance = self._inverse[positions[:, :, None], middle + distance]
        return (slopes @ covariance * slopes).sum(axis=2)

    def _run(self, stage: str) -> None:
        run(self._derived.tape.operations[stage], self._values)

    def _gather(self, source: Floats, places: Places) -> None:
        gather(source.ravel(), places.rows, places.positions, self.years, self._values)

    def _scatter(self, target: Floats, places: Places) -> None:
        scatter(target.reshape(-1), places.rows, places.positions, self.years, self._values)
