"""The scenario's quantities by year and age, each as a known part and an estimated part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Bools, Floats, Ints
from mse.estimation.state_space.formulas import Formulas
from mse.estimation.state_space.joint import Joint
from mse.estimation.state_space.settings import StateSpaceSettings
from mse.estimation.state_space.slots import UNBOUNDED, Slots, guess
from mse.fitting.parameters import Parameter
from mse.observation.data import Amounts, AmountsAtAge
from mse.population.curves import FREE
from mse.population.model import Model
from mse.population.parts import FWalk
from mse.population.quantity import AGE, Curve, Number, Pieces, Quantity, along

LOG_ZERO = -1000.0
_UNIT = 0.25
"""A long step in a correlation or a power."""
SD_BOUNDS = (0.01, 20.0)
SD_START = float(np.exp(-0.35))
SMALLEST_SD = 0.01
"""What an sd of 0, as of exact catch, is fitted with."""


class Field(NamedTuple):
    """On the log scale: `known` plus the value of `slot`. Both are (year, age)."""

    known: Floats
    slot: Ints

    def formulas(self, joint: Joint) -> Formulas:
        """Its log, by age."""
        return joint.given(self.known) + joint.estimated(self.slot)

    def at(self, slots: Floats, years: int) -> Floats:
        """Its values (replicate, year, age) on the natural scale, from slots (replicate, slot)."""
        slot = self.slot[:years]
        slot = slot[:1] if (slot == slot[:1]).all() else slot
        return np.exp(self.known[:years]) * np.exp(slots[:, slot])


def log(values: Floats) -> Floats:
    return np.log(values, out=np.full(values.shape, LOG_ZERO), where=values > 0)


def check_positive(sd: Field, used: Any, key: str) -> Field:
    """An sd that must be above 0 in the years and ages `used`. Elsewhere a 0 becomes 1, to keep the terms finite."""
    if (sd.known[used] == LOG_ZERO).any():
        raise InputError("found an sd of 0 in a table, but the state-space estimator needs one above 0", key)
    return Field(np.where(sd.known > LOG_ZERO, sd.known, 0.0), sd.slot)


class Fields:
    """Declares the parameters within quantities. `units` gathers the values that set every estimated part to 1."""

    def __init__(self, model: Model, settings: StateSpaceSettings) -> None:
        self.model = model
        self.slots = Slots(settings.parameters, settings.shared)
        self.joint = Joint(len(model.axes.years))
        self.shape = len(model.axes.years), len(model.axes.ages)
        self.units: dict[str, Floats] = {}
        self._groups = dict(settings.age_groups)
        self._groupable: list[str] = []

    def parameter(self, default: Parameter, in_scenario: bool = False) -> Formulas:
        """Declare one parameter. Returns it on the search scale."""
        position = self.slots.add(default, in_scenario)
        return self.joint.estimated(self.slots.of_parameters[position])

    def start(self, name: str, given: float, default: Parameter) -> float:
        """The scenario's value. A search cannot start at 0, but a 0 that is held stays as small as it can be."""
        if given != 0:
            return given
        if not self.slots.declarations.holds(name):
            return default.start
        return SMALLEST_SD if default.range[:2] == SD_BOUNDS else 1e-30

    def grid(self, values: Floats) -> Floats:
        """(year, age), from a field of the one replicate."""
        return np.broadcast_to(values[0, :, 0, 0], self.shape)

    def given(self, quantity: Quantity) -> Floats:
        return self.grid(self.model.evaluate(quantity))

    def check_groups(self) -> None:
        for key in self._groups.keys() - self._groupable:
            raise InputError(unknown("key", key, self._groupable), "age_groups")

    def factors(self, quantity: Quantity, default: Parameter, only_named: bool = False) -> Ints:
        """Slots for a quantity: each number in it is a parameter, and each table or curve has a factor `.times`."""
        slot = np.zeros(self.shape, int)
        for leaf, where in self._leaves(quantity):
            plain = isinstance(leaf, Number) and np.ndim(self.model.values.get(leaf.key, 0)) < 2
            key = leaf.key if plain else f"{leaf.key}.times"
            if only_named and not self.slots.declarations.asks_for(key):
                continue
            given = self.model.values.get(key, leaf.value if plain and isinstance(leaf, Number) else 1.0)
            if np.size(given) > 1:
                raise InputError("found a factor that differs by year or age, which cannot be estimated", key)
            start = self.start(key, float(np.ravel(given)[0]), default)
            position = self.slots.add(_like(default, key, start, plain), in_scenario=True)
            slot[where] = self.slots.of_parameters[position]
            self.units[key] = np.ones(1)
        return slot

    def scaled(self, quantity: Quantity, default: Parameter, groups: Sequence[Ints] = ()) -> Field:
        """A quantity with an estimated level. If it can differ by age, `groups` are the default groups of ages."""
        if groups:
            self._groupable.append(quantity.key)
        if groups and quantity.key in self._groups:
            slot = self._by_group(quantity, default, self._chosen_groups(quantity.key, np.concatenate(groups)))
        elif len(groups) > 1 and not (isinstance(quantity, Pieces) and quantity.axis == AGE):
            slot = self._by_group(quantity, default, groups)
        else:
            slot = self.factors(quantity, default)
        return Field(log(self.grid(quantity.evaluate({**self.model.values, **self.units}))), slot)

    def of_walk(self, walk: FWalk) -> Formulas:
        """The log sd of each group's steps. `age_groups` may list any age, but only a group's youngest counts."""
        key, firsts = walk.sd.key, walk.correlation.ages
        if key in self._groups:
            followers = np.setdiff1d(self.model.axes.ages, self.model.axes.ages[firsts])
            self._groups[key] = [[age for age in group if age not in followers] for group in self._groups[key]]
        return self.scaled(walk.sd, guess("", SD_START, SD_BOUNDS), [firsts]).formulas(self.joint)[firsts]

    def error(self, series: Amounts, by_default: bool, ages: Ints | None = None) -> Formulas:
        """The log of the sd of log catch or a log index, by age. Tables are held, unless the settings ask otherwise."""
        numbers = all(isinstance(leaf, Number) for leaf, _ in series.error.leaves())
        depends_on_units = series.variance_power is not None and series.error_is_cv
        default = guess("", SD_START, (1e-6, 1e9) if depends_on_units else SD_BOUNDS)
        groups = [] if ages is None else [ages]
        if (by_default and numbers) or (groups and series.error.key in self._groups):
            parts = [self.scaled(series.error, default, groups)]
        else:
            parts = [self._if_named(series.error, default)]
        parts.append(self._if_named(series.added_sd, guess("", 0.1, (1e-4, 10.0))))
        parts.append(self._if_named(series.added_variance, guess("", 0.01, (1e-8, 100.0))))
        if not any(part.slot.any() for part in parts):
            sd = self.grid(series.sd(self.model))
            return self.joint.given(np.log(np.where(sd > 0, sd, SMALLEST_SD)))
        if not series.error_is_cv and all((part.known == LOG_ZERO).all() for part in parts[1:]):
            known = np.where(parts[0].known > LOG_ZERO, parts[0].known, np.log(SMALLEST_SD))
            return Field(known, parts[0].slot).formulas(self.joint)
        given, added_sd, added_variance = (np.exp(part.formulas(self.joint)) for part in parts)
        if series.error_is_cv:
            given = np.log(1 + given**2 + 1e-15) ** 0.5
        variances = (given + added_sd) ** 2 + added_variance
        return np.log([variance + SMALLEST_SD**2 * (1e-14 - variance).is_positive() for variance in variances]) / 2

    def unlogged(
        self,
        quantity: Quantity,
        bounds: tuple[float, float],
        ages: Ints | None,
        one_more_group: bool,
        by_default: bool = True,
    ) -> Formulas:
        """A quantity that is searched on its own scale, at `ages` or else as one number. With `one_more_group`, ages
        that `age_groups` leaves out are estimated too."""
        key, given = quantity.key, self.given(quantity)[0]
        slot = np.zeros(len(given), int)
        groups = {key: np.arange(len(given))} if by_default or key in self.slots.declarations.entries else {}
        if ages is not None:
            self._groupable.append(key)
            if key in self._groups:
                chosen = self._chosen_groups(key, ages, one_more_group)
                groups = {f"{key}[{self.model.axes.ages[group[0]]}]": group for group in chosen}
        for name, group in groups.items():
            start = given[group if ages is None else np.intersect1d(group, ages)].mean()
            slot[group] = self.slots.of_parameters[self.slots.add(guess(name, start, bounds, unit=_UNIT))]
        known = np.where(slot > 0, 0.0, given)
        if groups:
            width = 1 if key in groups else len(given)
            self.slots.fields_by_key[key] = lambda slots: (known + _UNIT * slots[:, slot])[:, None, None, None, :width]
        by_age = self.joint.given(known[None]) + _UNIT * self.joint.estimated(slot[None])
        return by_age[:1] if ages is None else by_age[ages]

    def catch_scale(self, series: AmountsAtAge) -> Formulas:
        """The log of true over reported catch, by age, with a parameter for each scaled year and group of ages."""
        key, axes = series.scale.key, self.model.axes
        given = self.given(series.scale)
        slot = np.zeros(self.shape, int)
        groups = {"": series.ages}
        if len(series.scaled_years):
            self._groupable.append(key)
        if key in self._groups:
            groups = {f",{axes.ages[group[0]]}": group for group in self._chosen_groups(key, series.ages, False)}
        for t in series.scaled_years:
            for label, group in groups.items():
                default = guess(f"{key}[{axes.years[t]}{label}]", given[t, group].mean(), (0.01, 100.0))
                slot[t, group] = self.slots.of_parameters[self.slots.add(default)]
        scale = Field(np.where(slot > 0, 0.0, np.log(given)), slot)
        if slot.any():
            self.slots.fields_by_key[key] = lambda slots: scale.at(slots, len(slot))[:, :, None, None]
        return scale.formulas(self.joint)

    def selectivity(self, quantity: Quantity, estimated: bool) -> Ints:
        """Slots for the curves in a selectivity. Numbers and tables are held."""
        slot = np.zeros(self.shape, int)
        for leaf, where in self._leaves(quantity):
            if isinstance(leaf, Curve) and leaf.of != "year" and leaf.key not in self.model.values:
                slots = self._curve(leaf, estimated)
                if slots is not None:
                    slot[where] = np.broadcast_to(slots, self.shape)[where]
                    self.units[leaf.key] = np.full(1, leaf.times)
        return slot

    def _curve(self, leaf: Curve, estimated: bool) -> Ints | None:
        defaults = _curve_parameters(leaf, leaf.current(self.model.values)[0], estimated)
        if leaf.by_length or not leaf.is_simple:
            if any(self.slots.declarations.settled(default).estimated for default in defaults):
                found = "a curve of length" if leaf.by_length else "a form of curve"
                problem = f"found {found}, which the state-space estimator cannot estimate; give a plain curve of "
                raise InputError(problem + "age, or hold it with `estimate = false` under `parameters`", leaf.key)
            return None
        if not estimated and not any(self.slots.declarations.asks_for(default.name) for default in defaults):
            return None
        positions = [self.slots.add(default, in_scenario=bool(leaf.form.parameters)) for default in defaults]
        if not leaf.form.parameters:
            self.slots.positions_by_key[f"{leaf.key}.values"] = np.array(positions)
        are_logged = all(default.range.unit is None for default in defaults)
        if leaf.form.code == FREE and leaf.x[0] - leaf.offset >= leaf.knots[0] and are_logged:
            knot = np.interp(leaf.x - leaf.offset, leaf.knots, np.arange(len(positions)))
            if (knot % 1 == 0).all():  # each age has a parameter's value, so no curve need be computed
                return np.array(self.slots.of_parameters)[positions][knot.astype(int)]
        return self.slots.add_curve(leaf, positions)

    def _leaves(self, quantity: Quantity) -> list[tuple[Quantity, Bools]]:
        whole = [(quantity, np.ones((1,) * 5, bool))]
        found = whole if quantity.key in self.model.values else quantity.leaves()
        return [(leaf, self.grid(where).astype(bool)) for leaf, where in found]  # type: ignore[arg-type]

    def _if_named(self, quantity: Quantity, default: Parameter) -> Field:
        slot = self.factors(quantity, default, only_named=True)
        return Field(log(self.grid(quantity.evaluate({**self.model.values, **self.units}))), slot)

    def _chosen_groups(self, key: str, possible: Ints, one_more: bool = True) -> list[Ints]:
        ages = self.model.axes.ages
        listed = [age for group in self._groups[key] for age in group]
        for age in listed:
            if age not in ages[possible] or listed.count(age) > 1:
                expected = ", ".join(map(str, ages[possible]))
                raise InputError(f"found age {age}, expected each of {expected} at most once", f"age_groups.{key}")
        groups = [np.sort(group).astype(int) for group in self._groups[key]]
        if one_more:
            groups.append(np.setdiff1d(ages[possible], listed))
        return sorted((group - ages[0] for group in groups if len(group)), key=min)

    def _by_group(self, quantity: Quantity, default: Parameter, groups: Sequence[Ints]) -> Ints:
        """One parameter for each group, labelled by its youngest age. Other ages follow the nearest younger one."""
        own = self.grid(quantity.evaluate({k: v for k, v in self.model.values.items() if k != f"{quantity.key}.times"}))
        plain = bool((own == own[:1]).all())
        key = quantity.key if plain else f"{quantity.key}.times"
        index = np.full(self.shape[1], -1)
        for group in groups:
            name = f"{key}[{self.model.axes.ages[group[0]]}]"
            start = self.start(name, float(own[0, group].mean()), default) if plain else 1.0
            index[group] = self.slots.add(_like(default, name, start, plain))
        grouped = np.flatnonzero(index >= 0)
        index = index[grouped[np.maximum(np.searchsorted(grouped, np.arange(len(index)), side="right") - 1, 0)]]
        self.slots.positions_by_key[key] = along(AGE, index)[0].astype(int)
        self.units[key] = np.ones(1)
        return np.broadcast_to(np.array(self.slots.of_parameters)[index], self.shape)


