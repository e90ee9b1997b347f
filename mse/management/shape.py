"""The curve of a rule, for plots."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mse.base.level import parse_level
from mse.base.types import Floats
from mse.management import rules

_NAMES = {
    "ssb": "SSB",
    "f": "F",
    "catch": "Catch",
    "harvest_rate": "Harvest rate",
    "tac_factor": "TAC / last TAC",
}


class Shape(NamedTuple):
    x: Floats
    y: Floats
    x_name: str
    y_name: str


def rule_shape(rule: Any, level: Callable[[str], float]) -> Shape | None:
    """`level` gives a reference point by name, or raises KeyError. None for a rule that has no curve of its own."""

    def value(given: float | str) -> float:
        factor, name = parse_level(given)
        return factor * (1.0 if name is None else level(name))

    try:
        return _shape(rules.read_rule(rule, "rule"), value)
    except KeyError:
        return None


def _grid(*marks: float) -> Floats:
    return np.union1d(np.linspace(0, 1.5 * max(marks), 151), [x for mark in marks for x in (mark * (1 - 1e-9), mark)])


def _shape(rule: rules.Rule, value: Callable[[float | str], float]) -> Shape | None:
    if isinstance(rule, rules.NoFishing | rules.ConstantCatch):
        x = _grid(value("ssb_msy"))
        return Shape(x, np.full(x.shape, value(getattr(rule, "catch", 0.0))), "SSB", "Catch")
    if isinstance(rule, rules.Ices) and rule.below_limit in ("constant", "floor", "zero"):
        x = _grid(value(rule.limit), value(rule.trigger))
        (f,), y_name = _resolved([rule.f], value, "F")
        return Shape(x, rule.model_copy(update={"f": f}).rate(x, value), "SSB", y_name)
    if isinstance(rule, rules.RampRule):
        ramp, (indicator, output) = rule.ramp(), rule.measures()
        x_name, y_name = (_NAMES.get(name, name.replace("_", " ").capitalize()) for name in (indicator, output))
        knots, x_name = _resolved(ramp.knots, value, x_name)
        values, y_name = _resolved(ramp.values, value, y_name)
        x = _grid(*knots) if max(knots) > 0 else _grid(value("ssb_msy"))
        return Shape(x, ramp._replace(knots=knots, values=values).at(x, float), x_name, y_name)
    if isinstance(rule, rules.FortyTen):
        x = _grid(value(rule.limit), value(rule.trigger))
        return Shape(x, rule.share(x, value), "SSB", f"Catch / catch at {_worded(str(rule.f))}")
    if isinstance(rule, rules.IndexTarget):
        return Shape(x := _grid(rule.target * 4 / 3), rule.factor(x), "Index", _NAMES["tac_factor"])
    if isinstance(rule, rules.IndexSlope):
        return Shape(x := np.linspace(-0.3, 0.3, 61), rule.factor(x), "Slope of log index", _NAMES["tac_factor"])
    if isinstance(rule, rules.IndexRatio):
        y_name = _NAMES["tac_factor"] if rule.reference_years is None else "TAC / reference catch"
        return Shape(x := _grid(4 / 3), rule.times * x, "Index ratio", y_name)
    return None


def _resolved(levels: Any, value: Callable[[float | str], float], axis: str) -> tuple[list[float], str]:
    """Levels as numbers; or as multiples of the one reference point that they name, if its value is not known."""
    try:
        return [value(level) for level in levels], axis
    except KeyError:
        parsed = [parse_level(level) for level in levels]
        if len(names := {name for factor, name in parsed if factor}) > 1:
            raise
        return [factor for factor, _ in parsed], f"{axis} / {_worded(str(names.pop()))}"


def _worded(level: str) -> str:
    """``f_spr40`` as F40%, and ``ssb_msy`` as SSBMSY."""
    return (
        re.sub(r"_spr([\d.]+)", r"\1%", level).replace("_spr", "%SPR").replace("_msy", "msy").replace("_", " ").upper()
    )
