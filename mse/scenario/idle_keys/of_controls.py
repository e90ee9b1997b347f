"""When a key of effort, of a size limit or of a closure is idle, and when one of a TAC is, since there is none."""

import numpy as np

from mse.management import rules
from mse.management.controls import BY_FLEET, Closure
from mse.management.in_force import closed_cells
from mse.management.settings import ProcedureSettings, RegionSettings
from mse.scenario.idle_keys.of_procedures import ProcedureFacts
from mse.scenario.idle_keys.reasons import Idle, Reasons, Response, Table

_OF_ADVICE = "first_tac fallback ignore_increase ignore_decrease max_increase max_decrease floor cap"


def _procedure(settings: ProcedureSettings, facts: ProcedureFacts) -> Reasons:
    if not facts.limited_in_effort:
        yield Idle("effort_years", "the procedure sets no effort", Response.WARN_IF_SET)
    if not any(control.sets_tac for control in facts.controls):
        yield Idle("without_quota control", "there is no TAC")
        if not settings.fixed_years:
            yield Idle("forecast", "there is no TAC")
            if not any(control.settings.catch_outside_tac for control in facts.controls):
                yield Idle("fleet_shares", "there is no TAC")


def _control(settings: RegionSettings, facts: ProcedureFacts) -> Reasons:
    control = next(control for control in facts.controls if control.settings is settings)
    model = facts.system.model
    fleets = [k for k, name in enumerate(model.fleet_names) if facts.by_fleet[name] is control]
    names = [model.fleet_names[k] for k in fleets]
    if isinstance(control.rule, rules.NoTac):
        yield Idle(_OF_ADVICE, "there is no TAC")
    for key in BY_FLEET:
        given = getattr(settings, key)
        for name in given.keys() - set(names) if isinstance(given, dict) else ():
            yield Idle(name, "the fleet is of another region", within=(key,))
    kept = [model.fleets[k].retention for k in fleets if settings.of_fleet("discard_mortality", model.fleet_names[k])]
    lands_all = all(not share.by_length and (model.evaluate(share) == 1).all() for share in kept)
    if kept and lands_all and not facts.limited_in_size & set(names):
        yield Idle("discard_mortality", "nothing is discarded; see `min_size`")
    for name, closure in settings.closures.items():
        closed = {model.fleet_names[k]: closed_cells(closure, model, k) for k in fleets}
        for idle in _closure(closure, [fleet for fleet, cells in closed.items() if cells.any()], facts):
            yield idle._replace(within=("closures", name))
        is_even = all(np.all(cells == model.gear(fleet).areas) or not cells.any() for fleet, cells in closed.items())
        if is_even and closure.share == 1:
            yield Idle("effort", "nothing stays open to take it", Response.WARN_IF_SET, ("closures", name))
        elif is_even and (closure.effort == "displaced" or not facts.limited_in_effort & set(names)):
            reason = "it closes the same share of every area and season, and the fleets make up for that"
            yield Idle("share", reason, within=("closures", name))


def _closure(closure: Closure, affected: list[str], facts: ProcedureFacts) -> Reasons:
    axes = facts.system.model.axes
    if not affected:
        yield Idle("", "none of its fleets fishes in its areas")
    if not facts.limited_in_effort & set(affected):
        yield Idle("effort", "the fleets take their quotas in what stays open, whatever effort that needs")
    for key, what, count in (
        ("areas", "area", len(axes.areas)),
        ("seasons", "season", axes.seasons),
        ("fleets", "fleet", len(facts.system.model.fleets)),
    ):
        if count == 1:
            yield Idle(key, f"there is one {what}", Response.WARN_IF_SET)


PROCEDURE: Table = {ProcedureSettings: _procedure}
CONTROL: Table = {RegionSettings: _control}
