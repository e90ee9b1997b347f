"""The catch-at-age estimator, as `mse fit`, conditioning and the loop use it."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.age_model import AgeModel
from mse.estimation.catch_at_age.data_rules import (
    Observations,
    check_data,
    read_observations,
    sampled_years,
    years_with_data,
)
from mse.estimation.catch_at_age.fitter import Fitter
from mse.estimation.catch_at_age.marginal import LOOP_TOLERANCE
from mse.estimation.catch_at_age.outputs import Collector, describe
from mse.estimation.catch_at_age.predictions import check_series
from mse.estimation.catch_at_age.refits import Solutions
from mse.estimation.catch_at_age.settings import CatchAtAgeSettings
from mse.estimation.catch_at_age.width import unknown_width
from mse.estimation.interface import Estimate, Fit, FitStatus, each_replicate, joined
from mse.fitting.covariance import draws
from mse.fitting.likelihoods import CODES
from mse.fitting.parameters import LOG_OF_ZERO
from mse.fitting.settings import ParameterSettings
from mse.observation.data import SAMPLES, Data, Series, System
from mse.population.model import Model
from mse.population.quantity import Number


class CatchAtAge:
    """An `AgeStructuredMethod`. The model is recorded once for all years, and a fit runs those of its data."""

    def __init__(self, system: System, settings: CatchAtAgeSettings) -> None:
        _check_system(system)
        _check_gears(system, settings)
        self.system, self.settings = system, settings
        self._models = each_replicate(_with_start_f(system.model))
        usable = (s for s in system.series if s.kind != "catch_bounds" and (s.likelihood in CODES or s.kind == "catch"))
        self._years = {series: _expected_years(system, series, settings) for series in usable}
        self._fitters: dict[tuple[int, tuple[str, ...]], Fitter] = {}
        self._solutions: dict[int, tuple[AgeModel, Solutions]] = {}
        self._last_of_history = int(system.model.axes.years[system.model.axes.n_history - 1])
        self._as_written = settings.for_data_until(self._last_of_history, self._last_of_history)
        self._in_force = self._as_written
        self._fitter()

    def starting_values(self, data: Data) -> dict[str, float]:
        fitter = self._loaded(data)
        table = fitter.taped.table
        return table.by_name(fitter.cold_start(table.start, table.start_is_set), fitter.free)

    def fit(
        self, data: Data, start: Mapping[str, float] | None = None, fixed: Mapping[str, float] | None = None
    ) -> Fit:
        fixed = fixed or {}
        self._cover(data)
        usual = self._fitter().taped.table.positions
        fitter = self._loaded(data, {name: value for name, value in fixed.items() if name not in usual})
        x, is_set, is_fixed = fitter.taped.table.overridden(start or {}, fixed)
        _scale_other_sizes(fitter.taped, x, is_set)
        is_set |= fitter.taped.table.start_is_set
        fitter.free &= ~is_fixed
        with _one_thread():
            outcome = None
            if start and is_set[fitter.free].all():  # a whole solution needs no phases
                solution = np.where(fitter.closed, LOG_OF_ZERO, x)
                outcome = fitter.finish(solution)
            if outcome is None or fitter.verdict(solution, outcome) != FitStatus.CONVERGED:
                solution, outcome = fitter.fit(x, is_set)
            return describe(fitter, data, solution, outcome)

    def estimate(self, data: Data) -> Estimate:
        self._cover(data, int(self.system.model.axes.years[-1]))
        years, estimates = len(data.years), []
        in_force = self.settings.for_data_until(int(data.years[-1]), self._last_of_history)
        with _one_thread():
            for k in range(len(self._models)):
                fitter = self._fitter(k)
                seen = read_observations(fitter.taped, data.select(slice(k, k + 1)) if len(self._models) > 1 else data)
                seen.free[:, fitter.follow(in_force)] = False
                collector = Collector(fitter.taped, len(seen.possible), years, all_numbers=False)
                self._fit_block(k, fitter, seen, years, collector)
                estimates.append(collector.estimate())
        return joined(estimates)

    def _fit_block(self, k: int, fitter: Fitter, seen: Observations, years: int, collector: Collector) -> None:
        """Each replicate from its last solution, and from a cold start if there is none or that fails."""
        taped = fitter.taped
        solutions = self._last_solutions(k, taped, len(seen.possible))
        converged = fitter.refit(seen, years, solutions, collector.results)
        collector.mark_converged(converged, solutions.x)
        unfinished = ~converged | taped.is_marginal | collector.lightly_fished()
        for r in np.flatnonzero(seen.possible & unfinished).tolist():
            fitter.load(seen, r, years, LOOP_TOLERANCE)
            x = solutions.x[r]
            status = FitStatus.NOT_CONVERGED
            if taped.is_marginal and solutions.matched_years[r] >= 0:
                fitter.width[:] = solutions.widths[r]
                fitter.marginal().approach(x, fitter.width)
                status = fitter.verdict(x, fitter.finish(x))
            elif converged[r]:
                fitter.nll(x)
                status = fitter.scale_status(x)
            if status != FitStatus.CONVERGED:
                x[:], status = fitter.first_fit()
            collector.keep(r, fitter, x, status)
            solutions.widths[r] = fitter.width
            converged[r] = status == FitStatus.CONVERGED
        solutions.matched_years[seen.possible] = np.where(converged, seen.complete_years, -1)[seen.possible]

    def _last_solutions(self, k: int, taped: AgeModel, replicates: int) -> Solutions:
        """They are carried over by name if the model has been recorded again."""
        earlier, last = self._solutions.get(k, (taped, None))
        if last is not None and earlier is taped and len(last.x) == replicates:
            return last
        x, widths = np.tile(taped.table.start, (replicates, 1)), unknown_width(len(taped.model.axes.stocks), replicates)
        solutions = Solutions(x, np.full(replicates, -1), widths)
        if last is not None and len(last.x) == replicates:
            for name, position in earlier.table.positions.items():
                if name in taped.table.positions:
                    solutions.x[:, taped.table.positions[name]] = last.x[:, position]
            solutions.matched_years[:], widths[:] = last.matched_years, last.widths
        self._solutions[k] = taped, solutions
        return solutions

    def draw_size(self, state: Mapping[str, Floats]) -> int:
        return state["root"].shape[1]

    def draw(self, data: Data, state: Mapping[str, Floats], normals: Floats) -> Estimate:
        """Normal on the search scale, and cut off at the bounds."""
        fitter = self._loaded(data)
        table = fitter.taped.table
        fitted = np.asarray(state["parameters"])
        n = fitter.taped.count(fitter.years)
        if fitted.size != n:
            raise InputError(f"the stored fit has {fitted.size} parameters, expected the {n} of its scenario")
        collector = Collector(fitter.taped, len(normals), fitter.years, all_numbers=True)
        x = table.start.copy()
        for r, drawn in enumerate(draws(fitted, np.asarray(state["root"]), normals, table.lower[:n], table.upper[:n])):
            x[:n] = drawn
            collector.keep(r, fitter, x, FitStatus.CONVERGED if np.isfinite(fitter.nll(x)) else FitStatus.NOT_FINITE)
        return collector.estimate()

    def _loaded(self, data: Data, extra: Mapping[str, float] | None = None) -> Fitter:
        """A fitter that holds the checked data of one replicate."""
        self._cover(data)
        fitter = self._fitter(0, extra)
        fitter.follow(self._in_force)
        check_data(fitter.taped, self.system.series, data)
        seen = read_observations(fitter.taped, data)
        if not seen.possible[0]:
            raise InputError(
                "found no data to fit; expected some catch, and an index or a composition of weight above 0"
            )
        fitter.load(seen, 0, len(data.years))
        return fitter

    def _cover(self, data: Data, last_year: int | None = None) -> None:
        """Move the settings that are tied to the last year, and make room for samples in unexpected years."""
        in_force = self.settings.for_data_until(last_year or int(data.years[-1]), self._last_of_history)
        if in_force != self._in_force:
            self._in_force = in_force
            self._fitters.clear()
        for series, years in self._years.items():
            n = len(data.years)
            if not years[:n].all() and (values := data.of(series)) is not None:
                if (found := years_with_data(values, years.ndim) & ~years[:n]).any():
                    self._years[series] = np.concatenate([years[:n] | found, years[n:]])
                    self._fitters.clear()

    def _fitter(self, k: int = 0, extra: Mapping[str, float] | None = None) -> Fitter:
        """For the k-th model. `extra` names parameters to hold that it would not have otherwise."""
        if (key := (k, tuple(extra or ()))) not in self._fitters:
            held = {
                name: ParameterSettings(estimate=False, start=float(value), phase=1)
                for name, value in (extra or {}).items()
            }
            settings = self._in_force.model_copy(update={"parameters": self.settings.parameters | held})
            model, years = self._models[k], tuple((series, mask.tobytes()) for series, mask in self._years.items())
            name = ("catch at age", settings.model_dump_json(exclude_unset=True), years)
            if name not in model.memo:
                is_moved = self._in_force != self._as_written  # a peel may have lost what an entry names
                model.memo[name] = AgeModel(model, dict(self._years), settings, check=bool(extra) or not is_moved)
            self._fitters[key] = Fitter(model.memo[name])
        return self._fitters[key]


def _with_start_f(model: Model) -> Model:
    """A fleet that has only a `start_catch` gets an F to estimate from it."""
    if all(fleet.start_f or fleet.start_catch is None for fleet in model.fleets):
        return model
    if "with start_f" not in model.memo:
        fleets = tuple(
            replace(own, start_f=own.start_f or Number(f"fleets.{own.name}.start_f", 0.02)) if own.start_catch else own
            for own in model.fleets
        )
        model.memo["with start_f"] = replace(model, fleets=fleets)
    return model.memo["with start_f"]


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


def _check_gears(system: System, settings: CatchAtAgeSettings) -> None:
    indexed = [series.source for series in system.series if "index" in series.kind]
    for key, what, known in (
        ("f_step_sd", "fleet", system.model.fleet_names),
        ("catchability_step_sd", "survey with an index", indexed),
    ):
        for name in sorted(getattr(settings, key).keys() - set(known)):
            raise InputError(unknown(what, name, known), f"{key}.{name}")


def _expected_years(system: System, series: Series, settings: CatchAtAgeSettings) -> Bools:
    """Samples, and an index whose q drifts, are predicted only where they are taken; all else in every year."""
    if series.kind in (*SAMPLES, "discard_fraction") or series.source in settings.catchability_step_sd:
        return sampled_years(system, series)
    return np.ones(len(system.model.axes.years), bool)


def _scale_other_sizes(taped: AgeModel, x: Floats, named: Bools) -> None:
    """Where a start names some of the parameters that follow the stock's size, the others keep their proportion."""
    exponents = taped.size_exponents
    if (leading := named & (exponents != 0)).any():
        log_factor = ((x - taped.table.start) * exponents)[leading].mean()
        x += log_factor * exponents * ~(named | taped.table.start_is_set)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """More threads would change the last bits of a result, and gain little on matrices of this size."""
    return _thread_pools().limit(limits=1, user_api="blas")
