"""The catch-at-age estimator, as `mse fit`, conditioning and the loop use it."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.blueprint import Blueprint
from mse.estimation.catch_at_age.cases import CLOSED, Cases, check_data, read_cases, years_with_data
from mse.estimation.catch_at_age.fitter import Fitter
from mse.estimation.catch_at_age.likelihoods import CODES
from mse.estimation.catch_at_age.marginal import LOOP_TOLERANCE
from mse.estimation.catch_at_age.parameters import check_start
from mse.estimation.catch_at_age.refits import Solutions
from mse.estimation.catch_at_age.results import Collector, describe, joined
from mse.estimation.catch_at_age.sampling import check_series
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.interface import Estimate, Fit, FitStatus
from mse.fitting.settings import ParameterSettings as Parameter
from mse.observation.data import Composition, Data, Series, System
from mse.population.model import Model


class CatchAtAge:
    """An `AgeStructuredMethod`. The model is recorded once for all years, and a fit runs those of its data."""

    def __init__(self, system: System, settings: CatchAtAgeSettings) -> None:
        _check_system(system)
        self.system, self.settings = system, settings
        self._models = list(_each_replicate(system.model))
        usable = (s for s in system.series if s.kind != "catch_bounds" and (s.likelihood in CODES or s.kind == "catch"))
        self._years = {series: _expected_years(system, series) for series in usable}
        self._fitters: dict[tuple[int, tuple[str, ...]], Fitter] = {}
        self._solutions: dict[int, tuple[Blueprint, Solutions]] = {}
        self._last_of_history = int(system.model.axes.years[system.model.axes.n_history - 1])
        self._as_written = settings.for_data_until(self._last_of_history, self._last_of_history)
        self._in_force = self._as_written
        self._fitter()

    def starting_values(self, data: Data) -> dict[str, float]:
        fitter = self._loaded(data)
        own = fitter.plan.own(fitter.cold_start(fitter.plan.start, fitter.plan.start_is_set))
        return {fitter.plan.unknowns[i].name: float(own[i]) for i in np.flatnonzero(fitter.free)}

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        fixed = fixed or {}
        self._cover(data)
        fitter = self._loaded(
            data, {name: value for name, value in fixed.items() if name not in self._fitter().plan.positions}
        )
        x, is_set = _overridden(fitter.plan, start or {}, fixed)
        fitter.free[[fitter.plan.positions[name] for name in fixed]] = False
        with _one_thread():
            outcome = None
            if start and is_set[fitter.free].all():  # a whole solution needs no phases
                solution = np.where(fitter.closed, CLOSED, x)
                outcome = fitter.finish(solution)
            if outcome is None or fitter.verdict(solution, outcome) != FitStatus.CONVERGED:
                solution, outcome = fitter.fit(x, is_set)
            return describe(fitter, data, solution, outcome)

    def estimate(self, data: Data) -> Estimate:
        self._cover(data)
        years, estimates = len(data.years), []
        with _one_thread():
            for k in range(len(self._models)):
                fitter = self._fitter(k)
                cases = read_cases(fitter.plan, data.select(slice(k, k + 1)) if len(self._models) > 1 else data)
                collector = Collector(fitter.plan, len(cases.possible), years, all_numbers=False)
                self._fit_block(k, fitter, cases, years, collector)
                estimates.append(collector.estimate())
        return joined(estimates)

    def _fit_block(self, k: int, fitter: Fitter, cases: Cases, years: int, collector: Collector) -> None:
        """Each replicate from its last solution, and from a cold start if there is none or that fails."""
        plan = fitter.plan
        solutions = self._last_solutions(k, plan, len(cases.possible))
        converged = fitter.refit(cases, years, solutions, collector.results)
        collector.mark_converged(converged, solutions.x)
        unfinished = ~converged | plan.is_marginal | collector.lightly_fished()
        for r in np.flatnonzero(cases.possible & unfinished).tolist():
            fitter.load(cases, r, years, LOOP_TOLERANCE)
            x = solutions.x[r]
            status = FitStatus.NOT_CONVERGED
            if converged[r] and plan.is_marginal:
                status = fitter.verdict(x, fitter.finish(x))
            elif converged[r]:
                fitter.nll(x)
                status = fitter.scale_status(x)
            if status != FitStatus.CONVERGED:
                x[:], outcome = fitter.fit(plan.start, plan.start_is_set)
                status = fitter.verdict(x, outcome)
            collector.keep(r, fitter, x, status)
            converged[r] = status == FitStatus.CONVERGED
        solutions.matched_years[cases.possible] = np.where(converged, cases.complete_years, -1)[cases.possible]

    def _last_solutions(self, k: int, plan: Blueprint, replicates: int) -> Solutions:
        """They are carried over by name if the model has been recorded again."""
        earlier, last = self._solutions.get(k, (plan, None))
        if last is not None and earlier is plan and len(last.x) == replicates:
            return last
        solutions = Solutions(np.tile(plan.start, (replicates, 1)), np.full(replicates, -1))
        if last is not None and len(last.x) == replicates:
            shared = plan.positions.keys() & earlier.positions.keys()
            solutions.x[:, [plan.positions[name] for name in shared]] = last.x[
                :, [earlier.positions[n] for n in shared]
            ]
            solutions.matched_years[:] = last.matched_years
        self._solutions[k] = plan, solutions
        return solutions

    def draw_size(self, state: Mapping[str, Floats]) -> int:
        return state["root"].shape[1]

    def draw(self, data: Data, state: Mapping[str, Floats], normals: Floats) -> Estimate:
        """Normal on the search scale, and cut off at the bounds."""
        fitter = self._loaded(data)
        plan, fitted, root = fitter.plan, np.asarray(state["parameters"]), np.asarray(state["root"])
        n, moves = plan.count(fitter.years), root.any(axis=1)
        if fitted.size != n:
            raise InputError(f"the stored fit has {fitted.size} parameters, expected the {n} of its scenario")
        collector, x = Collector(plan, len(normals), fitter.years, all_numbers=True), plan.start.copy()
        for r, normal in enumerate(normals):
            x[:n] = np.where(
                moves, np.clip(fitted + (root * normal).sum(axis=1), plan.lower[:n], plan.upper[:n]), fitted
            )
            collector.keep(r, fitter, x, FitStatus.CONVERGED if np.isfinite(fitter.nll(x)) else FitStatus.NOT_FINITE)
        return collector.estimate()

    def _loaded(self, data: Data, extra: Mapping[str, float] | None = None) -> Fitter:
        """A fitter that holds the checked data of one replicate."""
        self._cover(data)
        fitter = self._fitter(0, extra)
        check_data(fitter.plan, self.system.series, data)
        cases = read_cases(fitter.plan, data)
        if not cases.possible[0]:
            raise InputError(
                "found no data to fit; expected some catch, and an index or a composition of weight above 0"
            )
        fitter.load(cases, 0, len(data.years))
        return fitter

    def _cover(self, data: Data) -> None:
        """Move the settings that are tied to the last year, and make room for samples in unexpected years."""
        in_force = self.settings.for_data_until(int(data.years[-1]), self._last_of_history)
        if in_force != self._in_force:
            self._in_force = in_force
            self._fitters.clear()
        for series, years in self._years.items():
            unexpected = np.flatnonzero(~years[: len(data.years)])
            if unexpected.size and (values := data.of(series)) is not None:
                if (found := unexpected[years_with_data(values[:, unexpected])]).size:
                    self._years[series] = years | np.isin(np.arange(years.size), found)
                    self._fitters.clear()

    def _fitter(self, k: int = 0, extra: Mapping[str, float] | None = None) -> Fitter:
        """For the k-th model. `extra` names parameters to hold that it would not have otherwise."""
        if (key := (k, tuple(extra or ()))) not in self._fitters:
            held = {
                name: Parameter(estimate=False, start=float(value), phase=1) for name, value in (extra or {}).items()
            }
            settings = self._in_force.model_copy(update={"parameters": self.settings.parameters | held})
            model, years = self._models[k], tuple((series, mask.tobytes()) for series, mask in self._years.items())
            name = ("catch at age", settings.model_dump_json(exclude_unset=True), years)
            if name not in model.memo:
                is_moved = self._in_force != self._as_written  # a peel may have lost what an entry names
                model.memo[name] = Blueprint(model, dict(self._years), settings, check=bool(extra) or not is_moved)
            self._fitters[key] = Fitter(model.memo[name])
        return self._fitters[key]


def _check_system(system: System) -> None:
    fitted = [series for series in system.series if series.weight > 0]
    for series in fitted:
        check_series(series)
    if all(series.kind == "catch" for series in fitted):
        raise InputError("found no data to fit besides catch; expected an index or a composition of weight above 0")
    noise = system.model.biology.survival_sd
    if system.model.evaluate(noise).any():
        raise InputError(
            'the catch-at-age estimator has no noise in survival; expected 0, or method = "state_space"', noise.key
        )


def _each_replicate(model: Model) -> Iterator[Model]:
    """The model itself, unless its values differ between replicates."""
    replicates = max((len(values) for values in model.values.values() if np.ndim(values)), default=1)
    if replicates == 1:
        yield model
    for r in range(replicates if replicates > 1 else 0):
        yield replace(
            model, values={key: v[r : r + 1] if np.ndim(v) and len(v) > 1 else v for key, v in model.values.items()}
        )


def _expected_years(system: System, series: Series) -> Bools:
    """Amounts are predicted in every year; compositions, which cost more, only where they are sampled."""
    if not isinstance(series, Composition):
        return np.ones(len(system.model.axes.years), bool)
    years = series.sampled.copy()
    if (observed := system.observed.of(series)) is not None:
        years[: observed.shape[1]] = years_with_data(observed)
    return years


def _overridden(plan: Blueprint, start: Mapping[str, float], fixed: Mapping[str, float]) -> tuple[Floats, Bools]:
    """The starting point on the search scale, and which of its parameters are set."""
    own, named = plan.own(plan.start), np.zeros(plan.start.size, bool)
    for name, value in {**start, **fixed}.items():
        if name not in plan.positions:
            raise InputError(unknown("parameter", name, plan.positions))
        parameter = plan.unknowns[plan.positions[name]]
        if name not in fixed:
            check_start(parameter, value)
            value = min(max(value, parameter.range.lower), parameter.range.upper)
        elif not parameter.range.limits[0] <= value <= parameter.range.limits[1]:
            raise InputError(f"found {value:g}, expected a value within {list(parameter.range.limits)}", name)
        own[parameter.position], named[parameter.position] = value, True
    x, sizes = np.where(named, np.maximum(plan.searched(own), CLOSED), plan.start), plan.size_exponents
    if (leading := named & (sizes != 0)).any():  # the other sizes keep their proportion to those that are named
        x += sizes * ~(named | plan.start_is_set) * ((x - plan.start) * sizes)[leading].mean()
    return x, named | plan.start_is_set


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """More threads would change the last bits of a result, and gain little on matrices of this size."""
    return _thread_pools().limit(limits=1, user_api="blas")
