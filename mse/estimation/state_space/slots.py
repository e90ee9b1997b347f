"""How the parameters reach the formulas and the scenario.

Formulas read *slots*. Slot 0 is zero, and each of the others holds a parameter on the search scale, or the log of one
value of a curve that parameters shape.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse.base.types import Floats, Ints
from mse.fitting.parameters import ANY_SIZE, NO_LIMITS, Declarations, Parameter, ParameterTable, Range
from mse.fitting.priors import Priors
from mse.fitting.settings import ParameterSettings
from mse.population.curves import curve, curves
from mse.population.quantity import Curve

UNBOUNDED = ANY_SIZE.lower, ANY_SIZE.upper


def guess(
    name: str, start: float, bounds: tuple[float, float] = UNBOUNDED, estimated: bool = True, unit: float | None = None
) -> Parameter:
    """A parameter whose start gives way to its bounds. Without a `unit` it is searched in logs."""
    return Parameter(name, start, Range(*bounds, unit, NO_LIMITS), estimated, guessed=True)


class _CurveSlots(NamedTuple):
    code: int
    x: Floats
    knots: Floats
    positions: Ints
    slots: slice


class Slots:
    def __init__(self, entries: Mapping[str, ParameterSettings], shared: Sequence[Sequence[str]] = ()) -> None:
        self.declarations = Declarations(entries, shared=shared)
        self.count = 1
        self.of_parameters: list[int] = []
        self.positions_by_key: dict[str, Ints] = {}
        """For each scenario key that the fit sets, the parameters that make up its value."""
        self.fields_by_key: dict[str, Callable[[Floats], Floats]] = {}
        """For the keys that it sets only in part: their fields, from the slots (replicate, slot)."""
        self._curves: list[_CurveSlots] = []

    def add(self, default: Parameter, in_scenario: bool = False) -> int:
        """Returns the parameter's position. `in_scenario` says that its name is a scenario key."""
        found = self.declarations.add(default)
        position = found.position
        if position == len(self.of_parameters):
            self.of_parameters.append(self.count)
            self.count += 1
        if in_scenario:
            self.positions_by_key[default.name] = np.array(position)
        return position

    def add_curve(self, given: Curve, positions: list[int]) -> Ints:
        """Returns its slots, by age."""
        first = self.count
        self.count += len(given.x)
        x = np.asarray(given.x - given.offset, float)
        self._curves.append(_CurveSlots(given.form.code, x, given.knots, np.array(positions), slice(first, self.count)))
        return np.arange(first, self.count)

    @cached_property
    def table(self) -> ParameterTable:
        """Once all parameters have been added."""
        self.declarations.check()
        return ParameterTable(self.declarations.parameters.values())

    @cached_property
    def priors(self) -> Priors:
        return Priors(self.table)

    @cached_property
    def _placement(self) -> Floats:
        return np.eye(self.count)[self.of_parameters]

    def scenario_values(self, theta: Floats) -> dict[str, Floats]:
        """By scenario key, from (replicate, parameter) on the search scale."""
        own = self.table.own(theta)
        found = {key: np.ascontiguousarray(own[:, positions]) for key, positions in self.positions_by_key.items()}
        return found | {key: field(self.values(theta)) for key, field in self.fields_by_key.items()}

    def values(self, theta: Floats) -> Floats:
        """(replicate, slot), from the same."""
        values = np.zeros((len(theta), self.count))
        values[:, self.of_parameters] = theta
        for code, x, knots, positions, slots in self._curves:
            found = curves(code, x[None, None], knots, np.ascontiguousarray(self.table.own(theta)[:, positions]))
            values[:, slots] = np.log(np.maximum(found[:, 0], 1e-300))
        return values

    def values_and_slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        """For one set of parameters, the slots and their derivatives (parameter, slot)."""
        values = theta @ self._placement
        slopes = self._placement.copy()
        for code, x, knots, positions, slots in self._curves:
            found = np.empty(len(x))
            by_own = np.empty((len(x), len(positions)))
            curve(code, x, knots, self.table.own(theta)[positions], found, by_own)
            found = np.maximum(found, 1e-300)
            values[slots] = np.log(found)
            slopes[positions, slots] = by_own.T / found * self.table.slopes(theta)[positions, None]
        return values, slopes
