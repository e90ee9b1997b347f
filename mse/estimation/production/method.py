"""The surplus-production estimator (Schaefer 1954; Pella and Tomlinson 1969), for real data and for the loop."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import exprel

from mse.base.errors import InputError
from mse.base.types import Floats
from mse.estimation.interface import BiomassEstimate, Fit, FitStatus
from mse.estimation.production import objective, parameters
from mse.estimation.production.objective import CAPACITY, N_STOCK, N_SURVEY, SHAPE, Problem, R, Result
from mse.estimation.production.parameters import Unknown
from mse.estimation.production.scoring import Space
from mse.estimation.production.search import Search
from mse.estimation.production.settings import ProductionSettings
from mse.estimation.production.uncertainty import uncertainty
from mse.fitting.convergence import error_of_scale, off_bounds, scale_status
from mse.observation.data import Amounts, Data, System

_VAGUE = 3.0
"""A parameter whose standard error is more than this many times its value is not identified."""


def surplus(capacity: Floats, r: Floats, shape: Floats, biomass: Floats) -> Floats:
    """r B (1 - (B / K)^(n - 1)) / (n - 1), with Fox's -r B log(B / K) at n = 1."""
    log_share = np.log(np.maximum(biomass / capacity, 1e-300))
    return -r * biomass * log_share * exprel((shape - 1) * log_share)


