"""Quantities: whatever a scenario gives as a number, a list, a table, a curve or pieces of these.

A quantity evaluates to a *field*: a float array over (replicate, year, area, sex, age) in which any axis may have
length 1. For a curve of length the last axis holds lengths instead. The year axis spans history and future.

Every quantity knows its scenario key, and `Values` replace what the scenario gave, by key:

=================  =====================  ==========================================
key                array                  effect
=================  =====================  ==========================================
a number's key     (replicate,)           that number, also a parameter of a curve
``<curve>.values`` (replicate, knot)      the values at the knots, or `Deviations` by year
any key            field                  the whole quantity
``<key>.times``    (replicate,) or field  multiplies the quantity
=================  =====================  ==========================================

A quantity that differs between seasons is one quantity for each: see `BySeason`.

Draws from a distribution, estimates and changes in the future all reach the model this way.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from mse.base.types import Bools, Floats, Ints
from mse.population.curves import FREE, Form, curves

REPLICATE, YEAR, AREA, SEX, AGE = range(5)
Values = Mapping[str, Floats]


def along(axis: int, values: object) -> Floats:
    """A field that varies along one axis."""
    return np.asarray(values, dtype=float).reshape([-1 if i == axis else 1 for i in range(5)])


def as_field(values: Floats) -> Floats:
    """A field from a field, or from one number for each replicate."""
    return values if np.ndim(values) == 5 else along(REPLICATE, values)


def changes(values: Floats) -> Bools:
    """For each year of a field but the first, whether it differs from the year before."""
    return np.asarray((values[:, 1:] != values[:, :-1]).any(axis=(REPLICATE, AREA, SEX, AGE)))


def in_year(values: Floats, t: int) -> Floats:
    """Year t of a field, counted from the first of history: (replicate, area, sex, age)."""
    return values[:, t if values.shape[YEAR] > 1 else 0]


@dataclass(frozen=True, eq=False)
class Quantity:
    key: str

    @property
    def by_length(self) -> bool:
        return False

    @property
    def age_part(self) -> "Quantity | None":
        """Of a quantity of length, a factor by age that its own field leaves out: see `LengthAndAge`."""
        return None

    def evaluate(self, values: Values, lengths: Floats | None = None) -> Floats:
        """The field. A curve of length needs the `lengths` to be read at, themselves a field."""
        result = as_field(values[self.key]) if self.key in values else self._given(values, lengths)
        factor = values.get(f"{self.key}.times")
        return result if factor is None else result * as_field(factor)

    def leaves(self) -> Iterator[tuple["Quantity", Bools]]:
        """Each number, table and curve within, and a boolean field of where it applies."""
        yield self, np.ones((1,) * 5, bool)

    def in_seasons(self) -> tuple["Quantity", ...]:
        """What it is in each season, or itself alone if it is the same in all."""
        return (self,)

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Number(Quantity):
    value: float

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        return along(REPLICATE, self.value)


@dataclass(frozen=True, eq=False)
class Tabulated(Quantity):
    """A list or a table, already laid out as a field."""

    table: Floats

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        return self.table


@dataclass(frozen=True, eq=False)
class Curve(Quantity):
    form: Form
    of: Literal["age", "length", "year"]
    parameters: Floats
    """In the order of `form.parameters`, or the values at the knots."""
    x: Floats
    """The ages or years; unused for a curve of length."""
    knots: Floats = field(default_factory=lambda: np.zeros(0))
    """For the double normal, its frame."""
    fixed_knot: int | None = None
    """The position of the knot that an estimator leaves alone, to set the curve's scale."""
    offset: float = 0.0
    """The curve is read at x - offset."""
    times: float = 1.0
    varying: Mapping[int, Quantity] = field(default_factory=dict)
    """By position, the parameters that differ between years or sexes. They stand in for `parameters`."""
    left_out: frozenset[int] = frozenset()
    """The positions of those that have their form's default."""

    @property
    def by_length(self) -> bool:
        return self.of == "length"

    @property
    def is_simple(self) -> bool:
        """Whether it is one curve for all years and sexes, whose parameters are ages, lengths, slopes or values."""
        return not self.varying and self.form.code <= FREE

    def current(self, values: Values) -> Floats:
        """The parameters (replicate or 1, parameter), with `values` in place of the given ones."""
        if not self.form.parameters:
            return np.array(values.get(f"{self.key}.values", self.parameters), dtype=float, ndmin=2, order="C")
        named = zip(self.form.parameters, self.parameters, strict=True)
        columns = [np.atleast_1d(values.get(f"{self.key}.{name}", given)) for name, given in named]
        return np.stack(np.broadcast_arrays(*columns), axis=1)

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        x = lengths if self.by_length else along(AGE, self.x)
        assert x is not None, f"{self.key} is a curve of length"
        if self.varying:
            return self.times * self._with_varying(values, x - self.offset)
        rows = np.ascontiguousarray(x - self.offset).reshape(len(x), -1, x.shape[AGE])
        result = self.times * curves(self.form.code, rows, self.knots, self.current(values))
        return result.reshape(-1, x.size, 1, 1, 1) if self.of == "year" else result.reshape(-1, *x.shape[1:])

    def _with_varying(self, values: Values, x: Floats) -> Floats:
        """Computed only in the years in which a parameter changes."""
        fields = [as_field(column) for column in self.current(values).T]
        for i, quantity in self.varying.items():
            fields[i] = quantity.evaluate(values)
        parameters = np.concatenate(np.broadcast_arrays(*fields), axis=AGE)
        is_new = np.r_[True, changes(parameters)]
        parameters = parameters[:, is_new]
        shape = np.broadcast_shapes(parameters.shape[:AGE], x.shape[:AGE])
        x, parameters = (np.broadcast_to(a, (*shape, a.shape[AGE])).copy() for a in (x, parameters))
        found = curves(self.form.code, x.reshape(-1, 1, x.shape[AGE]), self.knots, parameters.reshape(-1, len(fields)))
        return found.reshape(x.shape)[:, np.cumsum(is_new) - 1]


