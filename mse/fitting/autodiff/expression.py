"""Arithmetic on vectors that depend on parameters.

A `Value` is a one-dimensional NumPy array or an `Expression`; one of size 1 spreads over the other operand. Arithmetic
on arrays alone stays in NumPy, so whatever a scenario holds fixed costs nothing during a fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from types import EllipsisType
from typing import TypeAlias

import numpy as np

from mse.base.types import Floats
from mse.fitting.autodiff import sweeps
from mse.fitting.autodiff.sweeps import DOT, ELEMENTS, MATRIX, SCALE
from mse.fitting.autodiff.tape import CHANGE_ONLY, Product, Stored, Tape


class Expression:
    """A sum of products. It is recorded only when something needs it whole, so that sums take one pass."""

    __array_ufunc__ = None
    __slots__ = ("_products", "_stored", "size", "tape")

    def __init__(self, tape: Tape, size: int, products: tuple[Product, ...], stored: Stored | None = None) -> None:
        self.tape, self.size, self._products, self._stored = tape, size, products, stored

    @classmethod
    def of(cls, tape: Tape, stored: Stored) -> Expression:
        return cls(tape, stored.size, (), stored)

    @property
    def stored(self) -> Stored:
        if self._stored is None:
            self._stored = self.tape.sums(((self.size, self._products),))
        return self._stored

    def __getitem__(self, where: slice | tuple[EllipsisType, slice]) -> Value:
        first, stop, _ = (where if isinstance(where, slice) else where[1]).indices(self.size)
        size = stop - first
        if size in (0, self.size):
            return self if size else np.zeros(0)
        if self._stored is not None or any(code not in (ELEMENTS, SCALE) for code, _, _ in self._products):
            return Expression.of(self.tape, self.stored.part(first, size))
        parts = ((c, a if c == SCALE else a.part(first, size), b.part(first, size)) for c, a, b in self._products)
        return Expression(self.tape, size, tuple(parts))

    def __add__(self, other: Operand) -> Expression:
        other = _value(other)
        if other.size <= self.size and _is_all(other, 0.0):
            return self
        size = max(self.size, other.size)
        return Expression(self.tape, size, _products(self.tape, self, size) + _products(self.tape, other, size))

    def __mul__(self, other: Operand) -> Value:
        other = _value(other)
        if other.size <= self.size and _is_all(other, 1.0):
            return self
        if _is_all(other, 0.0):
            return np.zeros(max(self.size, other.size))
        a, b = store(self.tape, other), self.stored
        a, b = (b, a) if a.size > b.size else (a, b)
        assert a.size in (1, b.size), "the sizes of two factors differ"
        return Expression(self.tape, b.size, ((ELEMENTS if a.size == b.size else SCALE, a, b),))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Operand) -> Value:
        return self + -other

    def __rsub__(self, other: Operand) -> Value:
        return -self + other

    def __truediv__(self, other: Operand) -> Value:
        return self * (1 / other)

    def __rtruediv__(self, other: Operand) -> Value:
        return _function(sweeps.RECIPROCAL, self) * other


Value: TypeAlias = Expression | Floats
Operand: TypeAlias = Expression | Floats | float


def _value(operand: Operand) -> Value:
    return operand if isinstance(operand, (Expression, np.ndarray)) else np.array([float(operand)])


def _is_all(value: Value, number: float) -> bool:
    if not isinstance(value, np.ndarray) or value.item(-1) != number:
        return False
    return value.size == 1 or bool((value == number).all())


def _products(tape: Tape, value: Value, size: int) -> tuple[Product, ...]:
    """The products that sum to a value, spread to a size."""
    if value.size != size:
        assert value.size == 1, "the sizes of two terms differ"
        return ((SCALE, store(tape, value), tape.constant(np.ones(size))),)
    if isinstance(value, Expression) and value._stored is None:
        return value._products
    return ((SCALE, tape.one, store(tape, value)),)


def _tape(values: Iterable[Value]) -> Tape | None:
    return next((value.tape for value in values if isinstance(value, Expression)), None)


def _function(code: int, x: Expression, extra: int = 0) -> Expression:
    return Expression.of(x.tape, x.tape.function(code, x.stored, extra))


def store(tape: Tape, value: Value) -> Stored:
    return value.stored if isinstance(value, Expression) else tape.constant(value)


def settled(value: Value) -> Value:
    """The value, recorded now rather than as part of each sum that it enters."""
    return Expression.of(value.tape, value.stored) if isinstance(value, Expression) else value


def without_derivatives(value: Value) -> Value:
    if isinstance(value, Expression):
        return Expression.of(value.tape, Stored(value.stored.address, value.size))
    return value


def total(values: Iterable[Value]) -> Value:
    first, *others = list(values) or [np.zeros(1)]
    return sum(others, first)


def join(parts: Sequence[Value]) -> Value:
    """The parts end to end."""
    parts = [part for part in parts if part.size]
    tape = _tape(parts)
    if tape is None or len(parts) == 1:
        return parts[0] if len(parts) == 1 else np.concatenate(parts)  # type: ignore[arg-type]
    return Expression.of(tape, tape.sums(tuple((p.size, _products(tape, p, p.size)) for p in parts)))


def dot(a: Value, b: Value) -> Value:
    tape = _tape((a, b))
    if tape is None:
        return np.array([np.sum(a * b)])  # type: ignore[arg-type]
    if _is_all(a, 0.0) or _is_all(b, 0.0):
        return np.zeros(1)
    assert a.size == b.size
    return Expression(tape, 1, ((DOT, store(tape, a), store(tape, b)),))


def transform(matrix: Value, x: Value) -> Value:
    """A matrix without derivatives, which may be flat, times x."""
    tape = _tape((matrix, x))
    if tape is None:
        return matrix.reshape(-1, x.size) @ x  # type: ignore[union-attr, operator]
    return Expression(tape, matrix.size // x.size, ((MATRIX, store(tape, matrix), store(tape, x)),))


def with_change(value: Value, slopes: Value, x: Value) -> Value:
    """The same value, whose derivatives gain `slopes` times those of x. The slopes are one for each, or a matrix."""
    if not isinstance(x, Expression):
        return value
    code = ELEMENTS if slopes.size == x.size == value.size else MATRIX
    change = (CHANGE_ONLY + code, store(x.tape, without_derivatives(slopes)), x.stored)
    return Expression(x.tape, value.size, (*_products(x.tape, value, value.size), change))


def exp_negative(x: Value) -> Value:
    return _function(sweeps.EXP_NEGATIVE, x) if isinstance(x, Expression) else np.exp(-x)


def exposure(z: Value) -> Value:
    """(1 - exp(-z)) / z."""
    if isinstance(z, Expression):
        return _function(sweeps.EXPOSURE, z, store(z.tape, exp_negative(z)).address)
    return -np.expm1(-z) / z


def log(x: Value) -> Value:
    return _function(sweeps.LOG, x) if isinstance(x, Expression) else np.log(np.maximum(x, 1e-300))


def power(x: Value, exponent: Operand) -> Value:
    return x if _is_all(_value(exponent), 1.0) else exp_negative(log(x) * -exponent)


def positive_part(x: Value) -> Value:
    return _function(sweeps.POSITIVE_PART, x) if isinstance(x, Expression) else np.maximum(x, 0.0)


def through_kernel(kernel: Callable[..., float], x: Expression, given: Stored, size: int) -> Expression:
    """A function of x that is more than arithmetic, and gives its own derivatives.

    `kernel(values, result, x, slopes, size, given)` gets addresses in `values`. Its slopes are (result, x).
    """
    return Expression.of(x.tape, x.tape.function(x.tape.code_of(kernel), x.stored, given.address, size))


def solve(columns: Sequence[Value], right: Value) -> Value:
    """x such that the sum of x[j] columns[j] is `right`, by elimination without pivoting."""
    columns, n = [*columns, right], right.size
    for i in range(n):
        pivot = settled(columns[i])
        unit = np.eye(n)[i]
        removal = settled((unit - pivot) / pivot[i : i + 1])
        for j in range(i + 1, n + 1):
            column = settled(columns[j])
            columns[j] = column + column[i : i + 1] * removal
    return columns[n]
