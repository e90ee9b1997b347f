"""Each metric in every cell, with what the page needs to combine any operating models under any weights.

The error of a weighted mean follows from the covariance of the models' errors, and most intervals from the models' own.
Only two things need the replicates: the interval of a mean of means, and a metric that pools operating models.
"""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mse.base.types import Floats
from mse.metrics import precision
from mse.metrics.decision import om_weights
from mse.metrics.intervals import ERROR_RATE, LOWER, UPPER, MeanBounds, Sample
from mse.metrics.precision import Summary
from mse.metrics.series import labels
from mse.metrics.settings import Metric, Metrics
from mse.metrics.values import COUNTS, Column, gather, over_replicates
from mse.metrics.vocabulary import choose_years
from mse.reports.explorer.arrays import Arrays, rounded, rounded_by_spread
from mse.reports.explorer.periods import Period

FIELDS = ("value", "se", "replicates", "incomplete", "lower", "upper", "lowest", "highest", "linear", "byChance")
"""Of a cell. `lowest` and `highest` are its reach, and `linear` is whether its summary has an `influence`."""

_COVARIANCE_BITS, _REPLICATE_BITS = 24, 20
_MOST_POOLED_BYTES = 8e6  # of one measure


class Measure(NamedTuple):
    """A metric in one region, over one period."""

    column: Column
    period: Period


class Cost(NamedTuple):
    bytes: float
    seconds: float


class Scores:
    def __init__(self, cube: xr.Dataset, settings: Metrics) -> None:
        self._cube = cube
        self.metrics = {name: metric for name, metric in settings.metrics.items() if name not in settings.implied}
        self._future = labels(cube, "year")
        self._oms, self._procedures = len(labels(cube, "om")), len(labels(cube, "procedure"))
        regions = labels(cube, "region")
        self.regions: list[str | None] = [None, *regions] if len(regions) > 1 else [None]

    def measure(self, name: str, region: str | None, period: Period | None) -> Measure:
        """A metric keeps its own region if it has one, and without a period its own years."""
        metric = self.metrics[name]
        years = self._future[choose_years(period or metric.years, self._future)]
        return Measure(Column(name, None if metric.function else metric.region or region), (years[0], years[-1]))

    def measures(self, periods: Iterable[Period]) -> list[Measure]:
        found = (
            self.measure(name, region, period)
            for period in (None, *periods)
            for region in self.regions
            for name in self.metrics
        )
        return list(dict.fromkeys(found))

    def metric(self, measure: Measure) -> Metric:
        return self.metrics[measure.column.metric].model_copy(update={"years": measure.period})

    def cost(self, measure: Measure) -> Cost:
        """A rough forecast, from sizes alone so that a cube always gives the same page. The times were measured."""
        metric, cells = self.metrics[measure.column.metric], self._oms * self._procedures
        replicates, width = self._cube.sizes["replicate"], _width(metric, measure.period)
        size = 200 + cells * (40 + 2 * self._oms)
        if self._holds_pooled(measure):
            size += round(self._pooled_bytes(measure))
        elif self._oms > 1 and not metric.pooling_matters:
            size += cells * replicates * 3
        summaries = width if metric.over_years.endswith("_year") else 1
        gathering = 300 + 0.02 * replicates * (measure.period[1] - measure.period[0])
        if metric.quantile is None:
            microseconds = gathering + summaries * 40 + 0.12 * replicates * summaries
        else:
            microseconds = gathering + summaries * 800 + 0.15 * replicates * width
        return Cost(size, cells * microseconds / 1e6)

    def _pooled_bytes(self, measure: Measure) -> float:
        metric = self.metrics[measure.column.metric]
        values = self._oms * self._procedures * self._cube.sizes["replicate"] * _width(metric, measure.period)
        return values * (0.5 if metric.is_probability else 8)

    def _pools(self, measure: Measure) -> bool:
        return self._oms > 1 and self.metrics[measure.column.metric].pools_oms

    def _holds_pooled(self, measure: Measure) -> bool:
        return self._pools(measure) and self._pooled_bytes(measure) <= _MOST_POOLED_BYTES

    def stored(self, measures: list[Measure], arrays: Arrays) -> dict[str, Any]:
        """Read the cube once. Each array's first axis is the procedure, and the next the operating model."""
        wanted = [(measure.column, self.metric(measure)) for measure in measures]
        parts: list[list[dict[str, Any]]] = [[] for _ in measures]
        counts = []
        for procedure in range(self._procedures):
            cells = list(gather(self._cube, procedure, wanted))
            counts.append([[own[name] for name in COUNTS] for _, own in cells])
            by_measure = list(zip(*(samples for samples, _ in cells), strict=True))
            for measure, samples, found in zip(measures, by_measure, parts, strict=True):
                found.append(self._of_procedure(measure, samples))
        stored: dict[str, Any] = {
            "fields": FIELDS,
            "measures": [
                {name: arrays.add([part[name] for part in found]) for name in found[0]}
                | {"column": measure.column, "period": measure.period}
                for measure, found in zip(measures, parts, strict=True)
            ],
            "counts": counts,
            "countNames": COUNTS,
        }
        if any(map(self._holds_pooled, measures)):
            stored["multipliers"] = arrays.add(precision.multipliers(self._cube.sizes["replicate"]).astype("f4"))
        return stored

    def _of_procedure(self, measure: Measure, samples: Sequence[Sample]) -> dict[str, Any]:
        metric = self.metric(measure)
        summaries = [over_replicates([sample], [1.0], metric) for sample in samples]
        has_gaps = any(summary.incomplete for summary in summaries)
        cells = [_fields(one, has_gaps, sample.by_chance) for one, sample in zip(summaries, samples, strict=True)]
        found: dict[str, Any] = {"cells": cells}
        if self._oms == 1:
            return found
        found["ends"] = samples[0].ends
        if self._holds_pooled(measure):
            found["values"] = [sample.values.T for sample in samples]
            return found | _limits([(sample.lows.T, sample.highs.T) for sample in samples], found["values"])
        if self._pools(measure):
            whole = over_replicates(samples, om_weights(self._cube), metric)
            return found | {"whole": _fields(whole, has_gaps, True)}
        if not metric.pooling_matters:
            means = [_replicate_means(one, len(samples[0].values)) for one in summaries]
            found["values"] = [lows for lows, _ in means]
            found |= _limits(means, found["values"])
        return found | _covariances(summaries, len(samples[0].values), metric.pooling_matters)


