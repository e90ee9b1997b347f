"""A scenario's quantities as values in the recorded model, with parameters in place of the numbers that are estimated.

This is the differentiable twin of `Quantity.evaluate` and `schedule.Averager`, which it leaves all given parts to.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mse.base.types import Bools, Floats
from mse.estimation.catch_at_age.operations import write_curve
from mse.fitting.autodiff.expression import (
    Expression,
    Value,
    join,
    settled,
    through_kernel,
    total,
    transform,
)
from mse.fitting.parameters import ANY_SIZE, NO_LIMITS, PROPORTION, Parameter, Range
from mse.fitting.recording import Recording, TapedParameter
from mse.observation.data import Series
from mse.population.lengths import has_spread
from mse.population.model import Model
from mse.population.quantity import AGE, YEAR, Curve, Quantity, along, as_field
from mse.population.schedule import Averager

Group = tuple[int, int]
"""An area and a sex. The model is written in vectors over the ages of one group."""
ByGroup = dict[Group, Value]
_KNOT = Range(math.exp(-12), math.exp(6))
When = Literal["always", "named", "asked"]
"""Estimated by default; once a pattern names it; or only by a key without ``*``. `estimate = true` always serves."""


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


class Export(NamedTuple):
    """An entry of `Estimate.values`: given numbers, some of which are replaced by parameters."""

    given: Floats
    parameters: dict[int, TapedParameter]
    shape: tuple[int, ...] = ()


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


class Quantities:
    def __init__(self, model: Model, recording: Recording) -> None:
        self.model = model
        self.recording = recording
        self.needs: dict[str, tuple[int, Needs]] = {}
        """With the parameter's position, by the name of each of its uses."""
        self.exports: dict[str, Export] = {}
        self.changes = np.zeros(len(model.axes.years), bool)
        """The years in which an estimated quantity may differ from the year before."""
        self._rules: dict[Quantity, Rule] = {}
        self._epochs: dict[Quantity, list[int]] = {}
        self._known: dict[tuple[object, ...], Value] = {}
        self._leaves: dict[Quantity, list[tuple[Quantity, Bools, set[str]]]] = {}

    def allow(self, quantity: Quantity | None, rule: Rule) -> None:
        """Offer a quantity's numbers as parameters."""
        if quantity is None or np.ndim(self.model.values.get(quantity.key, 0.0)) == 5:
            return
        leaves = [(leaf, where, set(self._wanted(quantity, leaf, rule))) for leaf, where in quantity.leaves()]
        if any(names for _, _, names in leaves):
            self._rules[quantity], self._leaves[quantity] = rule, leaves
            changes = self._changes(quantity)
            self._epochs[quantity], self.changes = np.cumsum(changes).tolist(), self.changes | changes

    def _changes(self, quantity: Quantity) -> Bools:
        """The years in which a quantity may differ from the year before, whatever its parameters."""
        changes, values = np.zeros_like(self.changes), self.model.values
        fields: list[Floats] = [as_field(values.get(f"{quantity.key}.times", np.ones(1)))]
        for leaf, where in quantity.leaves():
            changes |= isinstance(leaf, Curve) and leaf.of == "year"
            fields += [where, leaf.evaluate(values, along(AGE, 1.0))]  # type: ignore[list-item]
            fields.append(as_field(values.get(f"{leaf.key}.times", np.ones(1))))
        for field in fields:
            if field.shape[YEAR] > 1:
                changes[1:] |= (field[:, 1:] != field[:, :-1]).any(axis=(0, 2, 3, 4))
        return changes

    def is_estimated(self, quantity: Quantity) -> bool:
        return quantity in self._rules

    def at(self, quantity: Quantity, t: int, group: Group = (0, 0), lengths: Floats | None = None) -> Value:
        """By age, or at `lengths` for a curve of length; of size 1 where it is the same for all."""
        if quantity not in self._rules:
            return self._given(quantity, t, group, lengths)
        key = (quantity, self._epochs[quantity][t], group, None if lengths is None else lengths.tobytes())
        if key not in self._known:
            self._known[key] = self._from_leaves(quantity, t, group, lengths)
        return self._known[key]

    def _from_leaves(self, quantity: Quantity, t: int, group: Group, lengths: Floats | None) -> Value:
        parts = []
        for leaf, where, names in self._leaves[quantity]:
            applies = in_cell(where, t, group)  # type: ignore[arg-type]
            if applies.any() and names:
                value = self._estimated(self._rules[quantity], leaf, where, names, t, group, lengths)
                parts.append(value * applies.astype(float))
            elif applies.any():
                parts.append(self._given(leaf, t, group, lengths) * applies)
        is_leaf = self._leaves[quantity][0][0] is quantity
        return settled(total(parts) * (1.0 if is_leaf else self._factor(quantity, t, group)))

    def split(self, mean: Averager, *quantities: Quantity) -> dict[Group, tuple[Value, Value | None]]:
        """As `Averager.split`, for each group that the gear reaches."""
        axes, found = self.model.axes, {}
        given_ages, given_bins = mean.split(*(q for q in quantities if q not in self._rules))
        for group in self.groups(mean):
            by_age: Value = of_group(given_ages, group) * np.ones(len(axes.ages))
            by_bin: Value | None = None if given_bins is None else of_group(given_bins, group)
            for quantity in filter(self.is_estimated, quantities):
                if quantity.by_length and has_spread(self.model):
                    factor = self.at(quantity, mean.t, group, axes.length_midpoints)
                    by_bin = factor * (np.ones(len(axes.length_midpoints)) if by_bin is None else by_bin)
                else:
                    lengths = of_group(mean.length, group) if quantity.by_length else None
                    by_age = by_age * self.at(quantity, mean.t, group, lengths)
            found[group] = by_age, by_bin
        return found

    def mean(self, mean: Averager, *quantities: Quantity) -> ByGroup:
        """As `Averager.mean`."""
        if not any(map(self.is_estimated, quantities)):
            given = mean.mean(*quantities)
            return {group: of_group(given, group) for group in self.groups(mean)}
        return {
            group: by_age if by_bin is None else by_age * transform(self.key(mean, group), by_bin)
            for group, (by_age, by_bin) in self.split(mean, *quantities).items()
        }

    def key(self, mean: Averager, group: Group) -> Floats:
        """The age-length key (age, bin)."""
        key = of_group(mean.key, group)
        return np.broadcast_to(key, (len(self.model.axes.ages), key.shape[-1]))

    def groups(self, mean: Averager) -> list[Group]:
        areas, sexes, _ = self.model.axes.shape
        return [(a, s) for a in range(areas) if mean.gear is None or mean.gear.areas[a] for s in range(sexes)]

    def _wanted(self, quantity: Quantity, leaf: Quantity, rule: Rule) -> Iterator[str]:
        if isinstance(leaf, Curve):
            names, when = [name for name, _ in self._curve_parameters(leaf).values()], rule.curves
        else:
            names, when = [scalar_key(self.model, leaf)], rule.numbers
        entries = self.recording.declarations
        for name in names:
            if when == "always" or entries.holds(name) or entries.asks_for(name, quantity.key, when == "named"):
                yield name

    def _curve_parameters(self, curve: Curve) -> dict[int, tuple[str, float]]:
        """Names and values by position. Of knots, those at zero and the one that sets the scale are not parameters."""
        given = curve.current(self.model.values)[0]
        if curve.form.parameters:
            return {i: (f"{curve.key}.{name}", given[i]) for i, name in enumerate(curve.form.parameters)}
        fixed = curve.fixed_knot
        if fixed is None and ".selectivity" in curve.key:
            fixed = int(given.argmax())
        free = [i for i in range(given.size) if i != fixed and given[i] > 0]
        return {i: (f"{curve.key}.values[{curve.knots[i]:g}]", given[i]) for i in free}

    def _estimated(
        self, rule: Rule, leaf: Quantity, where: Bools, names: set[str], t: int, group: Group, lengths: Floats | None
    ) -> Value:
        years = np.broadcast_to(where.any(axis=(0, 2, 3, 4)), self.changes.shape)
        needs = None if rule.informed_by is None else Needs(rule.informed_by, years)
        if isinstance(leaf, Curve):
            x = leaf.x if lengths is None or not leaf.by_length else lengths
            value: Value = _curve_at(leaf, x, self._vector(leaf, names, x, needs))
            value = value[t : t + 1] if leaf.of == "year" else value
            return value * (leaf.times * self._factor(leaf, t, group))
        (name,) = names
        if name == leaf.key:
            parameter = self._parameter(name, without_factor(self.model, leaf).item(), rule.range, needs)
            self.exports[name] = Export(np.zeros(1), {0: parameter})
            return parameter.value * self._factor(leaf, t, group)
        parameter = self._parameter(name, 1.0, Range(1e-3, 1e3) if rule.range != ANY_SIZE else ANY_SIZE, needs)
        self.exports[name] = Export(np.zeros(1), {0: parameter})
        return parameter.value * self._given(leaf, t, group, lengths)

    def _vector(self, curve: Curve, names: set[str], x: Floats, needs: Needs | None) -> Expression:
        """A curve's parameters, estimated and given."""
        given, found = curve.current(self.model.values)[0], {}
        for i, (name, value) in self._curve_parameters(curve).items():
            if name in names:
                found[i] = self._parameter(name, value, _curve_range(curve, i, x - curve.offset), needs)
                if curve.form.parameters:
                    self.exports[name] = Export(np.zeros(1), {0: found[i]})
        if not curve.form.parameters:
            self.exports[f"{curve.key}.values"] = Export(given, found, given.shape)
        return join([found[i].value if i in found else given[i : i + 1] for i in range(given.size)])  # type: ignore[return-value]

    def _parameter(self, name: str, value: float, limits: Range, needs: Needs | None) -> TapedParameter:
        parameter = self.recording.parameter(Parameter(name, value, limits, may_be_zero=True))
        if needs is not None:
            self.needs.setdefault(name, (parameter.position, needs))
        return parameter

    def _given(self, quantity: Quantity, t: int, group: Group, lengths: Floats | None) -> Floats:
        if quantity.by_length:
            return in_cell(quantity.evaluate(self.model.values, along(AGE, lengths)), t, group)
        return in_cell(self.model.evaluate(quantity), t, group)

    def _factor(self, quantity: Quantity, t: int, group: Group) -> Floats:
        return in_cell(as_field(self.model.values.get(f"{quantity.key}.times", np.ones(1))), t, group)


def _curve_at(curve: Curve, x: Floats, parameters: Expression) -> Expression:
    sizes = [curve.form.code, parameters.size, curve.knots.size]
    given = parameters.tape.constant(np.concatenate([sizes, x - curve.offset, curve.knots]))
    return through_kernel(write_curve, parameters, given, x.size)


def _curve_range(curve: Curve, position: int, x: Floats) -> Range:
    """Default bounds, from the span of the ages or lengths at which a curve is read."""
    if not curve.form.parameters:
        return _KNOT
    name, span = curve.form.parameters[position], max(float(np.ptp(x)), 1.0)
    if name == "floor":
        return PROPORTION
    if name in ("a", "b"):
        return ANY_SIZE if name == "a" else Range(-10.0, 10.0, 0.2, NO_LIMITS)
    if name.endswith("slope"):
        return Range(0.1 / span, 20 * x.size / span)
    if name in curve.form.positive:
        return Range(0.25 * span / x.size, 10 * span + x.max())
    return Range(x.min() - span, x.max() + span, span / min(x.size, 20), NO_LIMITS)
