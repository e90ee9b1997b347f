"""Size limits and closures that are legal, but do what may not be expected."""

from collections.abc import Iterator

import numpy as np

from mse.estimation.settings import FittedSettings
from mse.estimation.structure import parts
from mse.management.control_checks import needs_quota, open_fleets
from mse.management.regulator import stated_regulations
from mse.management.settings import Procedure
from mse.population import schedule
from mse.population.bycatch import lands_nothing
from mse.population.model import Model
from mse.population.regulations import lacks_for_sizes, regulated
from mse.scenario.scenario import OperatingModel, Scenario
from mse.simulation.design_warnings import Finding


def control_warnings(scenario: Scenario, om: str, name: str) -> Iterator[Finding]:
    procedure, described = scenario.procedure(name), scenario.om(om)
    if not procedure.has_controls:
        return
    model, place = described.system.model, f"procedures.{name}"
    under_controls = regulated(model, stated_regulations(procedure, model))
    yield from _passed_on(procedure, model, place)
    yield from _all_discards_die(procedure, described)
    for estimator in procedure.estimators:
        for key, problem in _unknown_to_estimator(scenario, om, estimator, under_controls):
            yield f"{place}.{key or size_key(procedure)}", f"the estimator {estimator} {problem}"


def size_key(procedure: Procedure) -> str:
    return "max_size" if all(control.settings.min_size is None for control in procedure.all_controls) else "min_size"


def _passed_on(procedure: Procedure, model: Model, place: str) -> Iterator[Finding]:
    names, is_open = np.array(model.fleet_names), open_fleets(procedure, model)
    has_share = ~lands_nothing(schedule.fishing(model, len(model.axes.years) - 1))
    for i, region in enumerate(model.axes.regions):
        own = has_share & (model.fleet_region == i)
        is_stated = bool((procedure.settings.fleet_shares or {}).keys() & set(names[own]))
        if needs_quota(procedure, region) and (own & ~is_open).any() and not is_stated:
            closed, others = ", ".join(names[own & ~is_open]), ", ".join(names[own & is_open])
            problem = f"everything is closed to {closed}, so the whole TAC goes to {others}"
            yield f"{place}.closures", f"{problem}; `fleet_shares` can say so, or split it otherwise"


def _all_discards_die(procedure: Procedure, om: OperatingModel) -> Iterator[Finding]:
    model = om.system.model
    for fleet in model.fleets:
        control = procedure.control(model.axes.regions[fleet.region])
        is_limited = any(control.settings.of_fleet(key, fleet.name) for key in ("min_size", "max_size"))
        is_stated = control.settings.of_fleet("discard_mortality", fleet.name) is not None
        if is_limited and not is_stated and "discard_mortality" not in om.tree["fleets"][fleet.name]:
            problem = "missing, so all the fish that are released under a size limit die, and the limit saves none"
            yield f"fleets.{fleet.name}.discard_mortality", problem


def _unknown_to_estimator(scenario: Scenario, om: str, name: str, true: Model) -> Iterator[Finding]:
    """`true` is under the procedure's regulations. An empty key stands for its size limit."""
    estimator = scenario.estimator(om, name)
    settings, ignores = estimator.settings, "so its fit, reference points and catch at an F ignore"
    if settings.method in ("perfect", "shortcut"):
        return
    is_of_biomass = not isinstance(settings, FittedSettings) or "production" in settings.method
    assumed = [] if is_of_biomass else [part.system.model for part in parts(estimator.system, settings)]
    if any(fleet.legal for fleet in true.fleets) and (is_of_biomass or any(map(lacks_for_sizes, assumed))):
        yield "", f"knows no lengths, {ignores} the size limit"
    if any(fleet.open for fleet in true.fleets) and not any(own.axes.areas == true.axes.areas for own in assumed):
        yield "closures", f"does not tell the areas apart, {ignores} which are closed"
