"""Age-length keys in the recorded model.

A key depends on parameters only through the mean and sd of each age. So it is stored as plain numbers, beside its
slopes by those two, and whatever is computed from it takes its derivatives by growth from the slopes.
"""

import math

import numpy as np

from mse.base.types import Floats
from mse.fitting.autodiff.expression import Expression, Value, join, store, transform, with_change, without_derivatives
from mse.kernels.decorators import inner_kernel
from mse.kernels.lanes import WIDTH, load
from mse.kernels.lanes import store as store_lanes
from mse.kernels.lanes_math import exp
from mse.population.lengths import normal_bins


class Key:
    """One that no parameter changes."""

    def __init__(self, shares: Floats) -> None:
        self._shares = shares
        """(age, bin)."""

    def by_length(self, numbers: Value) -> Value:
        """From numbers by age."""
        return transform(self._shares.T, numbers)

    def by_age(self, by_bin: Value) -> Value:
        """The mean of a quantity of length."""
        return self._mean(by_bin, 0, by_bin.size)

    def within(self, by_bin: Value | None, shares: Floats) -> Value:
        """The same, counting only these shares of the bins."""
        reached = np.flatnonzero(shares)
        first, stop = (int(reached[0]), int(reached[-1]) + 1) if reached.size else (0, 1)
        return self._mean(shares[first:stop] * (1.0 if by_bin is None else by_bin[first:stop]), first, stop)

    def _mean(self, by_bin: Value, first: int, stop: int) -> Value:
        return transform(self._shares[:, first:stop], by_bin)


class EstimatedKey(Key):
    def __init__(self, mean: Value, sd: Value, edges: Floats) -> None:
        both = join([mean, sd])
        assert isinstance(both, Expression)
        self._tape, self._moments = both.tape, (mean, sd)
        self._ages, self._bins = mean.size, edges.size - 1
        given = self._tape.constant(np.r_[self._bins, edges])
        self._tables = self._tape.table(_write_key, both.stored, given, (3 * self._ages + 1) * self._bins + 1)

    def by_length(self, numbers: Value) -> Value:
        shares, *slopes = self._matrices(0, self._bins, by_length=True)
        found = transform(shares, numbers)
        for slope, moment in zip(slopes, self._moments, strict=True):
            if isinstance(moment, Expression):
                found = with_change(found, slope, without_derivatives(numbers) * moment)
        return found

    def _mean(self, by_bin: Value, first: int, stop: int) -> Value:
        shares, *slopes = self._matrices(first, stop, by_length=False)
        found = transform(shares, by_bin)
        for slope, moment in zip(slopes, self._moments, strict=True):
            if isinstance(moment, Expression):
                found = with_change(found, transform(slope, without_derivatives(by_bin)), moment)
        return found

    def _matrices(self, first: int, stop: int, by_length: bool) -> list[Expression]:
        """The shares and their two slopes in some bins: each (age, bin), or else (bin, age)."""
        tables, size = self._tables, self._ages * (stop - first)
        if by_length or stop - first < self._bins:
            given = store(self._tape, np.array([self._ages, self._bins, first, stop, by_length], float))
            tables = self._tape.table(_copy_bins, tables, given, 3 * size)
        return [Expression.of(self._tape, tables.part(i * size, size)) for i in range(3)]


@inner_kernel
def _write_key(values: Floats, out: int, moments: int, _: int, n: int, given: int) -> float:
    """From means and then sds: the key and its slopes by each, all (age, bin), and then room for one age's edges."""
    ages, bins = n // 2, int(values[given])
    edges, density = values[given + 1 : given + 2 + bins], out + 3 * ages * bins
    for a in range(ages):
        mean, sd, row = values[moments + a], values[moments + ages + a], out + a * bins
        normal_bins(mean, sd, edges, values[row : row + bins])
        inverse = 1 / sd if sd > 0 else np.nan
        for j in range(1, bins, WIDTH):
            z = (load(edges, j, bins - j) - mean) * inverse
            store_lanes(values, density + j, bins - j, exp(-0.5 * z * z) * (inverse / math.sqrt(2 * math.pi)))
        for j in range(0, bins, WIDTH):
            left = bins - j
            below, above = load(values, density + j, left), load(values, density + j + 1, left)
            by_sd = below * (load(edges, j, left) - mean) - above * (load(edges, j + 1, left) - mean)
            store_lanes(values, row + ages * bins + j, left, below - above)
            store_lanes(values, row + 2 * ages * bins + j, left, by_sd * inverse)
    return 0.0


@inner_kernel
def _copy_bins(values: Floats, out: int, tables: int, _: int, n: int, given: int) -> float:
    ages, bins, first, stop = int(values[given]), int(values[given + 1]), int(values[given + 2]), int(values[given + 3])
    age_step, bin_step = (1, ages) if values[given + 4] else (stop - first, 1)
    for i in range(3):
        for a in range(ages):
            source, target = tables + (i * ages + a) * bins + first, out + i * ages * (stop - first) + a * age_step
            for j in range(stop - first):
                values[np.uint64(target + j * bin_step)] = values[np.uint64(source + j)]
    return 0.0