def at_msy(capacity: Floats, r: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """F = r / n, as catch over biomass, and B = K n^(1 / (1 - n))."""
    return r / shape, capacity * np.exp(-1 / exprel(np.log(shape)))


class Production:
    """Fits the summed landings of all fleets and every index that is not by age, each as an index of biomass."""

    def __init__(self, system: System, settings: ProductionSettings) -> None:
        self.model = model = system.model
        self.indices = [series for series in system.series if isinstance(series, Amounts) and series.kind == "index"]
        if not any(series.weight > 0 for series in self.indices):
            raise InputError("found no index with a weight above 0; a production model needs one", "surveys")
        if model.f_ages is not None:
            warnings.warn(
                "population.f_ages does not apply to a production model, whose F is catch over biomass", stacklevel=2
            )
        self.table = parameters.unknowns(model, self.indices, settings)
        years = len(model.axes.years)
        self._sd = np.array([np.broadcast_to(series.given_sd(model)[0, :, 0, 0, 0], years) for series in self.indices])
        self._weight = np.array([series.weight for series in self.indices], dtype=float)
        self._time = np.array([model.gear(series.source).time for series in self.indices], dtype=float)
        self._priors = parameters.priors(self.table)
        self._previous: Floats | None = None

    def starting_values(self, data: Data) -> dict[str, float]:
        problem = self._checked_problem(data)
        theta, space = _start(self.table, parameters.search_space(self.table), problem)
        Search(problem, space).complete(theta)
        return {unknown.name: float(x) for unknown, x in zip(self.table, theta, strict=True) if unknown.estimated}

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        problem, table = self._checked_problem(data), parameters.overridden(self.table, start or {}, fixed or {})
        theta, space = _start(table, parameters.search_space(table), problem)
        search = Search(problem, space)
        outcome = search.from_cold(theta)
        result, estimated = search.evaluate(theta), space.phase > 0
        if not np.isfinite(outcome.objective):
            status = FitStatus.NOT_FINITE
        elif not self._has_enough(problem, space):
            status = FitStatus.TOO_LITTLE_DATA
        else:
            status = _scale_status(search, theta) if outcome.converged else FitStatus.NOT_CONVERGED
        on_bound = estimated & ((theta <= space.lower) | (theta >= space.upper))
        spread, biomass_se = np.full((theta.size, theta.size), np.nan), np.full(result.biomass.size, np.nan)
        if status != FitStatus.NOT_FINITE:
            spread, biomass_se = uncertainty(problem, space, theta, estimated & ~on_bound)
        vague = estimated & (np.sqrt(np.diag(spread)) > _VAGUE * np.where(space.logged, theta, 1.0))
        names = np.array([unknown.name for unknown in table], dtype=object)
        f_msy, biomass_msy = at_msy(theta[CAPACITY], theta[R], theta[SHAPE])
        points = {"ssb0": theta[CAPACITY], "f_msy": f_msy, "ssb_msy": biomass_msy, "msy": f_msy * biomass_msy}
        predicted, residuals = self._predictions(data, problem, theta, result)
        return Fit(
            status=status,
            max_gradient=outcome.max_gradient,
            iterations=outcome.iterations,
            nll=self._components(result),
            names=tuple(names[estimated]),
            estimates=theta[estimated],
            covariance=spread[np.ix_(estimated, estimated)],
            on_bound=tuple(names[on_bound]),
            unidentified=tuple(names[vague]),
            series=_series(problem.catch, result.biomass[:-1], biomass_se[:-1]),
            predicted=predicted,
            residuals=residuals,
            estimate=None,
            state={name: np.array([value]) for name, value in points.items()},
        )

    def estimate(self, data: Data) -> BiomassEstimate:
        problems, whole = self._problems(data), parameters.search_space(self.table)
        if self._previous is None or len(self._previous) != len(problems):
            self._previous = np.full((len(problems), len(self.table)), np.nan)
        status = np.full(len(problems), FitStatus.TOO_LITTLE_DATA, dtype=np.int64)
        biomass, catch = np.full((2, len(problems)), np.nan)
        for i, (problem, theta) in enumerate(zip(problems, self._previous, strict=True)):
            if self._has_enough(problem, whole):
                cold, space = _start(self.table, whole, problem)
                search = Search(problem, space)
                converged = search.from_last(theta, cold).converged
                biomass[i], catch[i] = search.evaluate(theta).biomass[-2], problem.catch[-1]
                failure = FitStatus.NOT_CONVERGED if np.isfinite(biomass[i]) else FitStatus.NOT_FINITE
                status[i] = _scale_status(search, theta) if converged else failure
                if status[i] == FitStatus.SCALE_NOT_FIXED:
                    theta[:] = np.nan
        capacity, r, shape = (self._previous[:, j].copy() for j in (CAPACITY, R, SHAPE))
        f_msy, biomass_msy = at_msy(capacity, r, shape)
        production = partial(surplus, capacity, r, shape)
        return BiomassEstimate(status, biomass, catch / biomass, capacity, f_msy, biomass_msy, production)

    def _problems(self, data: Data) -> list[Problem]:
        block = max((len(values) for _, _, values in data.entries()), default=1)
        missing = np.full((block, len(data.years)), np.nan)
        catch = sum((_held(data.catch.get(name, missing)) for name in self.model.fleet_names), np.zeros(missing.shape))
        index = np.stack([data.index.get(series.source, missing) for series in self.indices], axis=1)
        log_index, sd = np.log(np.where(index > 0, index, np.nan)), self._sd[:, : len(data.years)].copy()
        return [
            Problem(*own, sd, self._weight, self._time, *self._priors) for own in zip(catch, log_index, strict=True)
        ]

    def _checked_problem(self, data: Data) -> Problem:
        for name in self.model.fleet_names:
            gaps = data.years[np.isnan(_held(data.catch[name])[0])] if name in data.catch else data.years
            if gaps.size:
                wanted = "a production model needs it in every year (write 0 for none)"
                raise InputError(f"found no catch in {gaps[0]}; {wanted}", f"fleets.{name}.catch.observed")
        problem = self._problems(data)[0]
        if not problem.catch.any():
            raise InputError("found no catch above 0, so nothing sets the scale of biomass", "fleets")
        if np.isnan(problem.log_index[self._weight > 0]).all():
            raise InputError("found no observed index above 0; a production model needs one", "surveys")
        return problem

    def _has_enough(self, problem: Problem, space: Space) -> bool:
        """Whether catch is complete, and index values and priors outnumber the parameters that they bear on."""
        counts = np.isfinite(problem.log_index).sum(axis=1) * (self._weight > 0)
        asked = (space.phase[:N_STOCK] > 0).sum() + (space.phase[N_STOCK:] > 0)[np.repeat(counts > 0, N_SURVEY)].sum()
        return bool(problem.catch.sum() > 0 and counts.sum() + np.count_nonzero(problem.prior) > asked)

    def _components(self, result: Result) -> dict[str, float]:
        by_index = zip(self.indices, result.components[objective.FIRST_INDEX :], strict=True)
        found = {series.key: float(value) for series, value in by_index if series.weight > 0}
        found["catch_shortfall"] = float(result.components[objective.SHORTFALL])
        return found | ({"priors": float(result.components[objective.PRIORS])} if self._priors[0].any() else {})

    def _predictions(self, data: Data, problem: Problem, theta: Floats, result: Result) -> tuple[Data, Data]:
        q, power, added_sd, added_variance = theta[N_STOCK:].reshape(-1, N_SURVEY).T[:, :, None]
        time, sources = self._time[:, None], [series.source for series in self.indices]
        index = q * ((1 - time) * result.biomass[:-1] + time * result.biomass[1:]) ** power
        residuals = (problem.log_index - np.log(index)) / np.sqrt((problem.sd + added_sd) ** 2 + added_variance)
        return (
            Data(data.years, index=dict(zip(sources, index[:, None], strict=True))),
            Data(data.years, index=dict(zip(sources, residuals[:, None], strict=True))),
        )


def _scale_status(search: Search, theta: Floats) -> FitStatus:
    space, result = search.space, search.evaluate(theta)

    def log_se() -> Floats:
        is_capacity = np.arange(theta.size) == CAPACITY
        with np.errstate(divide="ignore"):
            moving = (space.phase > 0) & off_bounds(
                np.log(theta), np.log(space.lower), np.log(space.upper), is_capacity
            )
        units = np.where(space.logged, theta, 1.0)[moving]
        information = result.information[np.ix_(moving, moving)] * np.outer(units, units)
        slopes = np.pad(result.biomass_slopes[-2], (0, theta.size - N_STOCK))[moving] * units / result.biomass[-2]
        at_most = (theta >= space.upper)[[CAPACITY]]
        return error_of_scale(information, 1.0 * is_capacity[None, moving], at_most, lambda step: slopes[None] @ step)

    return scale_status(search.problem.catch[:, None], result.biomass[:-1, None], log_se)


def _held(catch: Floats) -> Floats:
    """Catch (replicate, year), with the last one reported standing in for the years after it."""
    years = np.arange(catch.shape[1])
    last = np.where(np.isfinite(catch), years, 0).max(axis=1, initial=0)
    return np.take_along_axis(catch, np.minimum(years, last[:, None]), axis=1)


def _start(table: Sequence[Unknown], space: Space, problem: Problem) -> tuple[Floats, Space]:
    """The starting values, moved inside their bounds, and the space with the bounds of K filled in."""
    lower, upper = space.lower.copy(), space.upper.copy()
    if np.isnan(lower[CAPACITY]):
        lower[CAPACITY], upper[CAPACITY] = problem.catch.max() * np.array(parameters.CAPACITY_RANGE)
    theta = np.array([unknown.start for unknown in table], dtype=float)
    theta = np.where(space.phase > 0, np.clip(theta, lower, upper), theta)
    return theta, space._replace(lower=lower, upper=upper)


def _series(catch: Floats, biomass: Floats, se: Floats) -> dict[str, Floats]:
    return {"ssb": biomass, "ssb_se": se, "f": catch / biomass, "f_se": catch * se / biomass**2}
