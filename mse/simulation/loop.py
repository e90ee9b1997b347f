"""The closed loop, over a block of replicates."""

import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mse.base.errors import located
from mse.base.types import Floats
from mse.estimation.in_loop import Assessor, Truth, assessor
from mse.estimation.methods import build_method
from mse.estimation.settings import FittedSettings
from mse.estimation.structure import parts
from mse.estimation.user_code import UserCode
from mse.management import sources
from mse.management.manager import Manager, Order
from mse.observation.data import System
from mse.observation.expected import Scene
from mse.population.dynamics import Population
from mse.population.step import Year
from mse.scenario.input_warnings import slips
from mse.scenario.scenario import Scenario
from mse.simulation.draws import fit_state
from mse.simulation.history import History, needs_compositions, simulate_history
from mse.simulation.outside_tac import OutsideCatch
from mse.simulation.record import Record, data_arrays

__all__ = ["Future", "History", "prepare", "simulate_future", "simulate_history"]


@dataclass(frozen=True, eq=False)
class Future:
    outputs: dict[str, np.ndarray]
    """Variables of the cube, with the replicate first."""
    warnings: dict[int, str]
    """By replicate."""


def check_estimators(scenario: Scenario, oms: Iterable[str], procedures: Iterable[str]) -> None:
    """Set up each model that would be fitted, which refuses one that is impossible."""
    names = dict.fromkeys(name for procedure in procedures for name in scenario.procedure(procedure).estimators)
    for om in oms:
        for name in names:
            estimator = scenario.estimator(om, name)
            with located(scenario.name, f"in estimator {name}"):
                if isinstance(estimator.settings, FittedSettings):
                    for part in parts(estimator.system, estimator.settings):
                        build_method(part.system, part.settings)


def warn_of_slips(systems: Iterable[System]) -> None:
    for slip in dict.fromkeys(slip for system in systems for slip in slips(system)):
        warnings.warn(slip, stacklevel=2)


def warn_of_design(scenario: Scenario, oms: Sequence[str], procedures: Sequence[str]) -> None:
    """Settings of the experiment that are legal, but probably not what was meant."""
    models = [scenario.om(om) for om in oms]
    could_be_fitted = scenario.settings.assessment is not None and any(model.system.observed.index for model in models)
    if procedures and could_be_fitted and not any(model.source for model in models):
        problem = "history is simulated from the scenario's own values, not fitted to its data"
        warnings.warn(f"{problem}; see `conditioned_on`", stacklevel=2)
    for name in procedures:
        for control in scenario.procedure(name).controls.values():
            if (share := control.settings.max_increase or 0) >= 5:
                warnings.warn(f"{control.place}.max_increase: {share:g} allows a rise of {share:.0%}", stacklevel=2)


def prepare(scenario: Scenario, oms: Iterable[str], procedures: Iterable[str]) -> None:
    """Check the estimators, warn of slips, and fit the assessments that operating models are conditioned on."""
    oms, procedures = list(oms), list(procedures)
    check_estimators(scenario, oms, procedures)
    warn_of_design(scenario, oms, procedures)
    warn_of_slips(scenario.om(om).system for om in oms if scenario.om(om).source is None)  # `mse fit` told of those
    for om in oms:
        if (source := scenario.om(om).source) is not None:
            fit_state(scenario, source)


def simulate_future(history: History, procedure: str) -> Future:
    """Raises `ReplicateError` for replicates in which a user's function raised."""
    scenario, system, streams = history.scenario, history.system, history.streams
    model, steps, keep = system.model, scenario.procedure(procedure), scenario.settings.run.keep
    code, settings = UserCode(scenario.function, streams.replicates), steps.settings
    assessors = {name: _assessor(history, name, code) for name in steps.estimators}
    share_years = history.reference.years(model.reference.fishing_years, known_only=True)
    manager = Manager(steps, system, assessors, history.outputs["history_catch"], share_years, streams, code)
    outside = [
        OutsideCatch(name, history.om.future, model, streams)
        for name in (history.om.future.section.outside_tac if settings.outside_tac else ())
    ]
    observer, record = history.observer.branch(needs_compositions(scenario, history.om.name, procedure)), Record(keep)
    lags, populations = sources.lags(settings, system), deque(history.populations, settings.management_lag + 1)

    for t in range(model.axes.n_history, len(model.axes.years)):
        data = observer.visible(t - settings.management_lag, lags)
        decision, order = manager.decide(t, data, Truth(populations[0], history.reference))
        year, outside_tac, reported = _fish(populations[-1], order, decision.tac, outside)
        scene = Scene(model, t, year, populations[-1].length)
        observer.record(scene, reported)
        record.add_truth(scene)
        record.add({**vars(decision), "catch_outside_tac": outside_tac})
        populations.append(populations[-1].after(year))

    outputs = record.arrays()
    if "data" in keep:
        outputs |= data_arrays(observer.until(t), model, slice(model.axes.n_history, None))
    return Future(outputs, _capped_in_history(history) | code.warnings)


def _capped_in_history(history: History) -> dict[int, str]:
    """Such a stock did not yield the history that the scenario states."""
    capped, years = history.outputs["history_f_capped"].sum(axis=2) > 0, history.system.model.axes.years
    return {
        int(history.streams.replicates[row]): f"F reached its cap in history, first in {years[capped[row].argmax()]}"
        for row in np.flatnonzero(capped.sum(axis=1))
    }


def _assessor(history: History, name: str, code: UserCode) -> Assessor:
    estimator = history.scenario.estimator(history.om.name, name)
    return assessor(estimator.system, estimator.settings, history.system.model, history.streams, code)


def _fish(
    population: Population, order: Order, tac: Floats, outside: list[OutsideCatch]
) -> tuple[Year, Floats, Floats | None]:
    """The year, the catch taken outside the TAC, and the share of each fleet's catch that is reported."""
    extra, hidden = order.catch_outside_tac.copy(), order.catch_outside_tac.copy()
    if outside:
        ssb = population.model.axes.by_region(population.rest().ssb_start)
        for series in outside:
            catch = series.catch(population.t, tac, ssb)
            extra[:, series.fleet] += catch
            hidden[:, series.fleet] += 0.0 if series.section.reported else catch
    if not extra.any():
        return population.fish(order.f, order.catch), extra, None
    by_effort = np.isnan(order.catch)
    allowed = (
        np.where(by_effort, population.fish(order.f, order.catch).catch, order.catch)
        if by_effort.any()
        else order.catch
    )
    wanted = allowed + extra
    year = population.fish(order.f, np.where(extra > 0, wanted, order.catch))
    scale = 1 / np.where(extra > 0, wanted, np.inf)  # under a cap on F, all parts of the catch fall short alike
    return year, year.catch * extra * scale, 1 - hidden * scale
