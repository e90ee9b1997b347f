"""Whether a procedure's advice is in the measure that the TAC counts."""

from collections.abc import Sequence
from typing import Any

from mse.base.errors import InputError
from mse.estimation.settings import LANGUAGES
from mse.management.levels import names_in
from mse.management.rules import RampRule
from mse.management.settings import Control
from mse.population.counting import data_match_tac, described
from mse.population.model import Model

_CATCHES = ("floor", "cap", "ignore_increase", "ignore_decrease", "catch_outside_tac")


def check_unit(control: Control, model: Model, method: str | None) -> None:
    """A TAC in numbers cannot be a share of biomass. `method` is that of the estimator."""
    if model.tac.unit != "numbers":
        return
    rule, settings = control.rule, control.settings
    output = rule.measures()[1] if isinstance(rule, RampRule) else None
    asks_for_f = output == "f" or "f" in type(rule).model_fields
    if output == "harvest_rate" or (asks_for_f and method in LANGUAGES):
        problem = "found advice that is a share of biomass, but the TAC is in numbers"
        raise InputError(f"{problem}; expected an F, and an estimator with ages", f"{control.place}.rule")
    catches: dict[str, Sequence[Any]] = {
        "rule": rule.ramp().values if isinstance(rule, RampRule) and output == "catch" else [getattr(rule, "catch", 0)],
        **{key: [getattr(settings, key)] for key in _CATCHES},
    }
    for key, levels in catches.items():
        for name in names_in(*levels) - {"msy", "last_tac"}:
            problem = f"found a multiple of {name}, but the TAC is in numbers; expected a number, msy or last_tac"
            raise InputError(problem, f"{control.place}.{key}")


def check_catch_data(model: Model, names: Sequence[str], as_advice: bool, place: str) -> None:
    """For a rule that sums these fleets' catch data and, with `as_advice`, advises a multiple of them."""
    fleets = [fleet for fleet in model.fleets if fleet.name in names]
    if len({fleet.data.unit for fleet in fleets}) > 1:
        problem = f"it sums the catch data of {', '.join(names)}, some in weight and some in numbers"
        raise InputError(f"{problem}; expected one unit", place)
    for fleet in fleets:
        if as_advice and not data_match_tac(model, fleet):
            problem = f"it advises a multiple of catch data, but those of {fleet.name} are {described(fleet.data)}"
            raise InputError(f"{problem}; expected {described(model.tac)}, as under `tac`", place)
