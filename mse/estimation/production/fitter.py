"""Where the production model's search starts, how it is anchored, and which of its results is kept."""

import math
from typing import NamedTuple

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production.biomass import ANCHOR, BEST_ANCHOR, FIRST_CATCH, FREE, GUESS, NO_ANCHOR, YEARS
from mse.estimation.production.biomass_model import BiomassModel
from mse.estimation.production.defaults import FIRST_R, log_capacity_bounds
from mse.estimation.production.results import CAPACITY, Details, R, Refits
from mse.fitting.cholesky import inverse_factor
from mse.fitting.convergence import FitStatus, Outcome, scale_status
from mse.fitting.likelihood_sums import OPTION, PLAIN, SHARE, WEIGHTED_Q
from mse.fitting.taped_fitter import TapedFitter

_LAST_BIOMASS = 3.0 ** np.arange(4, -3, -1)
"""Tried at a cold start, as multiples of the largest catch."""
_TOLERANCE = 1e-5
_ROUGH_TOLERANCE, _LEAST_GAIN = 1e-3, 1e-5
"""Where rounding stops the search sooner, this gradient will do, or a full step that promises less than this."""
_MOST_ANCHORS, _STEPS_AT_ANCHOR = 20, 25


class Anchor(NamedTuple):
    year: int = NO_ANCHOR
    log_capacity: float = 0.0
    """Where each search for K starts."""


class Solution(NamedTuple):
    x: Floats
    """With an anchor, x[CAPACITY] is the log of that year's biomass."""
    anchor: Anchor
    log_capacity: float
    outcome: Outcome = Outcome(math.nan, math.nan, 0)
    converged: bool = False

    @property
    def plain(self) -> Floats:
        """x without the anchor."""
        x = self.x.copy()
        x[CAPACITY] = self.log_capacity
        return x

    @property
    def rank(self) -> float:
        """Convergence breaks near ties only: a clearly worse fit is not an answer just because its search ended."""
        return self.outcome.objective - 0.01 * self.converged if self.outcome.objective < math.inf else math.inf


