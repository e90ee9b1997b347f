"""Fitting a taped model to one set of data: the search, the uncertainty, and the parts of the objective."""

import math
from collections.abc import Callable

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.fitting.autodiff.sweeps import PARAMETERS
from mse.fitting.convergence import Outcome, error_of_scale, off_bounds
from mse.fitting.covariance import covariance
from mse.fitting.fisher_scoring import minimise, new_search
from mse.fitting.likelihood_sums import CLOSED_FORM, DEPARTURE, MEAN_Q, NLL, OPTION, WEIGHT, WEIGHTED_Q
from mse.fitting.objective import ROUGH, evaluate, evaluate_each, inform
from mse.fitting.recording import Term
from mse.fitting.taped_model import TapedModel

_NO_GRADIENT = np.zeros(0)


class TapedFitter:
    """An estimator puts its data in `objective.observed`, and says how many of the tape's `years` they cover.

    Results, in `objective.values` and from the methods that take no x, are those of the last evaluation.
    """

    def __init__(self, taped: TapedModel) -> None:
        self.taped = taped
        self.years = 1
        self.objective = taped.new_objective()
        self.lower = taped.table.lower.copy()
        self.upper = taped.table.upper.copy()
        self.search = new_search(self.lower, self.upper)

    def nll(self, x: Floats) -> float:
        """The objective, or infinity where it has no value."""
        found = evaluate(self.objective, 0, self.years, x, _NO_GRADIENT)
        return found if math.isfinite(found) else math.inf

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The objective and its gradient."""
        gradient = np.zeros(x.size)
        return evaluate(self.objective, 0, self.years, x, gradient), gradient

    def information(self, chosen: Ints, negligible: float = 0.0) -> Floats:
        """The information matrix of some parameters, in rising order."""
        inform(self.objective, self.years, negligible)
        upper = self.objective.information.reshape(self.objective.stride, -1)[chosen][:, chosen]
        return np.where(chosen[:, None] <= chosen, upper, upper.T)

    def minimise(self, x: Floats, free: Bools, tolerance: float, limit: int, is_informed: bool = False) -> Outcome:
        """Improve x in place, until no derivative exceeds `tolerance` or for `limit` steps. Ends evaluated at x.

        With `is_informed`, the latest information matrix is from nearby, and serves for a start.
        """
        self.search.is_informed[0] = is_informed
        nll = minimise(self.objective, self.search, self.years, x, free, float(tolerance), limit)
        self.search.is_informed[0] = False
        max_gradient, iterations = self.search.outcome.tolist()
        return Outcome(nll, max_gradient, int(iterations))

    def on_bound(self, x: Floats) -> Bools:
        return (x <= self.lower) | (x >= self.upper)

    def uncertainty(
        self, x: Floats, moving: Bools, addresses: Ints, added: Floats | None = None, noisy: bool = False
    ) -> tuple[Floats, Floats]:
        """Roots of the covariance of all parameters, and of the values at `addresses`. NaN where there is none.

        `added` is a curvature, over all parameters, that the objective's own gradient does not show.
        """
        chosen = np.flatnonzero(moving)
        nll, gradient = self.evaluate(x)
        results = self.objective.values[addresses.ravel()]
        first_years = np.searchsorted(self.objective.program.years[:, PARAMETERS], chosen, side="right") - 1

        def differences(steps: Floats) -> tuple[Floats, Floats]:
            points, slopes = np.tile(x, (len(steps), 1)), np.tile(gradient, (len(steps), 1))
            points[:, chosen] += steps
            moved = np.empty((len(steps), addresses.size))
            evaluate_each(self.objective, first_years, self.years, points, addresses.ravel(), slopes, moved)
            self.nll(x)
            unseen = 0.0 if added is None else steps @ added[np.ix_(chosen, chosen)]
            return (slopes - gradient)[:, chosen] + unseen, moved - results

        is_possible = chosen.size and math.isfinite(nll + gradient.sum())
        found = covariance(self.information(chosen, ROUGH), differences, noisy) if is_possible else None
        root = np.zeros((x.size, chosen.size))
        root[chosen] = np.nan if found is None else found.parameters
        shape = (*addresses.shape, chosen.size)
        return root, np.full(shape, np.nan) if found is None else found.results.reshape(shape)

    def error_of_scale(
        self, x: Floats, free: Bools, sizes: Floats, follows_size: Bools, last_ssb: Callable[[], Floats]
    ) -> Floats:
        """See `convergence.error_of_scale`. Here `sizes` is over all parameters."""
        moving = np.flatnonzero(free & off_bounds(x, self.lower, self.upper, follows_size))
        self.evaluate(x)
        information = self.information(moving)
        is_stopped = np.where(sizes > 0, x >= self.upper, (sizes < 0) & (x <= self.lower))

        def log_ssb(step: Floats) -> Floats:
            if step.any():  # the first is none
                moved = x.copy()
                moved[moving] += step
                self.nll(moved)
            return np.log(np.maximum(last_ssb(), 1e-300))

        error = error_of_scale(information, sizes[:, moving], is_stopped.sum(axis=1) > 0, log_ssb)
        self.nll(x)
        return error

    def components(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for term, nll in zip(self.taped.terms, self.objective.terms.totals[:, NLL].tolist(), strict=True):
            found[term.component] = found.get(term.component, 0.0) + nll
        return found

    def closed_forms(self) -> Floats:
        """Each term's catchability or sd."""
        return self.objective.terms.totals[:, CLOSED_FORM]

    def predictions(self, term: Term, samples: int) -> Floats:
        """(sample, group), for a term's first samples."""
        first = np.array([sample.predicted.address for sample in term.samples[:samples]], dtype=np.int64)
        values = self.objective.values[first[:, None] + np.arange(term.groups)]
        k = self.taped.terms.index(term)
        is_scaled = self.objective.terms.table[k, OPTION] in (WEIGHTED_Q, MEAN_Q)
        return values * self.closed_forms()[k] if is_scaled else values

    def residuals(self, term: Term, samples: int) -> Floats:
        """Likewise, standardised."""
        rows = self.objective.terms.rows[:, term.rows(samples)]
        return rows[DEPARTURE] * np.sqrt(np.where(rows[WEIGHT] > 0, rows[WEIGHT], np.nan))
