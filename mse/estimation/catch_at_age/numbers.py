"""The numbers within a scenario's quantities, as parameters of the recorded model.

This is the differentiable twin of `Quantity.evaluate`, which it leaves all given parts to.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.operations import write_curve
from mse.fitting.autodiff.expression import Expression, Value, exp_negative, join, settled, through_kernel, total
from mse.fitting.parameters import ANY_SIZE, NO_LIMITS, PROPORTION, Parameter, Range
from mse.fitting.recording import Recording, TapedParameter
from mse.observation.data import Series
from mse.population.curves import LOG_STEPS
from mse.population.model import Model
from mse.population.quantity import (
    AGE,
    YEAR,
    Changed,
    Curve,
    Deviations,
    LengthAndAge,
    Pieces,
    Quantity,
    Unchanged,
    along,
    as_field,
    changes,
    with_age_parts,
)

Group = tuple[int, int]
"""An area and a sex. The model is written in vectors over the ages of one group."""
ByGroup = dict[Group, Value]
When = Literal["always", "named", "asked"]
"""Estimated by default; once a pattern names it; or only by a key without ``*``. `estimate = true` always serves."""
SOFT_BOUNDS = "soft_bounds"
_SOFT_MARGIN = 1e-4
_KNOT = Range(math.exp(-12), math.exp(6))
_LOG_FACTOR = Range(-10.0, 10.0, 0.2, NO_LIMITS)
_CHANGE = re.compile(r"\.(blocks|deviations|\w*offset)\b")


@dataclass(frozen=True, eq=False)
class Needs:
    """A parameter is held at its start until one of these series is fitted to data in one of these years."""

    series: tuple[Series, ...]
    years: Bools


class Rule(NamedTuple):
    """How a quantity may be estimated."""

    range: Range
    """Of its plain numbers."""
    curves: When = "named"
    numbers: When = "named"
    informed_by: tuple[Series, ...] | None = None
    soft_bounds: float = 0.0
    is_costly: bool = False
    """Whether a number that is held stays off the tape."""


class Export(NamedTuple):
    """An entry of `Estimate.values`: given numbers, some of which are replaced by parameters."""

    given: Floats
    parameters: dict[int, TapedParameter]
    shape: tuple[int, ...] = ()


class _Place(NamedTuple):
    """Where a part of a quantity is read, and by what rule."""

    rule: Rule
    years: Bools
    """All those in which the part applies."""
    t: int
    group: Group
    lengths: Floats | None
    change: str = ""
    """As `Parameter.change`."""

    def within(self, limits: Range) -> "_Place":
        return self._replace(rule=self.rule._replace(range=limits))


def of_group(field: Floats, group: Group) -> Floats:
    """The last axis of a (1, area or 1, sex or 1, ...) array."""
    return field[0, group[0] % field.shape[1], group[1] % field.shape[2]]


def in_cell(field: Floats, t: int, group: Group) -> Floats:
    return of_group(field[:, t % field.shape[YEAR]], group)


def scalar_key(model: Model, leaf: Quantity) -> str:
    """A leaf that is one number is estimated itself; any other through a factor."""
    return leaf.key if not leaf.by_length and without_factor(model, leaf).size == 1 else f"{leaf.key}.times"


def without_factor(model: Model, leaf: Quantity) -> Floats:
    return leaf.evaluate({key: value for key, value in model.values.items() if key != f"{leaf.key}.times"})


class Numbers:
    def __init__(self, model: Model, recording: Recording) -> None:
        self.model = model
        self.recording = recording
        self.needs: dict[tuple[object, ...], tuple[int, Needs]] = {}
        """With the parameter's position, for each of its uses."""
        self.exports: dict[str, Export] = {}
        self.changes = np.zeros(len(model.axes.years), bool)
        """The years in which an estimated quantity may differ from the year before."""
        self._offered: dict[Quantity, Rule] = {}
        self._wanted: set[str] = set()
        self._names: dict[Quantity, set[str]] = {}
        self._epochs: dict[Quantity, list[int]] = {}
        """Of the offered quantities that hold a parameter."""
        self._known: dict[tuple[object, ...], Value] = {}
        self._softened: set[str] = set()

    def allow(self, quantity: Quantity | None, rule: Rule) -> None:
        """Offer a quantity's numbers as parameters. One that is wanted is so in every quantity that shares it."""
        if quantity is None:
            return
        for part in with_age_parts(quantity):
            self._offered[part] = rule
            self._wanted.update(self._asked_for(part, quantity.key, rule))
        for offered in [one for one in self._offered if one not in self._epochs and self._holds_parameter(one)]:
            own = self.changes_of(offered)
            self._epochs[offered], self.changes = np.cumsum(own).tolist(), self.changes | own

    def is_estimated(self, quantity: Quantity) -> bool:
        return quantity in self._epochs or quantity.age_part in self._epochs

    def stands_alone(self, quantity: Quantity, others: Iterable[Quantity]) -> bool:
        """Whether it has no yearly deviations, and shares no number with the others."""
        taken = {one.key for one in self.model.deviations}.union(*map(self._all_names, others))
        return taken.isdisjoint(self._all_names(quantity))

    def at(self, quantity: Quantity, t: int, group: Group = (0, 0), lengths: Floats | None = None) -> Value:
        """By age, or at `lengths` for a curve of length; of size 1 where it is the same for all."""
        if quantity not in self._epochs:
            return self._given(quantity, t, group, lengths)
        key = (quantity, self._epochs[quantity][t], group, None if lengths is None else lengths.tobytes())
        if key not in self._known:
            place = _Place(self._offered[quantity], np.ones_like(self.changes), t, group, lengths)
            self._known[key] = settled(self._value(quantity, place))
        return self._known[key]

    def changes_of(self, quantity: Quantity) -> Bools:
        """The years in which a quantity may differ from the year before, whatever its parameters."""
        values, parts = self.model.values, self._parts(quantity)
        fields: list[Floats] = [as_field(values.get(f"{quantity.key}.times", np.ones(1)))]
        found = np.zeros_like(self.changes) | (isinstance(quantity, Curve) and quantity.of == "year")
        if isinstance(quantity, Deviations):
            found |= quantity.years
            fields.append(along(YEAR, quantity.years))
        elif isinstance(quantity, Pieces) and parts:
            fields.append(along(quantity.axis, quantity.choice))
        elif not parts:
            fields.append(quantity.evaluate(values, along(AGE, 1.0)))
        for field in (field for field in fields if field.shape[YEAR] > 1):
            found[1:] |= changes(field)
        return np.any([found, *map(self.changes_of, parts)], axis=0)

    def _is_replaced(self, quantity: Quantity) -> bool:
        return np.ndim(self.model.values.get(quantity.key, 0.0)) == 5

    def _parts(self, quantity: Quantity) -> tuple[Quantity, ...]:
        if self._is_replaced(quantity):
            return ()
        match quantity:
            case Pieces():
                return quantity.pieces
            case Changed():
                return quantity.base, quantity.change
            case LengthAndAge():
                return (quantity.length,)
            case Curve():
                return tuple(quantity.varying.values())
        return ()

    def _own_names(self, quantity: Quantity) -> list[str]:
        """Those of the parameters that it could have, its parts aside."""
        if isinstance(quantity, Pieces | Changed | LengthAndAge | Unchanged) or self._is_replaced(quantity):
            return []
        if isinstance(quantity, Curve):
            return [name for name, _ in self._curve_parameters(quantity).values()]
        return [quantity.key if isinstance(quantity, Deviations) else scalar_key(self.model, quantity)]

    def _all_names(self, quantity: Quantity) -> set[str]:
        if quantity not in self._names:
            self._names[quantity] = set(self._own_names(quantity)).union(*map(self._all_names, self._parts(quantity)))
        return self._names[quantity]

    def _holds_parameter(self, quantity: Quantity) -> bool:
        return not self._wanted.isdisjoint(self._all_names(quantity))

    def _asked_for(self, quantity: Quantity, key: str, rule: Rule) -> Iterator[str]:
        entries, when = self.recording.declarations, rule.numbers
        if isinstance(quantity, Curve):
            when, rule = rule.curves, rule._replace(numbers=rule.curves)
        if isinstance(quantity, Changed) or (isinstance(quantity, Curve) and not quantity.is_simple):
            rule = rule._replace(is_costly=True)
        for name in self._own_names(quantity):
            sets_scale = ".height." in f"{name}." and not name.endswith("_offset")
            is_usual = isinstance(quantity, Deviations) or (when == "always" and not sets_scale)
            reach = name.partition(".height")[0] + ".height" if sets_scale else key
            if rule.is_costly and entries.leaves_as_given(name):
                continue
            if is_usual or entries.holds(name) or entries.asks_for(name, reach, when != "asked"):
                yield name
        for part in self._parts(quantity):
            yield from self._asked_for(part, key, rule)

    def _curve_parameters(self, curve: Curve) -> dict[int, tuple[str, float]]:
        """Names and values by position. Of knots, those at zero and the one that sets the scale are not parameters."""
        given = curve.current(self.model.values)[0]
        if curve.form.parameters:
            plain = [i for i in range(given.size) if i not in curve.varying and i not in curve.left_out]
            return {i: (f"{curve.key}.{curve.form.parameters[i]}", given[i]) for i in plain}
        fixed = curve.fixed_knot
        if fixed is None and ".selectivity" in curve.key:
            fixed = int(given.argmax())
        free = [i for i in range(given.size) if i != fixed and given[i] > 0]
        if curve.form.code == LOG_STEPS:  # the first sets only the scale
            free = [i for i in range(1, given.size) if i not in curve.varying]
        return {i: (f"{curve.key}.values[{curve.knots[i]:g}]", given[i]) for i in free}

    def _value(self, quantity: Quantity, place: _Place) -> Value:
        t, group, lengths = place.t, place.group, place.lengths
        if not self._holds_parameter(quantity):
            return self._given(quantity, t, group, lengths)
        match quantity:
            case Pieces():
                value = self._chosen(quantity, place)
            case Changed():
                value = self._changed(quantity, place)
            case LengthAndAge():
                value = self._value(quantity.length, place)
            case Curve():
                value = self._curve(quantity, place)
            case Deviations():
                value = self._deviations(quantity, place)
            case _ if quantity.key in self._wanted:
                value = self._number(quantity.key, without_factor(self.model, quantity).item(), place)
            case _:
                place = place.within(ANY_SIZE if place.rule.range == ANY_SIZE else Range(1e-3, 1e3))
                return self._number(f"{quantity.key}.times", 1.0, place) * self._given(quantity, t, group, lengths)
        return value * in_cell(as_field(self.model.values.get(f"{quantity.key}.times", np.ones(1))), t, group)

    def _chosen(self, quantity: Pieces, place: _Place) -> Value:
        choice, parts = in_cell(along(quantity.axis, quantity.choice), place.t, place.group), []
        for i in np.unique(choice).astype(int).tolist():
            own = place._replace(years=place.years & (quantity.choice == i)) if quantity.axis == YEAR else place
            parts.append(self._value(quantity.pieces[i], own) * (choice == i).astype(float))
        return total(parts)

    def _changed(self, quantity: Changed, place: _Place) -> Value:
        base = self._value(quantity.base, place)
        place = place._replace(change=["", *_CHANGE.findall(quantity.change.key)][-1])
        if quantity.multiplies:
            return base * exp_negative(-self._value(quantity.change, place.within(_LOG_FACTOR)))
        lower, upper, unit, _ = place.rule.range
        step = unit or 0.2 * float(np.abs(self._given(quantity.base, 0, (0, 0), None)).max()) or 1.0
        width = min(upper - lower, 1e3 * step)
        return base + self._value(quantity.change, place.within(Range(-width, width, step, NO_LIMITS)))

    def _deviations(self, quantity: Deviations, place: _Place) -> Value:
        axes, key = self.model.axes, quantity.key
        export = self.exports.setdefault(f"{key}.values", Export(np.zeros(axes.years.size), {}, (axes.years.size,)))
        limits = Range(-15 * quantity.sd, 15 * quantity.sd, min(quantity.sd, place.rule.range.unit or 1.0), NO_LIMITS)
        counted = [t for t in range(0 if quantity.is_walk else place.t, place.t + 1) if quantity.years[t]]
        found: Value = np.zeros(1)
        for t in counted:
            if t not in export.parameters:
                default = Parameter(f"{key}[{axes.years[t]}]", 0.0, limits, guessed=True, change=place.change)
                export.parameters[t] = self.recording.parameter(default)
                self.recording.penalty(key).add(export.parameters[t].value, np.array([quantity.sd**2]), target=0.0)
            found = settled(found + export.parameters[t].value)
        return found

    def _curve(self, curve: Curve, place: _Place) -> Value:
        x = (curve.x if place.lengths is None or not curve.by_length else place.lengths) - curve.offset
        given, found = curve.current(self.model.values)[0], dict[int, TapedParameter]()
        for i, (name, value) in self._curve_parameters(curve).items():
            if name in self._wanted:
                found[i] = self._parameter(name, value, place.within(_curve_range(curve, i, x)))
                if curve.form.parameters:
                    self.exports[name] = Export(np.zeros(1), {0: found[i]})
        if not curve.form.parameters:
            self.exports[f"{curve.key}.values"] = Export(given, found, given.shape)
        vector: list[Value] = [found[i].value if i in found else given[i : i + 1] for i in range(given.size)]
        for i, varying in curve.varying.items():
            vector[i] = self._value(varying, place.within(_curve_range(curve, i, x)))
        parameters = join(vector)
        if not isinstance(parameters, Expression):
            parameters = Expression.of(self.recording.tape, self.recording.tape.constant(parameters))
        sizes = [curve.form.code, parameters.size, curve.knots.size]
        values = through_kernel(write_curve, parameters, parameters.tape.constant(np.r_[sizes, x, curve.knots]), x.size)
        return (values[place.t : place.t + 1] if curve.of == "year" else values) * curve.times

    def _number(self, name: str, value: float, place: _Place) -> Value:
        parameter = self._parameter(name, value, place)
        self.exports[name] = Export(np.zeros(1), {0: parameter})
        return parameter.value

    def _parameter(self, name: str, value: float, place: _Place) -> TapedParameter:
        rule = place.rule
        parameter = self.recording.parameter(Parameter(name, value, rule.range, may_be_zero=True, change=place.change))
        if rule.informed_by is not None:
            use = (name, rule.informed_by, place.years.tobytes())
            self.needs.setdefault(use, (parameter.position, Needs(rule.informed_by, place.years)))
        if (
            rule.soft_bounds
            and parameter.bounds_are_set
            and parameter.estimated
            and parameter.name not in self._softened
        ):
            self._softened.add(parameter.name)
            margin = _SOFT_MARGIN / (parameter.range.upper - parameter.range.lower + 2 * _SOFT_MARGIN)
            self.recording.add_beta(SOFT_BOUNDS, parameter, parameter.value, (1 + rule.soft_bounds,) * 2, margin)
        return parameter

    def _given(self, quantity: Quantity, t: int, group: Group, lengths: Floats | None) -> Floats:
        if quantity.by_length:
            return in_cell(quantity.evaluate(self.model.values, along(AGE, lengths)), t, group)
        return in_cell(self.model.evaluate(quantity), t, group)


def _curve_range(curve: Curve, position: int, x: Floats) -> Range:
    """Default bounds, from the span of the ages or lengths at which a curve is read."""
    if not curve.form.parameters:
        return Range(-15.0, 15.0, 0.5, NO_LIMITS) if curve.form.code == LOG_STEPS else _KNOT
    name, span = curve.form.parameters[position], max(float(np.ptp(x)), 1.0)
    if name == "floor":
        return PROPORTION
    if name in ("a", "b"):
        return ANY_SIZE if name == "a" else Range(-10.0, 10.0, 0.2, NO_LIMITS)
    if name == "height":
        return Range(1e-3, 1e3)
    if name.endswith("_logit"):
        return Range(-15.0, 15.0, 1.0, NO_LIMITS)
    if name.endswith("_log"):
        return Range(2 * math.log(0.25 * span / x.size), 2 * math.log(100 * span), 1.0, NO_LIMITS)
    if name.endswith("slope"):
        return Range(0.1 / span, 20 * x.size / span)
    if name in curve.form.positive:
        return Range(0.25 * span / x.size, 10 * span + x.max())
    return Range(x.min() - span, x.max() + span, span / min(x.size, 20), NO_LIMITS)
