"""The closed loop, over a block of replicates."""

from collections import deque
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mse.base.types import Floats
from mse.estimation.in_loop import Assessor, Truth, assessor
from mse.estimation.user_code import UserCode
from mse.management import revision, sources
from mse.management.estimates import estimates
from mse.management.implementation import Order
from mse.management.manager import Manager
from mse.management.regulator import Regulator
from mse.management.settings import Procedure, Revision
from mse.observation.expected import Scene
from mse.observation.observer import Observer
from mse.population.dynamics import Population
from mse.population.regulations import Regulations
from mse.population.step import Year
from mse.simulation.changes import creep
from mse.simulation.control_warnings import blind_spots
from mse.simulation.history import History, needs_compositions, simulate_history
from mse.simulation.outside_tac import OutsideCatch
from mse.simulation.record import Record, data_arrays

__all__ = ["Future", "History", "simulate_future", "simulate_history"]


@dataclass(frozen=True, eq=False)
class Future:
    outputs: dict[str, np.ndarray]
    """Variables of the cube, with the replicate first."""
    warnings: dict[int, str]
    """By replicate."""


def simulate_future(history: History, procedure: str) -> Future:
    """Raises `ReplicateError` for replicates in which a user's function raised."""
    scenario, system, streams = history.scenario, history.system, history.streams
    model, keep = system.model, scenario.settings.run.keep
    steps = scenario.procedure(procedure)
    settings = steps.settings
    code = UserCode(scenario.function, streams)
    usual_years = history.reference.years(model.reference.fishing_years, known_only=True)
    regulator = _regulator(history, steps, code) if "controls" in scenario.kept(history.om.name) else None
    in_charge = regulator if steps.has_controls else None
    assessors = partial(_assessor, history, code, None if in_charge is None else in_charge.stated)
    manager = Manager(steps, system, assessors, history.outputs["history_catch"], usual_years, streams, code, in_charge)
    outside = [
        OutsideCatch(name, history.om.future, model, streams)
        for name in (history.om.future.section.outside_tac if settings.outside_tac else ())
    ]
    with_samples = needs_compositions(scenario, history.om.name, procedure)
    observer = history.observer.branch(with_samples)
    lags = sources.lags(settings, system)
    populations = deque(history.populations, settings.management_lag + 1)
    record = Record(keep)

    for t in range(model.axes.n_history, len(model.axes.years)):
        data = observer.visible(t - settings.management_lag, lags)
        decision, order, regions = manager.decide(t, data, Truth(populations[0], history.reference))
        population, first, first_regions = populations[-1], decision, regions
        if in_charge is not None:
            population = replace(population, model=in_charge.model)
        if settings.revision is not None and manager.revises(t):
            population = _until_revision(population, settings.revision, order, decision.tac, outside, observer)
            data = observer.visible(t, revision.lags(settings, system))
            decision, order, regions = manager.revise(t, data, Truth(population, history.reference))
            decision = decision._replace(fallback=decision.fallback | first.fallback)
        year, outside_tac, reported = _fish(population, order, decision.tac, outside)
        scene = Scene(population.model, t, year, population.length)
        observer.record(scene, reported)
        record.add_truth(scene)
        record.add({**decision._asdict(), "catch_outside_tac": outside_tac})
        record.add({"provisional_tac": first.tac} if "seasons" in keep else {})
        record.add({} if regulator is None else regulator.outputs(t, year.f, "closures" in keep))
        record.add(
            estimates(regions, year.catch, decision.tac.shape, () if regions is first_regions else first_regions)
        )
        populations.append(population.after(year))

    outputs = record.arrays()
    if "data" in keep:
        outputs |= data_arrays(observer.until(t), system, slice(model.axes.n_history, None))
    return Future(outputs, _capped_in_history(history) | code.warnings)


def _until_revision(
    population: Population, given: Revision, order: Order, tac: Floats, outside: list[OutsideCatch], observer: Observer
) -> Population:
    """Fleets set out to take the provisional TAC. The seasons before the revision stand, and their surveys."""
    year = _fish(population, order, tac, [copy(series) for series in outside])[0]
    scene = Scene(population.model, population.t, year, population.length)
    observer.record(scene, only=revision.surveys_before(population.model, given))
    return population if year.seasons is None else replace(population, so_far=year.seasons.f[:, : given.season - 1])


def _capped_in_history(history: History) -> dict[int, str]:
    """Such a stock did not yield the history that the scenario states."""
    capped, years = history.outputs["history_f_capped"].sum(axis=2) > 0, history.system.model.axes.years
    return {
        int(history.streams.replicates[row]): f"F reached its cap in history, first in {years[capped[row].argmax()]}"
        for row in np.flatnonzero(capped.sum(axis=1))
    }


def _regulator(history: History, procedure: Procedure, code: UserCode) -> Regulator:
    """A procedure without controls has one only to measure its effort."""
    model = history.system.model
    blind = blind_spots(history.scenario, history.om.name, procedure)
    return Regulator(procedure, model, history.reference, creep(model, history.om.future), code, blind)


def _assessor(history: History, code: UserCode, known: Regulations | None, name: str) -> Assessor:
    estimator = history.scenario.estimator(history.om.name, name)
    return assessor(estimator.system, estimator.settings, history.system.model, history.streams, code, known)


def _fish(
    population: Population, order: Order, tac: Floats, outside: list[OutsideCatch]
) -> tuple[Year, Floats, Floats | None]:
    """The year, the catch taken outside the TAC, and the share of each fleet's catch that is reported."""
    extra, hidden = order.catch_outside_tac.copy(), order.catch_outside_tac.copy()
    if order.effort is not None:
        population = replace(population, effort=order.effort)
    if outside:
        if np.isnan(tac).any():  # what effort allows stands for a TAC
            tac = np.where(np.isnan(tac), population.model.fleets_by_region(_allowed(population, order)), tac)
        ssb = population.model.axes.by_region(population.rest().ssb_start)
        for series in outside:
            catch = series.catch(population.t, tac, ssb)
            extra[:, series.fleet] += catch
            hidden[:, series.fleet] += 0.0 if series.section.reported else catch
    if order.effort is not None:
        extra, hidden = extra * order.effort.is_open, hidden * order.effort.is_open
    if not extra.any():
        return population.fish(order.f, order.catch), extra, None
    wanted = _allowed(population, order) + extra
    if order.effort is not None:
        population = replace(population, effort=order.effort.lifted(extra > 0))
    year = population.fish(order.f, np.where(extra > 0, wanted, order.catch))
    scale = 1 / np.where(extra > 0, wanted, np.inf)  # under a cap on F, all parts of the catch fall short alike
    return year, year.catch * extra * scale, 1 - hidden * scale


def _allowed(population: Population, order: Order) -> Floats:
    """Each fleet's quota, or its catch where an F holds it back."""
    by_f = np.isnan(order.catch)
    if order.effort is None and not by_f.any():
        return order.catch
    year = population.fish(order.f, order.catch)
    if order.effort is not None:
        by_f |= order.effort.is_spent | (year.f >= order.effort.limit * (1 - 1e-9))
    return np.where(by_f, year.catch, order.catch)
