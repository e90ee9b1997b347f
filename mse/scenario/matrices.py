"""Reading the square matrices of a model: movement, ageing error and the correlation of stocks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.base.errors import InputError, unknown
from mse.base.types import Floats
from mse.scenario.distributions import Draws
from mse.scenario.domain import ANY, NON_NEGATIVE, SHARE, Domain
from mse.scenario.quantities import Reader
from mse.scenario.tabulated import TableSource, is_table, read_season, refuse_outside, table_source

ROUNDING = 0.021
"""Shares printed to two decimals may sum this far from 1. They are rescaled; anything further is refused."""


def _square(given: Any, size: int, key: str, domain: Domain, what: str) -> Floats:
    if not isinstance(given, list) or [len(row) if isinstance(row, list) else 0 for row in given] != [size] * size:
        raise InputError(f"found {given!r:.60}, expected {size} rows of {size} numbers: one for each {what}", key)
    return np.array([[domain.number(x, f"{key}[{i + 1}]") for x in row] for i, row in enumerate(given)])


def movement_rates(
    reader: Reader, given: Any, key: str = "movement.rates", season: int | None = None, may_be_drawn: bool = False
) -> Floats:
    """(from, to, sex or 1, age or 1). `season` picks one of a table that has them. Of draws, their mean."""
    axes, n = reader.axes, len(reader.axes.areas)
    if n == 1:
        raise InputError("found movement in a model of one area, expected several `areas`", key)
    drawn = reader.table_of_draws(given, key)
    if drawn and not may_be_drawn:
        raise InputError("found draws, expected fixed rates where fish move within the year", key)
    if drawn or is_table(given):
        rates = _tabulated_rates(reader, drawn or table_source(given, key), key, season, bool(drawn))
    elif isinstance(given, list):
        rates = _square(given, n, key, SHARE, "area")[..., None, None, None]
    else:
        stay = SHARE.number(given, key)
        rates = np.where(np.eye(n), stay, (1 - stay) / (n - 1))[..., None, None, None]
    totals = rates.sum(axis=1, keepdims=True)
    for row in np.argwhere(abs(totals - 1) > ROUNDING)[:1]:
        swapped = (abs(rates.sum(axis=0) - 1) <= ROUNDING).all()
        hint = "; its columns do, so the matrix looks transposed: a row is where fish come from" * bool(swapped)
        where = f"from {axes.areas[row[0]]}" + f" in draw {row[-1] + 1}" * bool(drawn)
        problem = f"the rates {where} sum to {totals[tuple(row)]:.4g}, expected each row to sum to 1"
        raise InputError(problem + ("" if season is None else f" in season {season + 1}") + hint, key)
    by_draw = np.moveaxis(rates / totals, -1, 0)
    return reader.add_draws(key, Draws(drawn.table, by_draw), SHARE) if drawn else by_draw[0]


def _tabulated_rates(reader: Reader, source: TableSource, key: str, season: int | None, is_drawn: bool) -> Floats:
    """(from, to, sex or 1, age or 1, draw or 1)."""
    axes = reader.axes
    dims = ["from", "to", *["sex"] * (len(axes.sexes) == 2), "age", *["replicate"] * is_drawn]
    found = read_season(source, reader.files, axes, dims, season, key)
    labels = dict(zip(found.dims, found.labels, strict=True))
    if found.dims[:2] != ("from", "to") or labels.get("age", tuple(axes.ages)) != tuple(axes.ages):
        problem = f"found the keys {', '.join(found.dims)} in {source.table}"
        raise InputError(f"{problem}, expected `from` and `to`, and every age if there are ages", key)
    refuse_outside(found, found.values, SHARE, key)
    shape = [len(labels.get(dim, [None])) for dim in ("from", "to", "sex", "age", "replicate")]
    rates = np.nan_to_num(found.values).reshape(shape)
    return rates.swapaxes(0, 1) if source.transpose else rates


def ageing_error(reader: Reader, given: Any, key: str, area: int) -> Floats:
    """(true age, read age). Normal error may differ by area: it is taken in the given one."""
    ages = reader.axes.ages
    if isinstance(given, list):
        return _square(given, len(ages), key, SHARE, "age")
    if is_table(given):
        source = table_source(given, key)
        found = source.read(reader.files, reader.axes, ["true_age", "read_age"], across="read_age")
        if found.labels != (tuple(ages), tuple(ages)):
            problem = f"found a table of shape {found.values.shape} in {source.table}"
            raise InputError(f"{problem}, expected a row and a column for each age from {ages[0]} to {ages[-1]}", key)
        refuse_outside(found, found.values, SHARE, key)
        return np.nan_to_num(found.values.T if source.transpose else found.values).copy()
    if not isinstance(given, Mapping) or "sd" not in given:
        raise InputError(f"found {given!r:.60}, expected a table, a list of rows or {{sd = ...}}", key)
    for name in given.keys() - {"sd", "bias"}:
        raise InputError(unknown("key", name, ["sd", "bias"]), f"{key}.{name}")

    def by_age(name: str, domain: Domain) -> Floats:
        domain = domain.but(dims=("area", "stock", "region", "age"))
        values = reader.fixed(given.get(name, 0.0), f"{key}.{name}", domain, "fixed values")[0, 0, :, 0]
        return np.broadcast_to(values[area % len(values)], ages.shape)[:, None]

    z = (ages[:-1] + 0.5 - ages[:, None] - by_age("bias", ANY)) / np.maximum(by_age("sd", NON_NEGATIVE), 1e-9)
    return np.diff(0.5 * np.vectorize(math.erfc)(-z / math.sqrt(2)), axis=1, prepend=0.0, append=1.0)


def stock_correlation(given: Any, stocks: int) -> Floats:
    key, domain = "recruitment.correlation", Domain(low=-1.0, high=1.0)
    if isinstance(given, list):
        matrix = _square(given, stocks, key, domain, "stock")
    else:
        matrix = np.where(np.eye(stocks), 1.0, domain.number(given, key))
    if (matrix != matrix.T).any() or (np.diag(matrix) != 1).any() or np.linalg.eigvalsh(matrix)[0] < -1e-9:
        problem = f"found {given!r:.80}, expected correlations that are possible together, symmetric, with 1 on the"
        raise InputError(f"{problem} diagonal", key)
    return matrix