@dataclass(frozen=True, eq=False)
class Unchanged(Quantity):
    """The change of 0 in the years, or the sex, that blocks or an offset leave alone. It is never a parameter."""

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        return along(REPLICATE, 0.0)


@dataclass(frozen=True, eq=False)
class Changed(Quantity):
    """A number plus a change, or times its exponential: by blocks of years, by deviations or for one sex."""

    base: Quantity
    change: Quantity
    multiplies: bool

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        base, change = self.base.evaluate(values), self.change.evaluate(values)
        return base * np.exp(change) if self.multiplies else base + change


@dataclass(frozen=True, eq=False)
class Deviations(Quantity):
    """Normal, one for each of some years. They are 0 until they are drawn or estimated."""

    years: Bools
    sd: float
    is_walk: bool
    """Whether each is a step from the year before."""

    def steps(self, values: Values) -> Floats:
        """(replicate or 1, year). Values that end early are followed by zeros."""
        given = values.get(f"{self.key}.values", np.zeros((1, 0)))[:, : self.years.size]
        return np.pad(given, ((0, 0), (0, self.years.size - given.shape[1])))

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        steps = self.steps(values)
        return (steps.cumsum(axis=YEAR) if self.is_walk else steps)[..., None, None, None]


@dataclass(frozen=True, eq=False)
class LengthAndAge(Quantity):
    """A quantity of length times one of age. Its own field is the first; `schedule.Averager` brings in the second."""

    length: Quantity
    age: Quantity

    @property
    def by_length(self) -> bool:
        return True

    @property
    def age_part(self) -> Quantity:
        return self.age

    def leaves(self) -> Iterator[tuple[Quantity, Bools]]:
        return self.length.leaves()

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        return self.length.evaluate(values, lengths)


@dataclass(frozen=True, eq=False)
class Pieces(Quantity):
    """A different quantity for each sex, area, stock, region or block of years or ages."""

    axis: int
    choice: Ints
    """The piece that applies at each position along the axis."""
    pieces: tuple[Quantity, ...]

    @property
    def by_length(self) -> bool:
        return any(piece.by_length for piece in self.pieces)

    @cached_property
    def age_part(self) -> Quantity | None:
        if not any(piece.age_part for piece in self.pieces):
            return None
        parts = tuple(piece.age_part or Number(f"{piece.key}.age", 1.0) for piece in self.pieces)
        return Pieces(f"{self.key}.by_age", self.axis, self.choice, parts)

    def leaves(self) -> Iterator[tuple[Quantity, Bools]]:
        for i, piece in enumerate(self.pieces):
            for leaf, where in piece.leaves():
                yield leaf, where & (along(self.axis, self.choice) == i)

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        result = np.zeros((1,) * 5)
        for i, piece in enumerate(self.pieces):
            result = np.where(along(self.axis, self.choice) == i, piece.evaluate(values, lengths), result)
        return result


@dataclass(frozen=True, eq=False)
class BySeason(Quantity):
    """A different quantity in each season. Its own field is that of the whole year."""

    pieces: tuple[Quantity, ...]
    weights: Floats | None
    """Of the seasons in the year's mean. None for amounts, which add up."""

    @property
    def by_length(self) -> bool:
        return any(piece.by_length for piece in self.pieces)

    def leaves(self) -> Iterator[tuple[Quantity, Bools]]:
        for piece in self.pieces:
            yield from piece.leaves()

    def in_seasons(self) -> tuple[Quantity, ...]:
        return self._under_own_key

    @cached_property
    def _under_own_key(self) -> tuple[Quantity, ...]:
        """So that a factor on the whole reaches each season."""
        return tuple(Pieces(self.key, AREA, np.zeros(1, np.int64), (piece,)) for piece in self.pieces)

    def _given(self, values: Values, lengths: Floats | None) -> Floats:
        first, *others = (piece.evaluate(values, lengths) for piece in self.pieces)
        if self.weights is None:
            return sum(others, first)
        return sum((weight * (other - first) for weight, other in zip(self.weights[1:], others, strict=True)), first)


def each_season(*quantities: Quantity) -> list[Quantity]:
    """Those that differ between seasons are taken apart, into quantities with keys of their own."""
    return [own for whole in quantities for own in (whole.pieces if isinstance(whole, BySeason) else (whole,))]


def with_age_parts(*quantities: Quantity) -> list[Quantity]:
    return [own for whole in quantities for own in (whole, whole.age_part) if own is not None]


def joined_tables(key: str, tables: Sequence[Floats], durations: Sequence[float]) -> Quantity:
    """From one field for each season."""
    if all(np.array_equal(table, tables[0]) for table in tables[1:]):
        return Tabulated(key, tables[0])
    pieces = tuple(Tabulated(f"{key}.{s + 1}", table) for s, table in enumerate(tables))
    return BySeason(key, pieces, np.array(durations))
