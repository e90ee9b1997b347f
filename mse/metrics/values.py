"""A metric's value in one cell of a cube: one operating model under one procedure."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.base.types import Floats
from mse.metrics import precision
from mse.metrics.precision import Summary
from mse.metrics.series import Block, blocks, labels, ratio
from mse.metrics.settings import Metric
from mse.metrics.user_metrics import variable_name
from mse.metrics.vocabulary import Condition, Level, choose_years

COUNTS = ("failed_replicates", "fits", "failed_fits", "fallbacks", "capped_f")

_EQUAL_WITHIN = 1e-6  # the accuracy of F solved from catch: fishing at FMSY must not count as above it by rounding


class Column(NamedTuple):
    """A metric for one region, or with None for the whole stock."""

    metric: str
    region: str | None = None


class Cell(NamedTuple):
    summaries: dict[Column, Summary]
    counts: Counter[str]


def columns(metrics: Mapping[str, Metric], regions: list[str]) -> list[Column]:
    found = [Column(name, metric.region) for name, metric in metrics.items()]
    split = [name for name, metric in metrics.items() if metric.is_split and len(regions) > 1]
    return found + [Column(name, region) for region in regions for name in split]


def evaluate(cube: xr.Dataset, om: int, procedure: int, metrics: Mapping[str, Metric]) -> Cell:
    """Read the cell once, a block at a time, keeping of each replicate only what its summaries need."""
    kept: dict[Column, list[Floats]] = {column: [] for column in columns(metrics, labels(cube, "region"))}
    chosen = {name: choose_years(metric.years, labels(cube, "year")) for name, metric in metrics.items()}
    counts: Counter[str] = Counter()
    for block in blocks(cube, om, procedure):
        counts.update(_count_failures(block))
        for (name, region), parts in kept.items():
            values = _yearly(block, name, metrics[name], region)[:, chosen[name]]
            parts.append(_over_years(values, metrics[name].over_years))
    summaries = {column: _over_replicates(np.vstack(parts), metrics[column.metric]) for column, parts in kept.items()}
    return Cell(summaries, counts)


def _count_failures(block: Block) -> dict[str, int]:
    """A year counts once, in however many regions or fleets it happened."""
    status, fallback, capped = (block.stored(name)[block.finished] for name in ("fit_status", "fallback", "f_capped"))
    events = ~block.finished, *(flags.any(axis=-1) for flags in (status >= 0, status > 0, fallback > 0, capped > 0))
    return {name: int(event.sum()) for name, event in zip(COUNTS, events, strict=True)}


def _yearly(block: Block, name: str, metric: Metric, region: str | None) -> Floats:
    if metric.function:
        return block.masked(block.stored(variable_name(name)))
    if metric.of is None:
        return np.prod([holds(block, condition, region) for condition in metric.conditions], axis=0)
    values = block.series(metric.of, region)
    return values if metric.relative_to is None else ratio(values, block.level(Level.parse(metric.relative_to), region))


def holds(block: Block, condition: Condition, region: str | None) -> Floats:
    """1 or 0, or NaN where either side is unknown."""
    level = block.level(condition.level, region)
    excess = block.series(condition.series, region) - level
    excess *= 1 if condition.comparison[0] == ">" else -1
    margin = _EQUAL_WITHIN * np.abs(level)
    return np.where(np.isnan(excess), np.nan, excess >= -margin if "=" in condition.comparison else excess > margin)


def _over_years(values: Floats, how: str) -> Floats:
    """(replicate, 1), or (replicate, year) if the years are needed later. Years without a value are left out."""
    if how in ("pooled", "highest_year", "lowest_year"):
        return values
    if how == "min" or how == "max":
        summary = (np.fmin if how == "min" else np.fmax).reduce(values, axis=1)
    elif how == "sum":
        summary = np.nansum(values, axis=1)
    elif how == "wait":
        summary = (np.cumsum(values == 1, axis=1) == 0).sum(axis=1)
    elif how == "variability":
        change = _mean(np.abs(np.diff(values, axis=1)))
        summary = np.where(change == 0, 0.0, ratio(change, _mean(np.abs(values))))
    else:
        summary = _mean(values)
    return np.where(np.isnan(values).all(axis=1), np.nan, summary)[:, None]


def _mean(values: Floats) -> Floats:
    return ratio(np.nansum(values, axis=1), (~np.isnan(values)).sum(axis=1))


def _over_replicates(values: Floats, metric: Metric) -> Summary:
    def summarise(part: Floats) -> Summary:
        return precision.mean(part) if metric.quantile is None else precision.quantile(part, metric.quantile)

    if not metric.over_years.endswith("_year"):
        return summarise(values)
    by_year = [summarise(year[:, None]) for year in values.T]
    return precision.extreme([year for year in by_year if year.replicates], metric.over_years == "highest_year")
