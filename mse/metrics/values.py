"""A metric's value in one cell of a cube: one operating model under one procedure."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.base.types import Bools, Floats, Ints
from mse.metrics import precision
from mse.metrics.intervals import Sample
from mse.metrics.precision import Summary
from mse.metrics.series import Block, blocks, labels, om_groups, ratio
from mse.metrics.settings import Metric
from mse.metrics.user_metrics import variable_name
from mse.metrics.vocabulary import FLAGS, Condition, Level, choose_years

COUNTS = ("failed_replicates", "fits", "failed_fits", "fallbacks", "capped_f")

_TELLING = 16  # replicates that are enough to show whether chance plays any part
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


Wanted = Sequence[tuple[Column, Metric]]
"""A column may be wanted several times, over different years."""


def evaluate(cube: xr.Dataset, procedure: int, sets: Sequence[Mapping[str, Metric]]) -> list[list[Cell]]:
    """For each set of metrics, a cell for each operating model. A name in several sets may differ only in its years."""
    regions = labels(cube, "region")
    wanted = [{column: metrics[column.metric] for column in columns(metrics, regions)} for metrics in sets]
    cells: list[list[Cell]] = [[] for _ in sets]
    for gathered, counts in gather(cube, procedure, [pair for own in wanted for pair in own.items()]):
        remaining = iter(gathered)
        for own, found in zip(wanted, cells, strict=True):
            samples = {column: next(remaining) for column in own}
            summaries = {column: over_replicates([sample], [1.0], own[column]) for column, sample in samples.items()}
            found.append(Cell(summaries, counts, {column: samples[column] for column in own if own[column].pools_oms}))
    return cells


def gather(cube: xr.Dataset, procedure: int, wanted: Wanted) -> Iterator[tuple[list[Sample], Counter[str]]]:
    """Read each operating model once, a block at a time, keeping of each replicate only what its summaries need."""
    for oms in om_groups(cube):
        samples, counts = _gather_group(cube, oms, procedure, wanted)
        for i, own in enumerate(counts.tolist()):
            yield [by_om[i] for by_om in samples], Counter(dict(zip(COUNTS, own, strict=True)))


def _gather_group(cube: xr.Dataset, oms: slice, procedure: int, wanted: Wanted) -> tuple[list[list[Sample]], Ints]:
    """Samples by column and operating model, and counts by operating model."""
    size, years = oms.stop - oms.start, labels(cube, "year")
    kept = [(column, _Gathered(metric, years, size)) for column, metric in wanted]
    counts = np.zeros((size, len(COUNTS)), np.int64)
    stocks_differ = np.zeros(size, bool)
    for i, block in enumerate(blocks(cube, oms, procedure)):
        counts += _count_failures(block).reshape(size, -1, len(COUNTS)).sum(axis=1)
        yearly = {
            column: _yearly(block, column.metric, metric, column.region) for column, metric in dict(wanted).items()
        }
        for column, gathered in kept:
            gathered.add(yearly[column])
        if i == 0:
            first = block if size > 1 else Block(cube, oms, procedure, slice(_TELLING))  # spares a large read
            final_ssb = first.series("ssb")[:, -1].reshape(size, -1)[:, :_TELLING]
            stocks_differ = (final_ssb != final_ssb[:, :1]).any(axis=1)
    return [gathered.samples(stocks_differ) for _, gathered in kept], counts


class _Gathered:
    """One column's replicates, each summarised over years: as it is, and with its gaps at their lowest and highest.

    A year in which no replicate has a value, such as one between assessments, is not a gap. Arrays are (operating
    model, replicate, one or more values).
    """

    def __init__(self, metric: Metric, future: list[int], oms: int) -> None:
        self.metric = metric
        self._chosen = choose_years(metric.years, future)
        years = len(future[self._chosen])
        self._valued: Bools = np.zeros((oms, 1, years), bool)
        self._ends = _summary_ends(metric, years)
        self._parts: list[tuple[Floats, Floats, Floats]] = []

    def add(self, rows: Floats) -> None:
        how, (oms, _, years) = self.metric.over_years, self._valued.shape

        def summarised(series: Floats) -> Floats:
            return _over_years(series.reshape(-1, years), how).reshape(*series.shape[:2], -1)

        series = rows[:, self._chosen].reshape(oms, -1, years)
        self._valued |= ~np.isnan(series).all(axis=1, keepdims=True)
        gaps = np.isnan(series) & self._valued
        values = summarised(series)
        if not gaps.any():
            lows = highs = values
        elif how == "variability":
            lows = highs = np.where(gaps.any(axis=2, keepdims=True), np.nan, values)
        else:
            one, other = (summarised(np.where(gaps, end, series)) for end in _yearly_ends(self.metric))
            lows, highs = np.minimum(one, other), np.maximum(one, other)
        self._parts.append((values, lows, highs))

    def samples(self, stocks_differ: Bools) -> list[Sample]:
        """One for each operating model."""
        values = lows = highs = np.concatenate([part[0] for part in self._parts], axis=1)
        is_whole = ~np.isnan(values).any(axis=(1, 2))
        if not is_whole.all() or any(part[1] is not part[0] for part in self._parts):
            lows, highs = (np.concatenate([part[i] for part in self._parts], axis=1) for i in (1, 2))
            lows[np.isnan(lows)] = self._ends[0]
            highs[np.isnan(highs)] = self._ends[1]
            is_whole &= ((lows == values) & (highs == values)).all(axis=(1, 2))
        values_differ = (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any(axis=1)
        by_chance = (stocks_differ | values_differ | (values.shape[1] == 1)).tolist()
        is_probability = self.metric.is_probability
        found = []
        for i, own in enumerate(values):
            low, high = (own, own) if is_whole[i] else (lows[i], highs[i])
            found.append(Sample(own, low, high, self._ends, is_probability, by_chance[i]))
        return found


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


def _count_failures(block: Block) -> Ints:
    """(replicate, `COUNTS`). A year counts once, in however many regions or fleets it happened."""
    status, fallback, capped = map(block.stored, ("fit_status", "fallback", "f_capped"))
    years = [flags.any(axis=2).sum(axis=1) for flags in (status >= 0, status > 0, fallback > 0, capped > 0)]
    return np.column_stack([~block.finished, *(count * block.finished for count in years)])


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
    if len(samples) == 1 and samples[0].is_whole and metric.quantile is None:  # the usual case, without detours
        if not metric.over_years.endswith("_year"):
            return precision.mean(samples[0])
        if samples[0].is_probability:
            return precision.extreme_probability(samples[0].values, metric.over_years == "highest_year")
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