def _like(default: Parameter, name: str, start: float, plain: bool) -> Parameter:
    """A number, or else a factor on a table, for which the default's bounds would mean nothing."""
    bounds = default.range[:2] if plain or default.range[:2] == UNBOUNDED else (0.01, 100.0)
    return guess(name, start, bounds, default.estimated)


def _curve_parameters(leaf: Curve, values: Floats, estimated: bool) -> list[Parameter]:
    if not leaf.form.parameters:
        anchor = int(values.argmax()) if leaf.fixed_knot is None else leaf.fixed_knot
        found = []
        for i, (knot, value) in enumerate(zip(leaf.knots, values, strict=True)):
            unit = None if value > 0 else 1.0
            is_held = i == anchor or not value > 0
            default = guess(f"{leaf.key}.values[{knot:g}]", value, (1e-6, 1e3), estimated and not is_held, unit)
            found.append(replace(default, exact_name_only=is_held))
        return found
    span = (-np.inf, np.inf) if leaf.by_length else (leaf.x[0] - leaf.offset - 5.0, 2.0 * leaf.x[-1] + 5)
    return [
        guess(f"{leaf.key}.{name}", value, (1e-3, 1e3), estimated)
        if name in leaf.form.positive
        else guess(f"{leaf.key}.{name}", value, (0.0, 1.0) if name == "floor" else span, estimated, unit=1.0)
        for name, value in zip(leaf.form.parameters, values, strict=True)
    ]
