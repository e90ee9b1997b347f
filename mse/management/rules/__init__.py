"""Harvest control rules. To add one, write a class in this package and give it a row in `RULES`.

A rule's fields are its scenario keys.
"""

from collections.abc import Mapping
from typing import Any

from mse.base.errors import InputError, unknown
from mse.base.section import validate
from mse.estimation.user_code import language_of
from mse.management.rules.base import RampRule, Rule
from mse.management.rules.category_3 import Category3, Chr, LengthIndicator, Rb, Rfb
from mse.management.rules.from_data import Averaged, FromData, IndexRatio, IndexSlope, IndexTarget, PiecewiseLinear
from mse.management.rules.from_spr import SprTarget
from mse.management.rules.from_status import (
    ConstantCatch,
    ConstantF,
    Escapement,
    FortyTen,
    HockeyStick,
    Ices,
    NoFishing,
    NoTac,
    SixtyForty,
    ThreeZone,
    Tier3,
)
from mse.management.rules.own_code import PythonRule

__all__ = [
    "RULES",
    "Averaged",
    "Category3",
    "FromData",
    "LengthIndicator",
    "RampRule",
    "Rule",
    "SprTarget",
    "read_rule",
]

RULES: dict[str, type[Rule]] = {
    "no_fishing": NoFishing,
    "no_tac": NoTac,
    "constant_catch": ConstantCatch,
    "constant_f": ConstantF,
    "hockey_stick": HockeyStick,
    "three_zone": ThreeZone,
    "ices": Ices,
    "tier_3": Tier3,
    "forty_ten": FortyTen,
    "sixty_forty": SixtyForty,
    "escapement": Escapement,
    "piecewise_linear": PiecewiseLinear,
    "index_ratio": IndexRatio,
    "index_target": IndexTarget,
    "index_slope": IndexSlope,
    "spr_target": SprTarget,
    "rfb": Rfb,
    "rb": Rb,
    "chr": Chr,
    "python": PythonRule,
    "r": PythonRule,
}


def rule_table(given: Any) -> Any:
    """The table that a rule's bare name, ``file.py:function`` or ``file.R:function`` stands for."""
    if isinstance(given, str):
        is_code = ":" in given or given.startswith("<python>") or given.lower().endswith((".py", ".r"))
        given = {"type": language_of(given), "function": given} if is_code else {"type": given}
    return given


def read_rule(given: Any, place: str) -> Rule:
    given = rule_table(given)
    if not isinstance(given, Mapping) or "type" not in given:
        raise InputError(f"found {given!r:.60}, expected a table whose `type` is one of: {', '.join(RULES)}", place)
    if not isinstance(given["type"], str) or given["type"] not in RULES:
        raise InputError(unknown("rule", given["type"], RULES), f"{place}.type")
    return validate(RULES[given["type"]], given, place)
