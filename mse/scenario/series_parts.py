"""What the readers of amounts and of samples share: years, seasons and gaps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mse.base.errors import InputError
from mse.base.types import Bools, Floats
from mse.observation.data import Kind, Series
from mse.population.quantity import YEAR, Quantity, Tabulated, along
from mse.scenario import series_schema as schema
from mse.scenario.distributions import Draws
from mse.scenario.domain import NON_NEGATIVE, Domain
from mse.scenario.quantities import Reader
from mse.scenario.tabulated import has_seasons, is_table, table_source

Found = tuple[Series, Floats | None]
ANY_YEARS = NON_NEGATIVE.but(dims=("year",), years="any")
_ONE_A_YEAR = ("catch", "discards", "discard_fraction", "mean_weight", "mean_length")


def common_fields(key: str, source: str, kind: Kind, section: schema.SeriesSection, reader: Reader) -> dict[str, Any]:
    years = reader.axes.years
    if section.years is not None:
        if section.model_fields_set & {"every", "first_year", "last_year"}:
            raise InputError("found `years` beside `every`, `first_year` or `last_year`, expected one or other", key)
        sampled = np.isin(years, section.years)
    else:
        first = years[0] if section.first_year is None else section.first_year
        last = years[-1] if section.last_year is None else section.last_year
        sampled = (years >= first) & (years <= last) & ((years - first) % section.every == 0)
    likelihood = getattr(section, "likelihood", "lognormal")
    names = ("key", "source", "kind", "likelihood", "weight", "lag", "sampled")
    return dict(zip(names, (key, source, kind, likelihood, section.weight, section.lag, sampled), strict=True))


def has_real_seasons(given: Any, key: str, reader: Reader) -> bool:
    if is_table(given):
        dims = ("year",) if key.split(".")[-2] in _ONE_A_YEAR else ("year", "age")
        return has_seasons(table_source(given, key), reader.files, reader.axes, dims)
    return isinstance(given, Mapping) and given.get("by") == "season" and reader.axes.seasons > 1


def is_by_season(section: schema.SeriesSection, key: str, reader: Reader) -> bool:
    is_real = has_real_seasons(section.observed, f"{key}.observed", reader)
    if section.by_season and reader.axes.seasons > 1 and section.observed is not None and not is_real:
        raise InputError("found no seasons, expected a column `season`, since `by_season` is set", f"{key}.observed")
    return is_real if section.by_season is None else section.by_season and reader.axes.seasons > 1


def refuse_seasons(section: schema.SeriesSection, key: str, reader: Reader) -> None:
    if is_by_season(section, key, reader):
        raise InputError("found data by season, expected these for the year as a whole", key)


def in_history(data: Quantity, domain: Domain, reader: Reader) -> Floats:
    axes, key = reader.axes, data.key
    values = data.evaluate({})[:, : axes.n_history, 0, 0]
    if "age" not in domain.dims:
        return np.broadcast_to(values[..., 0], (1, axes.n_history)).copy()
    if values.shape[1:] != (axes.n_history, len(axes.ages)):
        raise InputError("expected a table by year and age", key)
    return values.copy()


def filled(quantity: Quantity, needed: Bools | None, reader: Reader) -> Quantity:
    """Each gap takes the value before it, or else the first. A gap where there are real data is an error."""
    values = quantity.evaluate({})
    if not np.isnan(values).any():
        return quantity
    if needed is not None:
        gaps = np.isnan(values[:, : reader.axes.n_history, 0, 0]) & needed.reshape(1, needed.shape[1], -1)
        for _, t, _ in np.argwhere(gaps)[:1]:
            raise InputError(
                f"found no value for {reader.axes.years[t]}, expected one wherever there are data", quantity.key
            )
    if np.isnan(values).all():
        raise InputError("found no value in the years of the model, expected at least one", quantity.key)
    for key in (leaf.key for leaf, _ in quantity.leaves() if leaf.key in reader.uncertain):
        drawn = reader.uncertain[key]
        if isinstance(drawn.source, Draws) and drawn.source.values.ndim > 1:
            if key != quantity.key:
                raise InputError("found draws for a part of it, expected one table of draws for the whole", key)
            reader.uncertain[key] = replace(drawn, source=Draws(drawn.source.table, _carried_on(drawn.source.values)))
    return Tabulated(quantity.key, _carried_on(values))


def _carried_on(values: Floats) -> Floats:
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, along(YEAR, range(values.shape[YEAR])), -1), axis=YEAR)
    rows = np.where(latest < 0, known.argmax(axis=YEAR, keepdims=True), latest).astype(int)
    return np.nan_to_num(np.take_along_axis(values, rows, YEAR), nan=float(np.nanmean(values)))
