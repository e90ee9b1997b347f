"""Size limits and closures that are legal, but do what may not be expected."""

from collections.abc import Iterator

import numpy as np

from mse.estimation.structure import parts
from mse.management.control_checks import needs_quota, open_fleets
from mse.management.regulator import BlindSpots, stated_controls, stated_regulations
from mse.management.settings import Procedure
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.model import Model
from mse.population.regulations import lacks_for_sizes, regulated
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation.design_warnings import Finding

AGE_STRUCTURED = ("catch_at_age", "state_space")


def control_warnings(scenario: Scenario, om: str, name: str) -> Iterator[Finding]:
    procedure, described = scenario.procedure(name), scenario.om(om)
    if not procedure.has_controls:
        return
    model, place = described.system.model, f"procedures.{name}"
    under_controls = regulated(model, stated_regulations(procedure, model))
    yield from _passed_on(procedure, model, place)
    yield from _bycatch_follows(procedure, model, place)
    yield from _all_discards_die(procedure, described)
    blind = blind_spots(scenario, om, procedure)
    if blind.sizes and any(fleet.legal for fleet in under_controls.fleets):
        has_minimum = any(control.settings.min_size is not None for control in procedure.all_controls)
        yield f"{place}.{'min_size' if has_minimum else 'max_size'}", blind.sizes
    if blind.areas and any(fleet.open for fleet in under_controls.fleets):
        yield f"{place}.closures", blind.areas


def _passed_on(procedure: Procedure, model: Model, place: str) -> Iterator[Finding]:
    names, is_open = np.array(model.fleet_names), open_fleets(procedure, model)
    has_share = ~lands_nothing(schedule.fishing(model, len(model.axes.years) - 1))
    for i, region in enumerate(model.axes.regions):
        own = has_share & (model.fleet_region == i)
        is_stated = bool((procedure.settings.fleet_shares or {}).keys() & set(names[own]))
        if needs_quota(procedure, region) and (own & ~is_open).any() and not is_stated:
            closed, others = ", ".join(names[own & ~is_open]), ", ".join(names[own & is_open])
            problem = f"missing, and everything is closed to {closed}, so the whole TAC goes to {others}"
            yield f"{place}.fleet_shares", problem


def _bycatch_follows(procedure: Procedure, model: Model, place: str) -> Iterator[Finding]:
    """A fleet that lands nothing has no effort of its own beside a TAC, so none can be displaced or removed."""
    follows = lands_nothing(schedule.fishing(model, len(model.axes.years) - 1)) & open_fleets(procedure, model)
    is_restricted = (stated_controls(procedure, model).open[0] < 1).any(axis=(1, 2))
    for k in np.flatnonzero(follows & is_restricted):
        fleet = model.fleets[k]
        has_own_effort = fleet.name in procedure.settings.without_quota
        if needs_quota(procedure, model.axes.regions[fleet.region]) and not has_own_effort:
            problem = f"{fleet.name} is not in it and lands nothing, so its F follows the others' whatever is closed"
            yield f"{place}.without_quota", f"{problem}; list it, for closures to displace or remove its effort"


def _all_discards_die(procedure: Procedure, om: OperatingModel) -> Iterator[Finding]:
    model = om.system.model
    for fleet in model.fleets:
        control = procedure.control(model.axes.regions[fleet.region])
        is_limited = control.settings.limits_sizes_of(fleet.name)
        is_stated = control.settings.of_fleet("discard_mortality", fleet.name) is not None
        if is_limited and not is_stated and "discard_mortality" not in om.tree["fleets"][fleet.name]:
            problem = "missing, so all the fish that are released under a size limit die, and the limit saves none"
            yield f"fleets.{fleet.name}.discard_mortality", problem


def blind_spots(scenario: Scenario, om: str, procedure: Procedure) -> BlindSpots:
    """What any of its estimators cannot describe."""
    true = scenario.om(om).system.model
    sizes = closures = stale_weights = ""
    for name in procedure.estimators:
        estimator, ignores = scenario.estimator(om, name), "so its fit and its advice ignore"
        if estimator.settings.method in ("perfect", "shortcut"):
            continue
        has_ages = estimator.settings.method in AGE_STRUCTURED
        models = [part.system.model for part in parts(estimator.system, estimator.settings)] if has_ages else []
        if not has_ages or any(map(lacks_for_sizes, models)):
            sizes = f"the estimator {name} has no retention at length, {ignores} the size limit"
        if not any(model.axes.areas == true.axes.areas for model in models):
            closures = f"the estimator {name} does not tell the areas apart, {ignores} which are closed"
        if has_ages and "weight" in estimator.settings.observes and any(f.weight.by_length for f in true.fleets):
            stale_weights = f"the weights of the catch that the estimator {name} observes are those without it"
    return BlindSpots(sizes, closures, sizes or stale_weights)