class Fitter(TapedFitter):
    """Holds one replicate's data at a time."""

    taped: BiomassModel

    def __init__(self, taped: BiomassModel, free: Bools) -> None:
        super().__init__(taped)
        self.free = free
        self._given = self.objective.values[taped.given.address :][: taped.given.size]
        self._given[FREE:FIRST_CATCH] = free[:4]
        is_plain = np.array([not (one.prior or one.bounds_are_set) for one in taped.table.parameters])
        self._solved = taped.is_catchability & ((free & is_plain) | ~taped.is_fitted)
        self.solve_for(self._solved)
        self._phases = taped.table.by_phase(free)

    def load(self, catch: Floats, indices: Floats) -> None:
        """Indices are (index, year), with NaN where there is none."""
        self.catch = catch
        self.objective.observed[:] = self.taped.targets
        for term, index in zip(self.taped.index_terms, indices, strict=True):
            self.objective.observed[term.first_row :][: index.size] = index
        self._given[YEARS] = catch.size
        self._given[FIRST_CATCH : FIRST_CATCH + catch.size] = catch
        self._least, self._most = log_capacity_bounds(self.taped.table, catch).tolist()
        self.set_anchor(Anchor())

    def biomass(self) -> Floats:
        """At the start of each year of the data."""
        return self.objective.values[self.taped.addresses[1 : self.catch.size + 1]]

    def solve_for(self, chosen: Bools) -> None:
        """From now on, these catchabilities are multiplied by whatever suits the data best."""
        is_solved = chosen[self.taped.is_catchability]
        self.objective.terms.table[: is_solved.size, OPTION] = np.where(is_solved, WEIGHTED_Q, PLAIN)
        self.objective.terms.rows[SHARE] = 0.0

    def take_solved(self, x: Floats) -> None:
        """Move those factors into x."""
        factors = self.closed_forms()[: len(self.taped.index_terms)]
        x[self.taped.is_catchability] += np.log(np.where(factors > 0, factors, 1.0))

    def set_anchor(self, anchor: Anchor) -> None:
        """Say what x[CAPACITY] means from now on. An anchored search does not see K's bounds."""
        self._given[ANCHOR] = anchor.year
        self._given[GUESS] = math.exp(anchor.log_capacity)
        self.lower[CAPACITY] = self._least if anchor.year == NO_ANCHOR else -math.inf
        self.upper[CAPACITY] = self._most if anchor.year == NO_ANCHOR else self._most + 1

    def anchored(self, x: Floats, may_anchor: bool) -> tuple[Floats, Anchor]:
        """x within its bounds and, if K is inside them, anchored in the year that is most sensitive to K."""
        self.set_anchor(anchor := Anchor())
        x = np.where(self.free, np.minimum(np.maximum(x, self.lower), self.upper), x)
        if may_anchor and self._least < x[CAPACITY] < self._most and self.nll(x) < math.inf:
            self.set_anchor(anchor := Anchor(int(self._given[BEST_ANCHOR]), x[CAPACITY]))
            x[CAPACITY] = math.log(self.objective.values[self.taped.addresses[1 + anchor.year]])
        return x, anchor

    def _log_capacity(self, x: Floats) -> float:
        capacity = self.objective.values[self.taped.addresses[0]]
        return x[CAPACITY] if self._given[ANCHOR] == NO_ANCHOR else math.log(capacity) if capacity > 0 else math.nan

    def descend(self, x: Floats, free: Bools) -> Solution:
        """An anchored search may carry K past a bound. It is then put back, and the next search is not anchored."""
        moving = free & ~self._solved
        best = Solution(x, Anchor(), x[CAPACITY])
        steps = 0
        for attempt in range(1, _MOST_ANCHORS + 1):
            x, anchor = self.anchored(x, free[CAPACITY] and attempt < _MOST_ANCHORS)
            outcome = self.minimise(x, moving, _TOLERANCE, _STEPS_AT_ANCHOR)
            steps += outcome.iterations
            found = Solution(x, anchor, self._log_capacity(x), outcome._replace(iterations=steps))
            if anchor.year == NO_ANCHOR or self._least <= found.log_capacity <= self._most:
                is_stuck = not outcome.objective < best.rank - 1e-7
                if outcome.max_gradient <= _TOLERANCE or is_stuck:
                    found = found._replace(converged=self._is_close(found, moving))
                    return min(found, best, key=lambda one: one.rank)
                best = found
            x = found.plain
        return best

    def _is_close(self, found: Solution, moving: Bools) -> bool:
        if not found.outcome.max_gradient > _ROUGH_TOLERANCE:
            return math.isfinite(found.outcome.objective + found.outcome.max_gradient)
        gradient = self.evaluate(found.x)[1]
        chosen = np.flatnonzero(moving & ~np.where(gradient > 0, found.x <= self.lower, found.x >= self.upper))
        root = inverse_factor(self.information(chosen))
        return root is not None and float(np.sum((gradient[chosen] @ root) ** 2)) / 2 < _LEAST_GAIN

    def completed(self, start: Floats, is_set: Bools, r: float = FIRST_R[0]) -> Floats:
        """With what is not set filled in. K is the best of those that leave a series of sizes of stock at the end."""
        x = start.copy()
        x[R] = x[R] if is_set[R] else math.log(r)
        x = self.anchored(x, False)[0]
        self.solve_for(self._solved | ~is_set)
        if not is_set[CAPACITY]:
            tried: dict[float, float] = {}
            log_capacity = self._most
            for biomass in _LAST_BIOMASS * self.catch.max():
                self.set_anchor(Anchor(self.catch.size, log_capacity))
                x[CAPACITY] = math.log(biomass)
                nll = self.nll(x)
                wanted = self._log_capacity(x)
                x[CAPACITY] = log_capacity = min(self._most, max(self._least, wanted))
                self.set_anchor(Anchor())
                if log_capacity not in tried:
                    tried[log_capacity] = nll if log_capacity == wanted else self.nll(x)
            x[CAPACITY] = min(tried, key=tried.__getitem__)
        self.nll(x)
        self.take_solved(x)
        self.solve_for(self._solved)
        return x

    def fit(self, start: Floats, is_set: Bools, last: Floats | None = None) -> Solution:
        """From the `last` solution and, unless that ends well inside the bounds, cold. Ends evaluated at the result.

        A cold fit runs the phases, from several values of r if that has no start.
        """
        found = [] if last is None else [self.descend(last, self.free)]
        if found and found[0].converged and not (self.free & self.on_bound(found[0].x))[: R + 1].any():
            return found[0]
        for r in FIRST_R[:1] if is_set[R] else FIRST_R:
            x = self.completed(start, is_set, r)
            for free in self._phases:
                solution = self.descend(x, free)
                x = solution.plain
            found.append(solution)
        best = min(found, key=lambda one: one.rank)
        self.set_anchor(best.anchor)
        self.nll(best.x)
        return best

    def verdict(self, found: Solution) -> FitStatus:
        def log_se() -> Floats:
            is_capacity = np.arange(found.x.size) == CAPACITY
            self.set_anchor(Anchor())
            free, sizes = self.free & ~self._solved, 1.0 * is_capacity[None]
            error = self.error_of_scale(found.plain, free, sizes, is_capacity, lambda: self.biomass()[-1:])
            self.set_anchor(found.anchor)
            return error

        if not found.converged:
            return found.outcome.status(_TOLERANCE)
        return scale_status(self.catch[:, None], self.biomass()[:, None], log_se)

    def refit(self, catch: Floats, indices: Floats, chosen: Ints, fits: Refits) -> None:
        """Take the chosen replicates on from their `fits`."""
        table, states = self.taped.table, self.taped.addresses[1 : catch.shape[1] + 2]
        for i in chosen.tolist():
            self.load(catch[i], indices[i])
            found = self.fit(table.start, table.start_is_set, None if np.isnan(fits.x[i, CAPACITY]) else fits.x[i])
            fits.status[i] = self.verdict(found)
            fits.x[i] = found.plain
            fits.biomass[i, : states.size] = self.objective.values[states]

    def fit_in_full(self, start: Floats, is_set: Bools) -> Details:
        found = self.fit(start, is_set)
        status, x, years = self.verdict(found), found.x, self.catch.size
        self.take_solved(x)
        self.solve_for(~self.taped.is_fitted)
        on_bound = self.free & self.on_bound(x)
        moving = self.free & ~on_bound
        root, changes = self.uncertainty(x, moving, self.taped.addresses[: years + 1], noisy=True)
        root[CAPACITY] = changes[0] / np.exp(found.log_capacity) if moving[CAPACITY] else 0.0
        biomass_se = np.linalg.norm(changes[1:], axis=1)
        predicted = np.array([self.predictions(term, years)[:, 0] for term in self.taped.index_terms])
        residuals = np.array([self.residuals(term, years)[:, 0] for term in self.taped.index_terms])
        return Details(
            status, found.outcome, found.plain, on_bound, root, self.components(), self.biomass(), biomass_se,
            predicted, residuals,
        )  # fmt: skip
