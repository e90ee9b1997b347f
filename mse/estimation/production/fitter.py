"""Fitting a production model without process error. Its search is in `anchored_search`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.estimation.production import anchored_search
from mse.estimation.production.anchored_search import (
    ANCHORED,
    CONVERGED,
    GRADIENT,
    NOTES,
    OBJECTIVE,
    STEPS,
    Block,
    Plan,
)
from mse.estimation.production.biomass import SHAPE_IS_FREE
from mse.estimation.production.biomass_model import BiomassModel
from mse.estimation.production.defaults import log_capacity_bounds
from mse.estimation.production.results import CAPACITY, SHAPE, Details, Refits
from mse.fitting.convergence import FitStatus, Outcome, error_of_scale, is_lightly_fished, off_bounds, scale_status
from mse.fitting.fisher_scoring import minimise
from mse.fitting.taped_fitter import TapedFitter
from mse.kernels.entries import entry


class Fitter(TapedFitter):
    taped: BiomassModel

    def __init__(self, taped: BiomassModel, free: Bools) -> None:
        super().__init__(taped)
        table, values = taped.table, self.objective.values
        self.free = free
        self.objective.observed[:] = taped.targets
        is_plain = np.array([not (one.prior or one.bounds_are_set) for one in table.parameters])
        solved = taped.is_catchability & ((free & is_plain) | ~taped.is_fitted)
        self._plan = Plan(
            start=table.start,
            is_set=table.start_is_set,
            free=free,
            solved=solved,
            solved_at_start=solved | ~table.start_is_set,
            phases=np.array(table.by_phase(free)) & ~solved,
            catchabilities=np.flatnonzero(taped.is_catchability),
            given=values[taped.given.address :][: taped.given.size],
            results=values[taped.addresses[0] :][: taped.addresses.size],
            bounds=np.zeros(2),
            x=np.zeros(free.size),
            solutions=np.zeros((2, free.size + NOTES)),
            minimise_entry=entry(minimise, self.objective, self.search, 1, table.start, free, 0.0, 0),
        )
        self._plan.given[SHAPE_IS_FREE] = free[SHAPE]
        anchored_search.solve_for(self.objective.terms, self._plan.catchabilities, solved)

    def _block(self, catch: Floats, indices: Floats, last: Floats | float = np.nan) -> Block:
        """Catch is (replicate, year), and indices (replicate, index, year) with NaN where there is none."""
        (replicates, years), size = catch.shape, self.free.size
        solutions = np.zeros((replicates, size + NOTES))
        solutions[:, :size] = last
        with np.errstate(divide="ignore"):
            bounds = log_capacity_bounds(self.taped.table, catch)
        results = (np.full((replicates, *shape), np.nan) for shape in ([years + 1], [size, size], [4]))
        return Block(np.array(catch, order="C"), np.array(indices, order="C"), bounds, solutions, *results)

    def _starting(self, start: Floats, is_set: Bools) -> Plan:
        return self._plan._replace(start=start, is_set=is_set, solved_at_start=self._plan.solved | ~is_set)

    def cold_start(self, catch: Floats, indices: Floats, start: Floats, is_set: Bools) -> Floats:
        """Of one replicate, with what is not set filled in."""
        block = self._block(catch[None], indices[None])
        anchored_search.cold_start(self.objective, self.search, self._starting(start, is_set), block)
        return block.solutions[0, :-NOTES]

    def refit(self, catch: Floats, indices: Floats, chosen: Ints, fits: Refits) -> None:
        """Take the chosen replicates on from their `fits`."""
        block = self._block(catch, indices, fits.x)
        anchored_search.fit_each(self.objective, self.search, self._plan, block, chosen)
        fits.status[chosen] = self._verdicts(block)[chosen]
        fits.x[:] = block.solutions[:, :-NOTES]
        fits.biomass[:, : catch.shape[1] + 1] = block.biomass

    def _verdicts(self, block: Block) -> Ints:
        found = block.solutions
        is_finite, has_converged = np.isfinite(found[:, OBJECTIVE] + found[:, GRADIENT]), found[:, CONVERGED] > 0
        status = np.where(is_finite, FitStatus.NOT_CONVERGED, FitStatus.NOT_FINITE)
        status[has_converged] = FitStatus.CONVERGED
        catch, biomass = block.catch[..., None], block.biomass[:, :-1, None]
        light = np.flatnonzero(has_converged & is_lightly_fished(catch, biomass)[:, 0])
        for i, log_se in zip(light.tolist(), self._errors_of_scale(block, light), strict=True):
            status[i] = scale_status(catch[i], biomass[i], log_se)
        return status

    def _errors_of_scale(self, block: Block, chosen: Ints) -> Iterator[Callable[[], Floats]]:
        table, x = self.taped.table, block.solutions[chosen, :-NOTES]
        is_capacity = np.arange(self.free.size) == CAPACITY
        lower = np.where(is_capacity, block.bounds[chosen, :1], table.lower)
        upper = np.where(is_capacity, block.bounds[chosen, 1:], table.upper)
        is_moving = self.free & ~self._plan.solved & off_bounds(x, lower, upper, is_capacity)
        slopes, sizes, at_most = np.zeros(x.shape), 1.0 * is_capacity[None], x[:, :1] >= upper[:, :1]
        slopes[:, :4] = block.slopes[chosen] * np.exp(x[:, :4])
        for k, (information, moving) in enumerate(zip(block.information[chosen], is_moving, strict=True)):
            log_biomass = slopes[k, moving][None].dot
            yield partial(error_of_scale, information[moving][:, moving], sizes[:, moving], at_most[k], log_biomass)

    def fit_in_full(self, catch: Floats, indices: Floats, start: Floats, is_set: Bools) -> Details:
        """One replicate, from cold."""
        block, plan, years = self._block(catch[None], indices[None]), self._starting(start, is_set), catch.size
        anchored_search.fit_each(self.objective, self.search, plan, block, np.zeros(1, np.int64))
        status, found = FitStatus(self._verdicts(block)[0]), block.solutions[0]
        x = found[:-NOTES]
        anchored_search.take_solved(self.objective.terms, plan.catchabilities, x)
        anchored_search.solve_for(self.objective.terms, plan.catchabilities, ~self.taped.is_fitted)
        anchored = np.r_[found[ANCHORED], x[1:]]
        on_bound = self.free & self.on_bound(anchored)
        moving = self.free & ~on_bound
        root, changes = self.uncertainty(anchored, moving, self.taped.addresses[: years + 1], noisy=True)
        root[CAPACITY] = changes[0] / np.exp(x[CAPACITY]) if moving[CAPACITY] else 0.0
        return Details(
            status=status,
            outcome=Outcome(float(found[OBJECTIVE]), float(found[GRADIENT]), int(found[STEPS])),
            x=x,
            on_bound=on_bound,
            root=root,
            nll=self.components(),
            biomass=block.biomass[0, :-1],
            biomass_se=np.linalg.norm(changes[1:], axis=1),
            predicted=np.array([self.predictions(term, years)[:, 0] for term in self.taped.index_terms]),
            residuals=np.array([self.residuals(term, years)[:, 0] for term in self.taped.index_terms]),
        )
