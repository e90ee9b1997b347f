"""A metric's value in one cell of a cube: one operating model under one procedure."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.base.types import Bools, Floats
from mse.metrics import precision
from mse.metrics.intervals import Sample
from mse.metrics.precision import Summary
from mse.metrics.series import Block, blocks, labels, ratio
from mse.metrics.settings import Metric
from mse.metrics.user_metrics import variable_name
from mse.metrics.vocabulary import FLAGS, Condition, Level, choose_years

COUNTS = ("failed_replicates", "fits", "failed_fits", "fallbacks", "capped_f")

_EQUAL_WITHIN = 1e-6  # the accuracy of F solved from catch: fishing at FMSY must not count as above it by rounding


class Column(NamedTuple):
    """A metric for one region, or with None for the whole stock."""

    metric: str
    region: str | None = None


class Cell(NamedTuple):
    summaries: dict[Column, Summary]
    counts: Counter[str]
    samples: dict[Column, Sample]
    """Of the metrics that pool operating models."""


def columns(metrics: Mapping[str, Metric], regions: list[str]) -> list[Column]:
    found = [Column(name, metric.region) for name, metric in metrics.items()]
    split = [name for name, metric in metrics.items() if metric.is_split and len(regions) > 1]
    return found + [Column(name, region) for region in regions for name in split]


def evaluate(cube: xr.Dataset, om: int, procedure: int, metrics: Mapping[str, Metric]) -> Cell:
    wanted = {column: metrics[column.metric] for column in columns(metrics, labels(cube, "region"))}
    gathered, counts = gather(cube, om, procedure, list(wanted.items()))
    samples = dict(zip(wanted, gathered, strict=True))
    summaries = {column: over_replicates([sample], [1.0], wanted[column]) for column, sample in samples.items()}
    to_pool = {column: sample for column, sample in samples.items() if wanted[column].pools_oms}
    return Cell(summaries, counts, to_pool)


def gather(
    cube: xr.Dataset, om: int, procedure: int, wanted: Sequence[tuple[Column, Metric]]
) -> tuple[list[Sample], Counter[str]]:
    """Read the cell once, a block at a time, keeping of each replicate only what its summaries need.

    A column may be wanted several times, over different years.
    """
    years = labels(cube, "year")
    kept = [(column, _Gathered(metric, years)) for column, metric in wanted]
    counts: Counter[str] = Counter()
    for block in blocks(cube, om, procedure):
        counts.update(_count_failures(block))
        yearly = {
            column: _yearly(block, column.metric, metric, column.region) for column, metric in dict(wanted).items()
        }
        for column, gathered in kept:
            gathered.add(yearly[column])
    final_ssb = Block(cube, om, procedure, slice(0, 16)).series("ssb")[:, -1]
    stocks_differ = not (final_ssb == final_ssb[0]).all()
    return [gathered.sample(stocks_differ) for _, gathered in kept], counts


class _Gathered:
    """One column's replicates, each summarised over years: as it is, and with its gaps at their lowest and highest.

    A year in which no replicate has a value, such as one between assessments, is not a gap.
    """

    def __init__(self, metric: Metric, future: list[int]) -> None:
        self.metric = metric
        self._chosen = choose_years(metric.years, future)
        self._valued: Bools = np.zeros(len(future[self._chosen]), bool)
        self._ends = _summary_ends(metric, len(self._valued))
        self._parts: list[Sample] = []

    def add(self, series: Floats) -> None:
        series, how = series[:, self._chosen], self.metric.over_years
        self._valued |= ~np.isnan(series).all(axis=0)
        gaps = np.isnan(series) & self._valued
        values = _over_years(series, how)
        if not gaps.any():
            lows = highs = values
        elif how == "variability":
            lows = highs = np.where(gaps.any(axis=1, keepdims=True), np.nan, values)
        else:
            one, other = (_over_years(np.where(gaps, end, series), how) for end in _yearly_ends(self.metric))
            lows, highs = np.minimum(one, other), np.maximum(one, other)
        self._parts.append(Sample(values, lows, highs))

    def sample(self, stocks_differ: bool) -> Sample:
        values = lows = highs = np.vstack([part.values for part in self._parts])
        if np.isnan(values).any() or any(part.lows is not part.values for part in self._parts):
            lows = np.vstack([part.lows for part in self._parts])
            highs = np.vstack([part.highs for part in self._parts])
            lows[np.isnan(lows)] = self._ends[0]
            highs[np.isnan(highs)] = self._ends[1]
        values_differ = bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())
        by_chance = stocks_differ or values_differ or len(values) == 1
        return Sample(values, lows, highs, self._ends, self.metric.is_probability, by_chance)


def _yearly_ends(metric: Metric) -> tuple[float, float]:
    """The lowest and highest that a year's value can be."""
    if metric.when is not None or (metric.of in FLAGS and metric.relative_to is None):
        return 0.0, 1.0
    if metric.relative_to is None:
        return (-inf if metric.function else -1.0 if metric.of == "ssb_error" else 0.0), inf
    return (-inf if "ssb_error" in (metric.of, Level.parse(metric.relative_to).name) else 0.0), inf


def _summary_ends(metric: Metric, years: int) -> tuple[float, float]:
    """Likewise for a replicate's summary over its years."""
    low, high = _yearly_ends(metric)
    if metric.over_years == "variability":  # each value counts in at most two changes
        return 0.0, 2 * years / max(years - 1, 1)
    return (years * low, years * high) if metric.over_years in ("sum", "wait") else (low, high)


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
    if metric.change_over is not None:
        return _relative_change(values, block.earlier(metric.of, metric.change_over, region))
    return values if metric.relative_to is None else ratio(values, block.level(Level.parse(metric.relative_to), region))


def _relative_change(values: Floats, before: Floats) -> Floats:
    """From 0 to 0 is no change; from 0 to more has no value."""
    change = np.abs(values - before)
    return np.where(change <= 1e-9 * before, 0.0, ratio(change, before))  # a catch is solved for, and not exact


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
        size = _mean(np.abs(values))
        summary = np.where(change <= 1e-9 * size, 0.0, ratio(change, size))  # a catch is solved for, and not exact
    else:
        summary = _mean(values)
    return np.where(np.isnan(values).all(axis=1), np.nan, summary)[:, None]


def _mean(values: Floats) -> Floats:
    return np.nansum(values, axis=1) / np.where(np.isnan(values).all(axis=1), np.nan, (~np.isnan(values)).sum(axis=1))


def over_replicates(samples: Sequence[Sample], weights: Sequence[float], metric: Metric) -> Summary:
    """Of one operating model, or of several that are pooled. The weights sum to 1."""
    samples = [sample for sample, weight in zip(samples, weights, strict=True) if weight > 0]
    weights = [weight for weight in weights if weight > 0]

    def summarise(chosen: slice | np.ndarray) -> Summary:
        parts = [sample.columns(chosen) for sample in samples]
        if metric.quantile is not None:
            return precision.pooled_quantile(parts, weights, metric.quantile)
        means = [precision.mean(part) for part in parts]
        return means[0] if len(means) == 1 else precision.weighted_sum(means, weights)

    valued = np.any([~np.isnan(sample.values).all(axis=0) for sample in samples], axis=0)
    if not metric.over_years.endswith("_year"):
        return summarise(slice(None) if valued.all() else np.flatnonzero(valued))
    by_year = [summarise(slice(i, i + 1)) for i in np.flatnonzero(valued)]
    return precision.extreme(by_year, metric.over_years == "highest_year")