def _width(metric: Metric, period: Period) -> int:
    """How many values each replicate gives."""
    keeps_years = metric.over_years == "pooled" or metric.over_years.endswith("_year")
    return period[1] - period[0] + 1 if keeps_years else 1


def _fields(summary: Summary, has_gaps: bool, by_chance: bool) -> list[float]:
    """A reach is left out unless some operating model has missing values, since it takes as long as an interval."""
    interval = [summary.bounds.bound(side, ERROR_RATE, 1.0) for side in (LOWER, UPPER)]
    reach = [summary.bounds.bound(side, ERROR_RATE, inf) if has_gaps else np.nan for side in (LOWER, UPPER)]
    is_linear = summary.influence is not None
    return [summary.value, summary.se, summary.replicates, summary.incomplete, *interval, *reach, is_linear, by_chance]


def _replicate_means(summary: Summary, replicates: int) -> Floats:
    """The lows and highs on which the interval of a mean rests. A mean without a value has none."""
    if not isinstance(summary.bounds, MeanBounds):
        return np.zeros((2, replicates))
    sample = summary.bounds.sample
    return rounded_by_spread(np.mean([sample.lows, sample.highs], axis=2), _REPLICATE_BITS)


def _limits(pairs: Sequence[Any], values: Sequence[Floats]) -> dict[str, Any]:
    """Lows and highs, with 0 and a flag wherever they are just the value, which takes almost no room."""
    lows, highs = np.swapaxes(pairs, 0, 1)
    gaps = (lows != values) | (highs != values)
    return {"gaps": gaps, "lows": np.where(gaps, lows, 0), "highs": np.where(gaps, highs, 0)}


def _covariances(summaries: list[Summary], replicates: int, with_draws: bool) -> dict[str, Floats]:
    """Between operating models, as upper triangles: by the replicates' influences, and by the simulated errors."""
    influences = np.array([np.zeros(replicates) if one.influence is None else one.influence for one in summaries])
    found = {"influences": influences @ influences.T}
    if with_draws:
        found["draws"] = np.cov([one.draws for one in summaries], bias=True)
    triangle = np.triu_indices(len(summaries))
    return {name: rounded(matrix[triangle], _COVARIANCE_BITS) for name, matrix in found.items()}
